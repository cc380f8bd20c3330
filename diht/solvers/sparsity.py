"""Finding K, for any solver: from a threshold on the final sizes, or by a criterion.

Both try ever larger supports, roughly, until what they would keep fills at most half of one.
"""

import math

import numpy as np

from diht.solvers.subset import Quadratic
from diht.solvers.task import Fit, Solver, Steps, Task
from diht.vectors import SparseVector

FIRST_SIZE = 8
ROUNDING = 1e-20  # of the loss at 0: below this, a fit is exact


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


def _criterion(task: Task, loss: float, k: int) -> float:
    """The Bayesian information criterion, extended by the cost of picking k among N columns.

    The last factor stops it from running toward an exact fit when k nears the number of rows.
    """
    rows = task.rows
    if task.loss.name in ("squares", "quadratic"):
        misfit = rows * math.log(max(loss, ROUNDING * task.baseline, 1e-300))
    else:
        misfit = 2 * loss / ((task.delta / 1.345) ** 2 if task.delta else 1.0)
    return misfit + k * (math.log(rows) + 2 * math.log(task.n)) * rows / max(rows - k - 1, 1)


def by_criterion(task: Task, solve: Solver, x: SparseVector) -> Steps[Fit]:
    yield from task.value(x)
    most = max(1, min(task.n, task.rows // 2))
    nothing = SparseVector(x.indices[:0], x.values[:0])
    best = _criterion(task, task.baseline, 0), nothing
    k = min(most, max(FIRST_SIZE, 2 * task.count(x)))
    while True:
        x = yield from _roughly(task, solve, x, k)
        score, choice, loss = yield from _prune(task, x)
        best = min(best, (score, choice), key=lambda pair: pair[0])
        roomy = 2 * task.count(best[1]) <= k and k > FIRST_SIZE
        if k == most or roomy or loss <= ROUNDING * task.baseline:
            return (yield from solve(task, best[1], task.count(best[1])))
        k = min(most, 2 * k)


def _prune(task: Task, x: SparseVector) -> Steps[tuple[float, SparseVector, float]]:
    """The best score among ever smaller parts of x's support, that part, and its loss."""
    indices = task.members(x)
    loss, gradient, hessian = yield from task.block(x, indices[:0], indices)
    fixed = np.flatnonzero(indices >= task.n).tolist()
    model = Quadratic(hessian, gradient, x.on(indices), loss, fixed)
    subset = model.grow(indices.size)
    loss = max(model.solve(subset)[1], 0.0) if loss >= 0 else model.solve(subset)[1]
    options = [(loss, subset)]
    for place, rise in model.shrink(subset, 0):
        loss, subset = loss + rise, [other for other in subset if other != place]
        options.append((loss, subset))
    if task.loss.name != "squares":  # the model holds only near x, so ask for the true losses
        for number, (_, subset) in enumerate(options):
            loss = yield from task.value(SparseVector.of(indices, model.solve(subset)[0]))
            options[number] = loss, subset
    score, loss, subset = min(
        (_criterion(task, loss, len(subset) - task.free), loss, subset) for loss, subset in options
    )
    return score, SparseVector.of(indices[subset], model.solve(subset)[0][subset]), loss
