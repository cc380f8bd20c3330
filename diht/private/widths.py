"""How many bits a masked number gets. A mask hides its size, so that is fixed beforehand.

The leader guesses from the totals that it has. A guess that was too narrow shows in the total,
and it asks for the same shares again with more bits. So nothing is ever clipped.
"""

import dataclasses
import enum
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from diht.private.messages import Widths
from diht.private.packing import COUNT_BITS, MANTISSA, Lanes
from diht.solvers.sizes import Bound
from diht_actors.member.adder import EXACT, PEAK, Part, Share
from diht_transport import PeerError

LOWEST, HIGHEST = -1074, 1024 + COUNT_BITS  # exponents that no sum of floats goes beyond
FIRST_LOW, FIRST_HIGH = -128, 63  # enough for the squares of data in everyday units, and of errors
UNBOUNDED = 24  # bits of a rounded number that the solver gives no bound for
MARGIN = 8  # bits beyond the largest total, once a guess has been too narrow
WIDER = (32, 256, HIGHEST - LOWEST)  # further bits, at each try after an overflow
PEAK_SPREAD = 12  # bits by which a peak may lie below their mean, at the first try
CENTRING = 10  # further bits for later peaks, which are those of centred columns
QUARTERS = (1.0, 1.19, 1.42, 1.69)  # 2^(1/4) and its powers, rounded up


class Need(enum.Enum):
    """Why the shares must be sent again."""

    WIDER = enum.auto()  # a total did not fit
    FINER = enum.auto()  # an exact total was too small to have all its digits
    PEAKS = enum.auto()  # only the peaks' sum is known, or one of them was too small to tell


class Peaks(NamedTuple):
    size: int
    total: float


def check(widths: Widths) -> None:
    """Raise PeerError for widths that no leader asks for."""
    windows = [(widths.low, widths.high), widths.peaks or (0, 1)]
    fits = all(len(one) == 2 and LOWEST <= one[0] < one[1] <= HIGHEST for one in windows)
    bounds = [bound for bound in widths.bounds if bound is not None]
    if not (fits and 0 <= widths.spare <= HIGHEST and all(LOWEST <= b >> 2 < 1023 for b in bounds)):
        raise PeerError("widths that no sum needs")


def lanes_of(part: Part, place: int, widths: Widths, agents: int) -> Lanes:
    """For the part at `place` in a share. Its values play no role."""
    if part.step in (EXACT, PEAK):
        low, high = widths.peaks if part.step == PEAK else (widths.low, widths.high)
        return Lanes(part.values.size, high - low + 1, low)
    bound = widths.bounds[place] if place < len(widths.bounds) else None
    steps = 2.0**UNBOUNDED if bound is None else math.ldexp(QUARTERS[bound & 3], bound >> 2)
    if bound is not None:
        steps = min(steps / part.step, 2.0**1023) + math.sqrt(agents)  # the latter from rounding
    return Lanes(part.values.size, min(math.frexp(steps)[1] + widths.spare, HIGHEST) + 1)


def least_exact(widths: Widths, agents: int) -> float:
    """A total of this size has all its digits right, whatever the agents rounded away."""
    return math.ldexp(agents, widths.low + MANTISSA + 1)


def least_peak(widths: Widths, agents: int) -> float:
    """A total of this size is within a factor of two, whatever the agents rounded."""
    return math.ldexp(2 * agents, widths.peaks[0])


class Gauge:
    """The leader's guesses. What it learns from one sum spares the next ones a second try."""

    def __init__(self) -> None:
        self._low, self._high, self._spare, self._peak_spread = FIRST_LOW, FIRST_HIGH, 0, 0
        self._overflows = 0
        self._peaks: tuple[int, ...] = ()

    def first(self, bounds: Sequence[Bound]) -> Widths:
        self._overflows = 0
        quarters = [_quarters(float(np.max(bound, initial=0))) for bound in bounds]
        while quarters and quarters[-1] is None:
            quarters.pop()
        return Widths(self._low, self._high, tuple(quarters), self._spare, self._peaks)

    def again(self, widths: Widths, need: Need, peaks: Peaks, agents: int) -> Widths | None:
        """None after an overflow where every sum of floats would have fitted."""
        if need is Need.FINER:
            self._low = max(2 * widths.low, LOWEST)
            return dataclasses.replace(widths, low=self._low)
        if need is Need.PEAKS:
            return self._for_peaks(widths, peaks, agents)
        if self._overflows == len(WIDER):
            return None
        more, self._overflows = WIDER[self._overflows], self._overflows + 1
        high, spare = min(widths.high + more, HIGHEST), min(widths.spare + more, HIGHEST)
        return dataclasses.replace(widths, high=high, spare=spare, peaks=())

    def _for_peaks(self, widths: Widths, peaks: Peaks, agents: int) -> Widths:
        size, total = peaks
        if widths.peaks:
            self._peak_spread = 2 * self._peak_spread + 64
            high = widths.peaks[1]
        else:
            self._high = max(self._high, _above(total))
            high = max(math.frexp(total)[1] + 1, LOWEST + 1)
        bits = (2 * size * agents).bit_length() + PEAK_SPREAD + self._peak_spread
        return dataclasses.replace(widths, peaks=(max(high - bits, LOWEST), high))

    def learn(self, widths: Widths, total: Share, agents: int) -> None:
        if widths.peaks != self._peaks and widths.peaks:
            self._peaks = max(widths.peaks[0] - CENTRING, LOWEST), widths.peaks[1]
        if not self._overflows:
            return
        bare = dataclasses.replace(widths, spare=0)
        for place, part in enumerate([*total.parts, Part(total.exact.view(np.float64), EXACT)]):
            largest = float(np.abs(part.values).max(initial=0))
            if part.step == EXACT:
                self._high = max(self._high, _above(largest))
            elif part.step != PEAK:
                short = math.frexp(largest / part.step)[1] + 1
                short -= lanes_of(part, place, bare, agents).width
                self._spare = max(self._spare, min(short + 1, HIGHEST) if short > 0 else 0)


def _above(total: float) -> int:
    return min(math.frexp(total)[1] + MARGIN, HIGHEST)


def _quarters(bound: float) -> int | None:
    return math.ceil(4 * math.log2(bound)) if 0 < bound < 2.0**1022 else None
