"""Many candidate models on one pool of columns, fitted and scored in the same sums.

Under squares, the pool's Gram matrix gives each one's values. Under another loss they take
quasi-Newton steps from there, since gradients cost a small part of what Hessians would.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from diht.solvers.task import Steps, Task
from diht.sums.coding import LIMIT, Coded, encode
from diht.validation.questions import Slopes, Trials
from diht.vectors import Array, narrow

SETTLED = 2e-5  # of the loss at 0: a smaller gain would not change which trial is best
SLOPE_ERROR = 2e-4  # of the same, in a gradient over a step that could remove all of it
SHORTER = 0.25  # a step that raised the loss is tried again at this share of its length
SHORTEST = 1e-4
VALUE_ERROR = 0.03  # of a value's standard error: rounding it so little changes no choice
MOST_BITS = 22  # of a value, beside one that would explain all of b


@dataclass
class Trial:
    """An x with at most K entries, for one ridge. `places` are in the pool."""

    ridge: float
    places: list[int]
    values: Array  # the best so far
    hessian: Array  # an estimate, with the ridge
    settled: bool
    loss: float = np.inf
    gradient: Array | None = None  # at `values`, once it has been summed
    length: float = 1.0  # of the next step


def _packed(
    task: Task, indices: Array, units: Array, points: Sequence[tuple[Trial, Array]], bits: Array
) -> tuple[Array, Array, Array, Array, Coded]:
    """The fields of `Trials`."""
    dense = np.zeros((len(points), indices.size), task.dtype)
    used = np.zeros(dense.shape, bool)
    for row, (trial, values) in enumerate(points):
        dense[row, trial.places], used[row, trial.places] = values, True
    numbers = np.nan_to_num((dense / units * 2.0 ** bits[:, None])[used].view(np.float64))
    coded = encode(np.rint(numbers).clip(-LIMIT, LIMIT).astype(np.int64))
    return narrow(indices), units, np.packbits(used, axis=1), bits.astype(np.uint8), coded


def held_out(task: Task, indices: Array, units: Array, trials: Sequence[Trial]) -> Steps[Array]:
    """Each trial's loss on the rows that the task's fold holds out."""
    left = np.array([trial.loss for trial in trials]) / (task.baseline or 1.0)
    errors = VALUE_ERROR * np.sqrt(np.nan_to_num(left).clip(0, 1) / task.rows)
    bits = np.ceil(-np.log2(errors.clip(min=2.0**-MOST_BITS)))
    want = Trials(*_packed(task, indices, units, [(one, one.values) for one in trials], bits))
    return (yield from task.ask(task.zero, want)).parts[0].values


def refine(task: Task, indices: Array, units: Array, trials: Sequence[Trial]) -> Steps[None]:
    """One step for each of `trials` that has not settled. It takes one sum."""
    steps = ((trial, _next(task, indices, trial)) for trial in trials if not trial.settled)
    moving = [(trial, point) for trial, point in steps if point is not None]
    if not moving:
        return
    fields = _packed(task, indices, units, moving, np.full(len(moving), MOST_BITS))
    step = SLOPE_ERROR * task.baseline / task.sizes.error_per_step
    want = Slopes(*fields, np.array([trial.ridge for trial, _ in moving]), step)
    losses, slopes = (part.values for part in (yield from task.ask(task.zero, want)).parts)
    ends = np.cumsum([point.size for _, point in moving])[:-1]
    each = zip(moving, losses.tolist(), np.split(slopes.view(task.dtype), ends), strict=True)
    for (trial, point), loss, slope in each:
        _learn(trial, point, loss, slope / units[trial.places], task.baseline)


def _next(task: Task, indices: Array, trial: Trial) -> Array | None:
    """The point to try, or None for a trial that has settled."""
    if trial.gradient is None:
        return trial.values
    model = task.selection.quadratic(
        trial.hessian, trial.gradient, trial.values, trial.loss, indices[trial.places]
    )
    target, promise = model.solve(list(range(len(trial.places))))
    if not trial.loss - promise > SETTLED * task.baseline or trial.length < SHORTEST:
        trial.settled = True
        return None
    point: Array = trial.values + trial.length * (target - trial.values)
    return point


def _learn(trial: Trial, point: Array, loss: float, gradient: Array, baseline: float) -> None:
    if trial.gradient is None and loss > baseline and point.any():
        trial.values = np.zeros_like(point)  # the quadratic misled, so begin at 0
    elif loss >= trial.loss:
        trial.length *= SHORTER
    else:
        if trial.gradient is not None:  # the update of Broyden, Fletcher, Goldfarb and Shanno
            move, change = point - trial.values, gradient - trial.gradient
            expected = trial.hessian @ move
            seen, thought = np.vdot(move, change).real, np.vdot(move, expected).real
            if seen > 0 and thought > 0:
                trial.hessian += np.outer(change, change.conj()) / seen
                trial.hessian -= np.outer(expected, expected.conj()) / thought
        trial.values, trial.loss, trial.gradient, trial.length = point, loss, gradient, 1.0
