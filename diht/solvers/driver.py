"""All that a leader does in one epoch: centre, then solve each column of b in turn."""

import functools
import math

import numpy as np

from diht.model import questions as q
from diht.model.model import Model
from diht.solvers.robust import follow_residuals, intercepts
from diht.solvers.solution import Solution
from diht.solvers.sparsity import FIRST_SIZE, by_criterion, by_threshold
from diht.solvers.task import Fit, Halt, Solver, Steps, Task
from diht.status import Status
from diht.vectors import SparseVector, keep_largest, largest


def drive(
    task: Task, model: Model, solve: Solver, start: SparseVector, solved: list[Solution]
) -> Steps[None]:
    """Append to `solved` until it has every column. `start` is in plain coordinates."""
    centred = not task.free
    while len(solved) < model.columns:
        task.column, task.avoidable = len(solved), 0.0
        began = task.iteration if model.columns > 1 else 0
        try:
            task.limit = task.iteration + 1
            if not centred:
                yield from _centre(task, model)
                centred = True
            task.limit = began + task.settings.max_iterations
            task.x = model.from_plain(start, task.column) if start.indices.size else start
            fit = yield from _solve_column(task, solve, task.x)
            if fit.status == Status.CONVERGED and task.settings.stop_at_error is not None:
                fit = Fit(fit.x, Status.STALLED, fit.loss)
        except Halt as halt:
            fit = Fit(task.x, halt.status, halt.loss)
        solution = yield from _close(task, model, fit, task.iteration - began)
        solved.append(solution)
        if solution.x is None or solution.status == Status.DIVERGED:
            return
        start = solution.x


def _close(task: Task, model: Model, fit: Fit, iterations: int) -> Steps[Solution]:
    loss, status = fit.loss, fit.status
    try:
        if loss is None and status != Status.DIVERGED:
            loss = yield from task.value(fit.x, closing=True)
    except Halt:
        status = Status.DIVERGED
    # A run that was cut short while blowing up has no result either.
    if status == Status.DIVERGED or (
        status == Status.LIMIT and (loss or 0) > 1e6 * task.baseline > 0
    ):
        return Solution(Status.DIVERGED, model.zero, None, None, iterations, None)
    x = model.to_plain(fit.x, task.column)
    return Solution(status, x, loss, task.baseline, iterations, None, task.avoidable)


def _centre(task: Task, model: Model) -> Steps[None]:
    moments = (yield from task.ask(model.zero, q.Moments())).exact
    rows, energy = moments[:2].real
    means = moments[2:] / max(rows, 1)
    offsets, mean = task.loss.offset(means[: model.columns]), means[model.columns :]
    # The constant column gets the others' typical size, so that one step length suits all.
    square = energy / max(rows, 1)
    variance = max(square - np.vdot(mean, mean).real, 1e-14 * square) / task.n
    if task.loss.opaque:
        mean, variance = np.zeros_like(mean), 1.0
    unit = math.sqrt(max(variance, 0)) or 1.0
    yield from task.ask(model.zero, q.Centre(mean, unit, offsets))
    if task.loss.robust:  # outliers spoil the mean
        shifts = yield from intercepts(task, model.columns)
        yield from task.ask(model.zero, q.Centre(mean, unit, offsets + unit * shifts))


def _solve_column(task: Task, solve: Solver, x: SparseVector) -> Steps[Fit]:
    if task.loss.even and not x.indices.size:
        x = yield from _spectral_start(task, x)
    if not task.loss.robust or task.loss.delta:
        return (yield from _solve_sparse(task, solve, x))
    return (yield from follow_residuals(task, functools.partial(_solve_sparse, task, solve), x))


def _solve_sparse(task: Task, solve: Solver, x: SparseVector) -> Steps[Fit]:
    k, threshold = task.settings.k, task.settings.threshold
    if threshold is not None:
        return (yield from by_threshold(task, solve, x, threshold))
    if k == "auto":
        return (yield from by_criterion(task, solve, x))
    if isinstance(k, int) and task.count(x) > k:
        x = keep_largest(x.dense(task.size), k, task.free)
    return (yield from solve(task, x, k if isinstance(k, int) else task.n))


def _spectral_start(task: Task, zero: SparseVector) -> Steps[SparseVector]:
    """0 is stationary for b = (Ax)². Columns in the support are large where b is large."""
    moments = (yield from task.ask(zero, q.Marginals())).exact
    total, (energy, weighted) = moments[1], moments[2:].reshape(2, -1)
    k = task.settings.k if isinstance(task.settings.k, int) else FIRST_SIZE
    live = energy > 0
    support = largest(np.where(live, weighted, -np.inf) / np.where(live, energy, 1), k)
    support = support[live[support]]
    if total <= 0 or not support.size:
        return zero
    probe = SparseVector.of(support, np.ones(support.size))
    matrix = (yield from task.ask(probe, q.Spectrum())).exact.reshape(support.size, -1)
    lengths = np.sqrt(energy[support])
    direction = np.linalg.eigh(matrix / np.outer(lengths, lengths))[1][:, -1]
    direction *= np.sign(direction[np.abs(direction).argmax()])
    return SparseVector.of(support, direction * math.sqrt(total) / lengths)
