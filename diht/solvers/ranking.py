"""Ranking all columns by a coarse gradient.

A column's score is its slope over its norm. Under squares, half its square is about what the
column would take off the loss.
"""

import math

import numpy as np

from diht.model import questions as q
from diht.solvers.survey import find_scales, measure_norms
from diht.solvers.task import Steps, Task
from diht.vectors import Array, SparseVector

LEGIBLE = 4  # the best score must be this many times the noise, or noise may have made it
RETRY_GAIN = 64  # how far below the best score the noise is put, when it was too high
BLIND_GAIN = 2.0**12  # and below itself, when every share was rounded to 0
MOST_RETRIES = 3
ABOVE_CHANCE = 16  # bounds the best score over `chance`, where Cauchy-Schwarz cannot


def chance(task: Task, loss: float) -> float:
    """The usual score of a column that is unrelated to a residual with this squares loss."""
    return math.sqrt(2 * max(loss, 0.0) / task.rows)


def measure_chance(task: Task, x: SparseVector) -> Steps[float]:
    """The same for any loss, from the size of the agents' own gradients. It takes a sum."""
    yield from know_scales(task)
    _, ((square,),) = yield from task.ask_with_totals(x, q.Steepness(), math.inf)
    sizes = task.sizes
    return math.sqrt(square) / (sizes.step(1.0, slice(None)) * sizes.error_per_step)


def know_scales(task: Task) -> Steps[None]:
    if task.sizes.assumed or not task.sizes.scaled:
        yield from find_scales(task)


def scores(
    task: Task, x: SparseVector, noise: float, loss: float | None = None
) -> Steps[tuple[float, Array]]:
    """The loss, and each column's score within about `noise`; 0 for the members of x.

    `loss` is what the caller expects.
    """
    loss, signed, _ = yield from slopes(task, x, noise, loss)
    return loss, promise(task, x, signed)


def promise(task: Task, x: SparseVector, signed: Array) -> Array:
    """Scores from slopes."""
    sizes = task.selection.promise(signed)
    sizes[task.members(x)] = 0
    return sizes


def slopes(
    task: Task, x: SparseVector, noise: float, loss: float | None, *, norms: bool = True
) -> Steps[tuple[float, Array, float]]:
    """The loss, each column's slope over its norm, and the noise in those.

    Without `norms`, columns that look alike are taken to be.
    """
    sizes = task.sizes
    if norms or not sizes.scaled:
        yield from know_scales(task)
    for retries in range(MOST_RETRIES, -1, -1):
        step = sizes.step(noise, slice(None))
        if not step > 0:
            return (yield from task.value(x)), np.zeros(task.size, task.dtype), 0.0
        asking = _gradient(task, x, step, loss, noise)
        if not sizes.measured and (norms or not sizes.alike):
            (loss, gradient), _ = yield from task.together([asking, _norms(task, x)])
        else:
            loss, gradient = yield from asking
        signed = gradient * (sizes.scales / sizes.norms)
        noise *= step / sizes.step(noise, slice(None))  # as it was, given the true norms
        members = task.members(x)
        best = float(np.delete(np.abs(signed), members).max(initial=0))
        if best >= LEGIBLE * noise or members.size >= np.isfinite(sizes.norms).sum() or not retries:
            break
        noise = min(best, noise) / RETRY_GAIN or noise / BLIND_GAIN
    assert loss is not None
    return loss, signed, noise


def _norms(task: Task, x: SparseVector) -> Steps[tuple[float, Array]]:
    yield from measure_norms(task, x)
    return 0.0, task.sizes.norms


def _gradient(
    task: Task, x: SparseVector, step: float, loss: float | None, noise: float
) -> Steps[tuple[float, Array]]:
    curvature = task.loss.curvature if task.loss.residual else None
    if curvature and (loss or task.baseline):
        best = math.sqrt(2 * curvature * (2 * loss if loss else task.baseline))
    else:
        best = ABOVE_CHANCE * RETRY_GAIN * noise * math.sqrt(task.rows)
    bound = best * task.sizes.longest(slice(None), over_scale=True)
    loss, (gradient,) = yield from task.ask_with_totals(x, q.Ranking(step), bound)
    return loss, gradient.view(task.dtype)
