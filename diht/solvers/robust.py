"""What Huber's loss needs beyond a solver: the data's centre and spread, unspoilt by outliers.

All of it comes from sums of a histogram of the residuals' sizes.
"""

import math
from collections.abc import Callable

import numpy as np

from diht.model import questions as q
from diht.solvers import doubt
from diht.solvers.survey import check_weight
from diht.solvers.task import Fit, Steps, Task
from diht.vectors import Array, SparseVector

DELTA_PER_MEDIAN = 1.345 * 1.4826  # 95% efficiency under normal noise
TRIMMED = 0.2  # the share of rows that may be outliers, where fits are compared
MOST_CENTRINGS = 40  # each at least halves the error, from outliers up to 1e12 times the rest
CENTRED = 1e-4  # the square of the last step, over that of delta
COUNT_STEP = 2.0**-10  # of a row's mean weight
OFF_SCALE = 16  # a mean size this far from the histogram's scale leaves too many rows outside it
TOLERANCES, LEAST_DELTA = 10, 1e-10  # delta's floor, as a share of its value at 0
SETTLED = 0.9  # of the last delta: a smaller fall would hardly move x
FASTEST_FALL = 1e-3  # of delta in one solve, so that each starts near its fit

_SIZES = 2.0 ** (q.OCTAVES_ABOVE - (np.arange(q.SPREAD_BINS) + 0.5) / q.BINS_PER_OCTAVE)


def _histogram(task: Task, x: SparseVector, closing: bool = False) -> Steps[tuple[Array, Array]]:
    """The sizes of the residuals, largest first, and how many rows have each.

    Those at 0 and at the latest other x are kept, since several callers want them.
    """
    offset = None if task.offsets is None else task.offsets[task.column]
    name, key = f"histogram {bool(x.indices.size)}", (task.column, offset)
    known: tuple[object, SparseVector, tuple[Array, Array]] | None = task.memory.get(name)
    if not (known and known[0] == key and known[1].same(x)):
        task.memory[name] = known = key, x, (yield from _sum_histogram(task, x, closing))
    return known[2]


def _sum_histogram(task: Task, x: SparseVector, closing: bool) -> Steps[tuple[Array, Array]]:
    for _ in range(2):  # again, if the first was drawn on a scale far from the residuals'
        scale = task.memory.get("spread", 1.0)
        weight = task.memory.get("weight", 0.0)  # of all rows; nothing is rounded without it
        want = q.Spread(scale, COUNT_STEP * weight / max(task.rows, 1) * bool(task.rows))
        bounds = math.inf, 2 * weight or math.inf
        total = yield from task.ask(x, want, closing=closing, bounds=bounds)
        (size,), counts = (part.values for part in total.parts)
        task.memory["weight"] = weight or check_weight(counts.sum())
        mean = float(size / counts.sum())
        if not mean or 1 / OFF_SCALE < mean / scale < OFF_SCALE:
            break
        task.memory["spread"] = mean
    return scale * _SIZES, counts


def _from_median(sizes: Array, counts: Array) -> float:
    return float(DELTA_PER_MEDIAN * sizes[np.searchsorted(np.cumsum(counts), counts.sum() / 2)])


def _delta(task: Task, x: SparseVector) -> Steps[float]:
    return _from_median(*(yield from _histogram(task, x)))


def _first_delta(task: Task) -> Steps[float]:
    """Where most of b is one value, the median at 0 says nothing of the other rows."""
    sizes, counts = yield from _histogram(task, task.zero)
    tied = int(counts.argmax())
    if 2 * counts[tied] >= counts.sum() and counts[:tied].any():
        counts = counts[:tied]
    return _from_median(sizes, counts)


def trimmed_loss(task: Task, x: SparseVector, closing: bool = False) -> Steps[float]:
    """The squares loss without the largest residuals. It does not depend on delta."""
    sizes, counts = yield from _histogram(task, x, closing)
    kept = (np.cumsum(counts) - TRIMMED * counts.sum()).clip(0, counts)
    return float(kept @ sizes**2) / 2


def note_trimmed_fit(task: Task, x: SparseVector) -> Steps[None]:
    """Outliers are most of Huber's loss at any x, so a fit is compared with chance without them."""
    if k := task.count(x):
        left = yield from trimmed_loss(task, x, closing=True)
        whole = yield from trimmed_loss(task, task.zero, closing=True)
        _, counts = yield from _histogram(task, task.zero)
        if 2 * counts.max() < counts.sum():  # or trimming would leave only one tied value
            doubt.note_residual(task, k, left / whole, int((1 - TRIMMED) * task.rows))


def intercepts(task: Task, columns: int) -> Steps[Array]:
    """For each column of b, the intercept's entry in a robust fit without any column of A."""
    current, entries = task.column, []
    for column in range(columns):
        task.column = column
        entries.append((yield from _locate(task)))
    task.column = current
    return np.concatenate(entries)


def _locate(task: Task) -> Steps[Array]:
    indices, value = np.array([task.n]), np.zeros(1, task.dtype)
    for _ in range(MOST_CENTRINGS):
        x = SparseVector.of(indices, value)
        task.delta = yield from _delta(task, x)
        _, gradient, hessian = yield from task.block(x, indices[:0], indices)
        value = value - gradient / hessian[0]
        if abs(gradient[0]) ** 2 <= CENTRED * hessian[0, 0].real * task.weight * task.delta**2:
            break
    task.delta = task.loss.delta
    return value


def follow_residuals(
    task: Task, solve: Callable[[SparseVector], Steps[Fit]], x: SparseVector
) -> Steps[Fit]:
    """Lower delta with the residuals, so that clean rows end up fitted exactly."""
    # Below this, delta moves x by less than the tolerance.
    floor = max(TOLERANCES * task.tolerance, LEAST_DELTA) * (yield from _delta(task, task.zero))
    first = yield from (_delta(task, x) if task.count(x) else _first_delta(task))
    task.delta = max(first, floor)
    while True:
        fit = yield from solve(x)
        delta = max((yield from _delta(task, fit.x)), floor)
        if delta > SETTLED * task.delta:
            return fit
        task.delta, x = max(delta, FASTEST_FALL * task.delta), fit.x
