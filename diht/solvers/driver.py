"""All that a leader does in one epoch: centre, then solve each column of b in turn."""

import dataclasses
import functools
import math

import numpy as np

from diht.model import questions as q
from diht.model import scaling
from diht.model.model import Model
from diht.solvers import doubt
from diht.solvers.levelling import reconsider
from diht.solvers.pursuit import pursuit
from diht.solvers.robust import follow_residuals, intercepts, note_trimmed_fit
from diht.solvers.selection import Selection
from diht.solvers.solution import Evidence, Solution
from diht.solvers.sparsity import FIRST_SIZE, by_criterion, by_threshold
from diht.solvers.subset import Quadratic
from diht.solvers.survey import check_weight, survey
from diht.solvers.task import Fit, Halt, Solver, Steps, Task
from diht.status import Status
from diht.vectors import SparseVector, largest, narrow

BLOWN_UP = 1e6  # times the loss at 0: a run that its limit cuts short up there has no result
LEAST_VARIANCE = 1e-14  # of the mean square; rounding hides less


def drive(
    task: Task, model: Model, solve: Solver, start: SparseVector, solved: list[Solution]
) -> Steps[None]:
    """Append to `solved` until it has every column. `start` is in plain coordinates."""
    prepared = False
    while len(solved) < model.columns:
        task.column, task.evidence = len(solved), Evidence()
        task.sums, task.spent, task.baseline = 0, 0.0, 0.0
        began = task.iteration if model.columns > 1 else 0
        try:
            task.limit = task.iteration + 1
            if not prepared:
                paper = solve is not pursuit and not task.settings.tuned
                yield from prepare(task, paper, afresh=not start.indices.size)
                if not paper and _may_be_dependent(task):
                    yield from _drop_dependent(task)
                prepared = True
            task.limit = began + task.settings.max_iterations
            task.x = start
            if start.indices.size and task.free:
                yield from task.flush()
                task.x = model.from_plain(start, task.column)
            fit = yield from solve_column(task, solve, task.x)
            if solve is pursuit and task.loss.least_squares and not task.ridge:
                fit = yield from reconsider(task, model, _pursue, fit)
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
    diverged = Solution(Status.DIVERGED, model.zero, None, None, iterations, None)
    if status == Status.DIVERGED:
        return diverged
    try:
        if loss is None:
            loss = yield from task.value(fit.x, closing=True)
        if task.loss.robust and status == Status.CONVERGED:
            yield from note_trimmed_fit(task, fit.x)
        if task.ridge:
            total = yield from task.ask(fit.x, q.Misfit(), closing=True, bounds=(abs(loss),))
            loss = float(total.parts[0].values[0])
        if task.free:
            yield from task.flush()
    except Halt:
        return diverged
    if status == Status.LIMIT and loss > BLOWN_UP * task.baseline > 0:
        return diverged
    doubt.note_fit(task, task.count(fit.x), loss)
    constant = task.loss.residual and task.baseline <= task.resolution
    x, evidence = (
        model.to_plain(fit.x, task.column),
        dataclasses.replace(task.evidence, rows=task.rows),
    )
    return Solution(status, x, loss, 0.0 if constant else task.baseline, iterations, None, evidence)


def prepare(task: Task, paper: bool, afresh: bool) -> Steps[None]:
    """Centre the columns and b if there is an intercept; for pursuit, find the scales too."""
    if not paper:
        # Only a search that knows an exact fit when it sees one can gamble on the scales.
        plain = task.loss.least_squares and task.selection.plain and not task.settings.tuned
        yield from survey(task, hopeful=plain and afresh)
    elif task.free:
        yield from _centre(task)
    if task.offsets is not None:
        task.loss.check_offsets(task.offsets)
    if task.free and task.loss.robust:  # outliers spoil the mean
        assert task.offsets is not None
        task.offsets = task.offsets + task.unit * (yield from intercepts(task, task.columns))
        task.tell(scaling.Adjust(narrow(task.zero.indices), task.zero.values, task.offsets))
        if paper:
            yield from task.flush()


def _may_be_dependent(task: Task) -> bool:
    curved = not (task.loss.even or task.loss.opaque)
    return curved and not task.selection.signed and task.selection.fixed.size > task.free


def _drop_dependent(task: Task) -> Steps[None]:
    """A kept column that the others span, as a category's last level, must not count as one."""
    model = yield from task.quadratic(task.zero, fixed := task.selection.fixed)
    spanning = list(range(fixed.size - task.free, fixed.size))  # the intercept
    for place in range(fixed.size - task.free):
        wider = [*spanning, place]
        if len(Quadratic(*model.part(wider), []).grow(len(wider))) == len(wider):
            spanning = wider
    task.selection = Selection(task.n, task.size, fixed[spanning[task.free :]].tolist())


def _centre(task: Task) -> Steps[None]:
    """In floats, as the paper's algorithms sum."""
    moments = (yield from task.ask(task.zero, q.Moments())).exact
    task.weight = check_weight(moments[0].real)
    square, means = moments[1].real / task.weight, moments[2:] / task.weight
    task.offsets, mean = task.loss.offset(means[: task.columns]), means[task.columns :]
    # The constant column gets the others' typical size, so that one step length suits all.
    variance = max(square - np.vdot(mean, mean).real, LEAST_VARIANCE * square) / task.n
    if task.loss.opaque:
        mean, variance = np.zeros_like(mean), 1.0
    task.unit = math.sqrt(max(variance, 0)) or 1.0
    yield from task.ask(task.zero, q.Centre(mean, task.unit, task.offsets))


def solve_column(task: Task, solve: Solver, x: SparseVector) -> Steps[Fit]:
    """Fit `task.column` of b from x, with K given or not."""
    if task.loss.even and not x.indices.size:
        x = yield from _spectral_start(task, x)
    if not task.loss.robust or task.loss.delta:
        return (yield from _solve_sparse(task, solve, x))
    return (yield from follow_residuals(task, functools.partial(_solve_sparse, task, solve), x))


def _pursue(task: Task, x: SparseVector) -> Steps[Fit]:
    return solve_column(task, pursuit, x)


def _solve_sparse(task: Task, solve: Solver, x: SparseVector) -> Steps[Fit]:
    k, threshold = task.settings.k, task.settings.threshold
    if threshold is not None:
        return (yield from by_threshold(task, solve, x, threshold))
    if k == "auto":
        return (yield from by_criterion(task, solve, x))
    if isinstance(k, int) and task.count(x) > k:
        x = task.selection.project(x.dense(task.size), k)
    return (yield from solve(task, x, k if isinstance(k, int) else task.n))


def _spectral_start(task: Task, zero: SparseVector) -> Steps[SparseVector]:
    """0 is stationary for b = (Ax)². Columns in the support are large where b is large."""
    first, second = (yield from task.ask(zero, q.Marginals())).parts
    total, (energy, weighted) = first.values[0], second.values.reshape(2, -1)
    k = task.settings.k if isinstance(task.settings.k, int) else FIRST_SIZE
    live = energy > 0
    support = largest(np.where(live, weighted, -np.inf) / np.where(live, energy, 1), k)
    support = support[live[support]]
    if total <= 0 or not support.size:
        return zero
    probe = SparseVector.of(support, np.ones(support.size))
    matrix = (yield from task.ask(probe, q.Spectrum())).parts[0].values.reshape(support.size, -1)
    lengths = np.sqrt(energy[support])
    direction = np.linalg.eigh(matrix / np.outer(lengths, lengths))[1][:, -1]
    direction *= np.sign(direction[np.abs(direction).argmax()])
    return SparseVector.of(support, direction * math.sqrt(total) / lengths)
