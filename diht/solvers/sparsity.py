"""Finding K, for any solver: from a threshold on the final sizes, or by a criterion.

Both try ever larger supports, roughly, until what they would keep fills at most half of one.
"""

import math
from typing import NamedTuple

import numpy as np

from diht.errors import InputError
from diht.solvers.robust import trimmed_loss
from diht.solvers.task import Fit, Solver, Steps, Task
from diht.vectors import SparseVector

FIRST_SIZE = 8
HOPE = 128  # the largest support that is tried while little has been explained
ROUNDING = 1e-20


class _Choice(NamedTuple):
    score: float
    loss: float
    x: SparseVector


def _roughly(task: Task, solve: Solver, x: SparseVector, k: int) -> Steps[SparseVector]:
    task.rough = True
    try:
        return (yield from solve(task, x, k)).x
    finally:
        task.rough = False


def _above(task: Task, x: SparseVector, threshold: float) -> SparseVector:
    kept = (np.abs(x.values) > threshold) | (x.indices >= task.n)
    return SparseVector(x.indices[kept], x.values[kept])


def by_threshold(task: Task, solve: Solver, x: SparseVector, threshold: float) -> Steps[Fit]:
    yield from task.value(x)
    most, k = max(1, min(task.n, task.rows - task.free)), 0
    while k < min(most, wanted := max(FIRST_SIZE, 2 * task.count(_above(task, x, threshold)) + 2)):
        k = min(most, wanted)
        x = yield from _roughly(task, solve, x, k)
    while True:
        x = _above(task, x, threshold)
        fit = yield from solve(task, x, task.count(x))
        if task.count(_above(task, fit.x, threshold)) == task.count(fit.x):
            return fit
        x = fit.x


def _misfit(task: Task, x: SparseVector) -> Steps[float]:
    """The loss by which supports are compared."""
    if task.loss.robust:
        return (yield from trimmed_loss(task, x))
    loss = yield from task.value(x)
    if loss < -1e-9 * abs(task.baseline):
        raise InputError("-k auto needs a loss that is never negative. Add a constant, or give K.")
    return loss


def _criterion(task: Task, loss: float, baseline: float, k: int) -> float:
    """The Bayesian information criterion, extended by the cost of picking k among N columns.

    The last factor stops it from running toward an exact fit when k nears the number of rows.
    """
    rows = task.rows
    if task.loss.likelihood:
        misfit = 2 * loss
    else:  # the noise's size is not known, so only ratios of losses count
        misfit = rows * math.log(max(loss, _rounding(task) * baseline, 1e-300))
    return misfit + k * (math.log(rows) + 2 * math.log(task.n)) * rows / max(rows - k - 1, 1)


def _rounding(task: Task) -> float:
    """The share of the loss at 0 below which a fit is exact."""
    return ROUNDING if task.loss.residual else 1e-12


def by_criterion(task: Task, solve: Solver, x: SparseVector) -> Steps[Fit]:
    yield from task.value(x)
    baseline = task.baseline if task.loss.least_squares else (yield from _misfit(task, task.zero))
    most = max(1, min(task.n, task.rows // 2))
    best = _Choice(_criterion(task, baseline, baseline, 0), baseline, task.zero)
    k = min(most, max(FIRST_SIZE, 2 * task.count(x)))
    while True:
        x = yield from _roughly(task, solve, x, k)
        best = min(best, (yield from _prune(task, x, baseline)), key=lambda choice: choice.score)
        roomy = 2 * task.count(best.x) <= k and k > FIRST_SIZE
        # Many entries of equal size look like noise until most of them are in the support.
        hopeful = task.loss.least_squares and best.loss > 0.1 * baseline and k < HOPE
        if k == most or (roomy and not hopeful) or best.loss <= _rounding(task) * baseline:
            return (yield from solve(task, best.x, task.count(best.x)))
        k = min(most, 2 * k)


def _prune(task: Task, x: SparseVector, baseline: float) -> Steps[_Choice]:
    """The best among ever smaller parts of x's support."""
    indices = task.members(x)
    model = yield from task.quadratic(x, indices)
    subset = model.grow(indices.size)
    loss = max(model.solve(subset)[1], 0.0)
    options = [(loss, subset)]
    for place, rise in model.shrink(subset, 0):
        loss, subset = loss + rise, [other for other in subset if other != place]
        options.append((loss, subset))
    if not task.loss.least_squares:  # the model holds only near x, so ask for the true losses
        for number, (_, subset) in enumerate(options):
            loss = yield from _misfit(task, SparseVector.of(indices, model.solve(subset)[0]))
            options[number] = loss, subset
    score, loss, subset = min(
        (_criterion(task, loss, baseline, len(subset) - task.free), loss, subset)
        for loss, subset in options
    )
    return _Choice(score, loss, SparseVector.of(indices[subset], model.solve(subset)[0][subset]))
