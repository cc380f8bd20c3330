"""Finding K, for any solver: from a threshold on the final sizes, or by a criterion.

Both try ever larger supports, roughly, until what they would keep fills at most half of one.
"""

import math
from typing import NamedTuple

import numpy as np

from diht.errors import InputError
from diht.model.questions import BUNDLE_LIMIT
from diht.solvers.doubt import deviance
from diht.solvers.robust import trimmed_loss
from diht.solvers.subset import DEPENDENT
from diht.solvers.task import Fit, Solver, Steps, Task
from diht.vectors import SparseVector

FIRST_SIZE = 8
HOPE = 128  # the largest support that is tried while little has been explained
LITTLE = 0.1  # of the loss at 0: with more than this left, little has been explained
SUMS = 60  # for the whole of a search by pursuit
LAST_SUMS = 10  # of those, kept for the fit with the K that is chosen
BRISK = 16  # a fall of the loss by this, as the support doubles, promises an exact fit
SUMS_FOR_A_SIZE = 12  # at most, before the largest size
NEGATIVE = 1e-9  # of the loss at 0: a loss further below 0 is not rounding
# The shares of the loss at 0 below which a fit is exact. Other losses are fitted less finely.
EXACT_SQUARES, EXACT_OTHERWISE = 1e-20, 1e-12
SUSPICIOUS = 1e-6  # of the loss at 0: a fit that leaves less may come of too few distinct rows
WITNESSES = 16  # columns that are looked at, to see whether an exact fit spans them all
TINY = 1e-300  # keeps a logarithm finite


class _Choice(NamedTuple):
    score: float
    loss: float
    x: SparseVector


def _within(task: Task, solve: Solver, x: SparseVector, k: int, most: int | None) -> Steps[Fit]:
    """Solve with a fair share of the sums. It is rough if sizes up to `most` may follow."""
    task.rough, task.last_sum = most is not None, SUMS
    if most is not None:
        left, sizes = SUMS - LAST_SUMS - task.sums, 1 + math.ceil(math.log2(most / k))
        task.last_sum = task.sums + (left if k == most else min(left // sizes, SUMS_FOR_A_SIZE))
    try:
        return (yield from solve(task, x, k))
    finally:
        task.rough, task.last_sum = False, math.inf


def _above(task: Task, x: SparseVector, threshold: float) -> SparseVector:
    kept = (np.abs(x.values) > threshold) | ~task.selection.chosen(x)
    return SparseVector(x.indices[kept], x.values[kept])


def by_threshold(task: Task, solve: Solver, x: SparseVector, threshold: float) -> Steps[Fit]:
    if not task.baseline:
        yield from task.value(x)
    room = task.rows - task.selection.fixed.size
    most, k = max(1, min(task.selection.choices, room)), 0
    loss, brisk = task.baseline, False
    while True:
        wanted = max(FIRST_SIZE, 2 * task.count(_above(task, x, threshold)) + 2, 2 * k * brisk)
        if k >= min(most, wanted):
            break
        k = min(most, wanted)
        fit = yield from _within(task, solve, x, k, most)
        # Many small entries on related columns can stand in for a large one, until a fit is exact.
        related = getattr(task.memory.get("pool"), "coherent", False) and k < HOPE
        x, before, loss = fit.x, loss, fit.loss or 0.0
        brisk = bool(related and _exact(task, task.baseline) < loss < before / BRISK)
    while True:
        x = _above(task, x, threshold)
        fit = yield from _within(task, solve, x, task.count(x), None)
        if task.count(_above(task, fit.x, threshold)) == task.count(fit.x):
            return fit
        x = fit.x


def _misfit(task: Task, x: SparseVector) -> Steps[float]:
    """The loss by which supports are compared."""
    if task.loss.robust:
        return (yield from trimmed_loss(task, x))
    loss = yield from task.value(x)
    if loss < -NEGATIVE * abs(task.baseline):
        raise InputError("-k auto needs a loss that is never negative. Add a constant, or give K.")
    return loss


def _criterion(task: Task, loss: float, baseline: float, k: int, rows: int) -> float:
    """The Bayesian information criterion, extended by the cost of picking k among N columns.

    The last factor stops it from running toward an exact fit when k nears the number of rows.
    """
    if task.loss.likelihood:
        misfit = deviance(task, loss, rows)
    else:  # the noise's size is not known, so only ratios of losses count
        misfit = rows * math.log(max(loss, _exact(task, baseline), TINY))
    return misfit + k * (math.log(rows) + 2 * math.log(task.n)) * rows / max(rows - k - 1, 1)


def _exact(task: Task, baseline: float) -> float:
    """The loss below which a fit is exact."""
    share = EXACT_SQUARES if task.loss.residual else EXACT_OTHERWISE
    return max(share * baseline, 0.0 if task.loss.likelihood else task.resolution)


def by_criterion(task: Task, solve: Solver, x: SparseVector) -> Steps[Fit]:
    if not task.baseline or task.loss.robust:  # whose loss at 0 changes with delta
        yield from task.value(x)
    plain = task.baseline >= 0 and not task.loss.robust
    baseline = task.baseline if plain else (yield from _misfit(task, task.zero))
    best = yield from _choose(task, solve, x, baseline, task.rows)
    if best.loss <= SUSPICIOUS * baseline and (rows := (yield from _distinct_rows(task, best.x))):
        best = yield from _choose(task, solve, task.zero, baseline, rows)
    return (yield from _within(task, solve, best.x, task.count(best.x), None))


def _distinct_rows(task: Task, x: SparseVector) -> Steps[int]:
    """Their number, if a table's rows repeat so often that x has about as many entries; else 0.

    Then the columns of x span all others, and would fit any b.
    """
    members, is_table = task.members(x), task.free or not task.sizes.scaled
    others = np.setdiff1d(np.arange(task.n), members)
    if not (is_table and task.loss.least_squares and 1 < task.count(x) < others.size):
        return 0
    indices = np.union1d(members, others[:: -(-others.size // WITNESSES)])
    gram = (yield from task.quadratic(x, indices)).H
    rank = int(np.linalg.matrix_rank(gram, DEPENDENT, hermitian=True))
    return rank if rank <= members.size + 1 < np.count_nonzero(gram.diagonal()) else 0


def _choose(
    task: Task, solve: Solver, x: SparseVector, baseline: float, rows: int
) -> Steps[_Choice]:
    most = max(1, min(task.selection.choices, rows // 2))
    best = _Choice(_criterion(task, baseline, baseline, 0, rows), baseline, task.zero)
    k = min(most, max(FIRST_SIZE, 2 * task.count(x)))
    while best.loss > _exact(task, baseline):
        x = (yield from _within(task, solve, x, k, max(k, min(most, HOPE)))).x
        pruned = yield from _prune(task, x, baseline, rows)
        best = min(best, pruned, key=lambda choice: choice.score)
        roomy = 2 * task.count(best.x) <= k and k > FIRST_SIZE
        # Many entries of equal size look like noise until most of them are in the support.
        hopeful = task.loss.least_squares and best.loss > LITTLE * baseline and k < HOPE
        if k == most or (roomy and not hopeful):
            break
        k = min(most, 2 * k)
    return best


def _prune(task: Task, x: SparseVector, baseline: float, rows: int) -> Steps[_Choice]:
    """The best among ever smaller parts of x's support."""
    members = task.members(x)
    fitted, indices, model = task.memory.get("fitted", (None, None, None))
    if fitted is not x or model is None:
        indices, model = members, (yield from task.quadratic(x, members))
    subset = model.grow(members.size, np.flatnonzero(np.isin(indices, members)).tolist())
    loss = max(model.solve(subset)[1], 0.0)
    options = [(loss, subset)]
    for place, rise in model.shrink(subset, 0):
        loss, subset = loss + rise, [other for other in subset if other != place]
        options.append((loss, subset))

    def fit_on(subset: list[int]) -> SparseVector:
        return SparseVector.of(indices[subset], model.solve(subset)[0][subset])

    if not task.loss.least_squares:  # the model holds only near x, so ask for the true losses
        options = options[:: 1 + len(options) // BUNDLE_LIMIT]
        losses = yield from task.together(_misfit(task, fit_on(subset)) for _, subset in options)
        options = [(loss, subset) for loss, (_, subset) in zip(losses, options, strict=True)]
    fixed = task.selection.fixed.size
    score, loss, subset = min(
        (_criterion(task, loss, baseline, len(subset) - fixed, rows), loss, subset)
        for loss, subset in options
    )
    return _Choice(score, loss, fit_on(subset))
