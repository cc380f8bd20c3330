"""How a rival stops: the leader adds up six numbers after each iteration, and at the end, x.

The paper's rivals never stop, so none of this is theirs, and `diht reproduce` leaves it out.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from diht.solvers.task import Fit, Steps, Task, Update
from diht.status import Status
from diht.vectors import Array, SparseVector, keep_largest, norm
from diht_actors import Message

_MOST_TRIMMED = 1e-2  # of ‖x‖


class Muster(Message):
    """Start from the question's x. The answer is 1, and whether the agent is under the clock."""


class Advance(Message):
    """Finish the iteration after the question's, and answer with a `Reading`."""

    members: int
    clocked: bool


class Gather(Message):
    """Stop, and answer with the x of the last reading."""


class Reading(NamedTuple):
    """One agent's state. The last four are squared norms."""

    iteration: float
    on_target: float
    size: float
    change: float  # in the last iteration
    gap: float  # to the neighbours
    slope: float  # how fast x drifts, over how fast ‖x‖₁ alone would drive one entry


def survey(task: Task, start: SparseVector, k: int, *, level: float) -> Steps[Fit]:
    """The leader's solver. x counts as optimal only while its slope is below `level`.

    Both rivals' steps have a fixed size, so where x is large they are small beside it from the
    start, and a small change alone would pass any feasible x as converged.
    """
    members, clocked = (yield from task.ask(start, Muster())).exact
    order = Advance(int(members), bool(clocked == members))
    while True:
        mean = Reading(*((yield from task.ask(start, order)).exact / members))
        task.iteration = int(mean.iteration)  # under the clock, agents do not wait for the leader
        yield Update(start)
        still = mean.change + mean.gap <= task.tolerance**2 * mean.size and mean.slope <= level**2
        if still or mean.on_target == 1 or task.iteration >= task.limit:
            break
    x = (yield from task.ask(start, Gather(), closing=True)).exact / members
    asked = max(100 * task.tolerance, task.settings.stop_at_error or 0) * norm(x)
    blur = min(max(asked, mean.gap**0.5), _MOST_TRIMMED * norm(x))
    for answer in _trimmed(x, blur, 0 if task.settings.k is None else k):
        task.iteration -= 1  # the answer belongs to the last iteration, and is not another
        yield from task.update(answer)  # ends the run if it is on target
        if mean.on_target < 1:
            break
    return Fit(task.x, Status.CONVERGED if still else Status.LIMIT)


def _trimmed(x: Array, blur: float, least: int) -> Iterator[SparseVector]:
    """x without the small entries that together are below `blur`; then with ever more of them."""
    tails = np.sqrt(np.cumsum(np.sort(x**2)))
    for allowance in (blur, blur / 10, blur / 100, 0):
        yield keep_largest(x, max(least, int(np.count_nonzero(tails > allowance))))
