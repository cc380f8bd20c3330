"""What a search may still spend on one column of b: sums, and bytes on a link.

Both come from totals alone, so the search takes the same turns on any graph.
"""

import math

from diht.solvers.pool import FINE, Pool
from diht.solvers.task import Task

TABLE_SUMS = 24  # for correlated columns, where each further sum gains little
SIGNAL_SUMS = 60  # for incoherent ones, where it may make a wrong support right
SMALL_K = 12  # beyond it, the bytes that are allowed grow as a Gram matrix does
BEYOND_K = 4  # sums, so that a larger support gets one for each column
RIDGE_SUMS = 3  # to centre the support exactly, fit it again, and sum the loss alone

BYTES_PER_CELL = 0.72  # the seven links of eight agents then carry 0.63 of a table of floats
FEWEST_CELLS = 24_000  # a smaller table is allowed as much as one of this size
RANKING_BYTES = 0.8  # for each column
STAGE_BYTES = 350  # for x, the totals and the headers
CLOSING_BYTES = 7  # for each Gram entry of the last fit


class Budget:
    """Under `--effort thorough`, nothing runs out."""

    def __init__(self, task: Task, pool: Pool, k: int) -> None:
        self._task, self._pool, self._k = task, pool, k
        self.generous = False  # sums count as for incoherent columns

    def sums(self, *, generous: bool = False) -> float:
        """Those left before the last fit. `generous` counts as for incoherent columns."""
        task = self._task
        if task.thorough:
            return math.inf
        if task.last_sum < math.inf:
            last = task.last_sum
        elif generous or self.generous or (self._k > SMALL_K and not self._pool.coherent):
            last = SIGNAL_SUMS
        else:
            last = min(max(TABLE_SUMS, self._k + BEYOND_K), SIGNAL_SUMS)
        closing = 1 if self._pool.precision >= FINE else 2  # nearly dependent columns take two
        return last - task.sums - closing - RIDGE_SUMS * bool(task.ridge)

    def bytes(self) -> float:
        """Those left before the last fit."""
        task, k = self._task, self._k
        if task.thorough or task.last_sum < math.inf:
            return math.inf
        allowed = BYTES_PER_CELL * max(task.rows * task.n, FEWEST_CELLS) * max(1, k / SMALL_K) ** 2
        return allowed - task.spent - CLOSING_BYTES * (k + 2) ** 2 / 2 - STAGE_BYTES

    def entries(self, stages: float) -> float:
        """The Gram entries that each of so many stages can afford, beside its ranking."""
        spare = self.bytes() / stages - RANKING_BYTES * self._task.n - STAGE_BYTES
        return spare / (-math.log2(self._pool.precision) / 8)
