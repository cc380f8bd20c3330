"""What the leader knows of the columns' sizes, and the steps of rounding that follow from it.

All of it comes from totals, so any leader would choose the same steps.
"""

import math

import numpy as np

from diht.vectors import Array
from diht_actors.member.adder import EXACT, PEAK, Share

Bound = float | Array

FINEST = 2.0**-46  # a step finer than this saves nothing over exact sums
GUESS_SLACK = 4.0  # by which a norm may exceed its guess
NORM_SLACK = 1.25  # and its measurement

# What a sum costs on a link, in bytes.
HEADERS, PART_HEADERS = 60, 20
SPREAD_TO_RANGE = 8  # the values that a link tells apart, over one agent's mean deviation
EXACT_ENTRY = 11  # a leaf sends one float, and other agents mostly two
SENT_ENTRY = 10  # of x, with its index
PEAK_ENTRY = 0.5  # an exponent, up and down


class Sizes:
    """Agents divide each column by its `scale`, a power of 2 near their own part of its norm."""

    def __init__(self, size: int, agents: int) -> None:
        self.scaled = False  # whether the agents have been given scales
        self.assumed = False  # whether those are one guess for all, which may hide a short column
        self.measured = False  # whether `norms` are more than guesses
        self.alike = False  # whether all have one scale, and so about one norm
        # The mean of the rows' squared sizes over their geometric mean, once it is measured.
        self.unevenness: float | None = None
        self.scales: Array = np.ones(size)
        self.norms: Array = np.full(size, np.inf)  # infinite also for a column of zeros
        self.error_per_step = math.sqrt(agents / 12)  # of a total: each agent adds a uniform error

    def step(self, error: float, indices: Array | slice, power: int = 1) -> float:
        """The step at which totals on these columns are off by about `error` times their norm.

        A product of two columns has the `power` 2. The step is 0 if nothing is to be rounded.
        """
        if not (error and self.scaled) or (power == 2 and error < FINEST):
            return EXACT
        lengths = self.norms[indices] / self.scales[indices]
        lengths = np.sort(lengths[np.isfinite(lengths)])
        length = float(lengths[lengths.size // 4]) if lengths.size else 1.0
        return error * length**power / self.error_per_step

    def longest(self, indices: Array | slice, over_scale: bool) -> float:
        """A bound on these columns' norms."""
        lengths = self.norms[indices] / (self.scales[indices] if over_scale else 1)
        longest = float(lengths[np.isfinite(lengths)].max(initial=0)) or math.inf
        return longest * (NORM_SLACK if self.measured else GUESS_SLACK)


def bytes_on_a_link(total: Share, sent: int, agents: int) -> float:
    """An estimate, from the total alone. `sent` entries of x went down with the question."""
    cost: float = HEADERS + SENT_ENTRY * sent
    for values, step in total.parts:
        if step > 0 and values.size:
            spread = float(np.abs(values - values.mean()).mean()) / step / math.sqrt(agents)
            cost += PART_HEADERS + values.size * math.log2(2 + SPREAD_TO_RANGE * spread) / 8
        else:
            cost += values.size * (PEAK_ENTRY if step == PEAK else EXACT_ENTRY)
    return cost
