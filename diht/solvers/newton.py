"""Pursuit for losses other than squares: Newton's method on the support, and trades around it.

A quadratic model over the support and the best candidates proposes new supports. Each proposal
is fitted by damped Newton steps, and kept only if the true loss falls.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from diht.solvers.subset import Quadratic
from diht.solvers.task import Fit, Steps, Task
from diht.status import Status
from diht.vectors import Array, SparseVector, largest

RANKING_STEP = 0.01
TRIAL_STEPS = 12
TRIAL_SWAPS = 6


class _Point(NamedTuple):
    x: SparseVector
    loss: float
    settled: bool = False
    stuck: bool = False  # the gradient promises a fall that no step brings


def newton_pursuit(task: Task, start: SparseVector, k: int) -> Steps[Fit]:
    point = yield from _refit(task, task.members(start), start, TRIAL_STEPS)
    # From nothing, the support grows in stages: far from the fit, the model misleads.
    size = k if task.count(start) else 1
    while True:
        point = yield from _trade(task, point, size, last=size == k)
        if size == k:
            break
        size = min(k, size + 1 + size // 4)
    if point.stuck:
        return Fit(point.x, Status.STALLED, point.loss)
    while True:
        before, point = point, (yield from _refit(task, task.members(point.x), point.x, 2))
        yield from task.update(point.x)
        if point.settled or point.x is before.x:
            return Fit(point.x, Status.CONVERGED if point.settled else Status.STALLED, point.loss)


def _is_floor(task: Task, loss: float) -> bool:
    """Whether the loss is as low as it can usefully get."""
    return bool(task.baseline > 0 and loss <= task.loss.floor * task.baseline)


def _refit(task: Task, indices: Array, x: SparseVector, steps: int) -> Steps[_Point]:
    """Up to `steps` Newton steps on `indices`, each shortened until the loss does not rise."""
    model = yield from task.quadratic(x, indices)
    for _ in range(steps):
        here = x.on(indices)
        subset = model.grow(indices.size)
        if not subset and model.g.any():  # no curvature to go by
            target, promise = here - model.g * (abs(model.loss) / np.vdot(model.g, model.g)), 0.0
        else:
            target, promise = model.solve(subset)
        small = np.linalg.norm(target - here) <= task.tolerance * x.norm()
        flat = abs(model.loss - promise) <= 1e-24 * abs(model.loss)
        if small or flat or _is_floor(task, model.loss):
            return _Point(x, model.loss, settled=True)
        for shrink in 0.25 ** np.arange(20):
            trial = SparseVector.of(indices, here + shrink * (target - here))
            there = yield from task.quadratic(trial, indices)
            if there.loss <= model.loss + 1e-13 * abs(model.loss):
                break
        else:
            break
        if not there.loss < model.loss and model.loss - promise <= 1e-13 * abs(model.loss):
            return _Point(trial, there.loss, settled=True)  # rounding hides any further gain
        if shrink < 1e-6 and not there.loss < model.loss:
            break
        x, model = trial, there
    return _Point(x, model.loss)


def _trade(task: Task, point: _Point, size: int, last: bool) -> Steps[_Point]:
    while task.count(point.x) > size or not _is_floor(task, point.loss):
        members = task.members(point.x)
        _, scores = yield from task.scores(point.x, RANKING_STEP)
        scores[members] = 0
        candidates = largest(scores, max(size, 16))
        indices = np.union1d(members, candidates[scores[candidates] > 0])
        model = yield from task.quadratic(point.x, indices)
        current = np.flatnonzero(np.isin(indices, members)).tolist()
        excess = task.count(point.x) > size
        swaps = TRIAL_SWAPS if last and not task.rough else 0
        for subset in _proposals(model, current, size + task.free, task.rows // 2, swaps):
            start = SparseVector.of(indices, model.solve(subset)[0])
            if set(current) <= set(subset):
                start = point.x
            trial = yield from _refit(task, np.sort(indices[subset]), start, TRIAL_STEPS)
            if excess or trial.loss < point.loss - 1e-12 * abs(point.loss):
                point = trial
                yield from task.update(point.x)
                break
            if start is point.x and not trial.settled and len(subset) > len(current):
                point = point._replace(stuck=True)
        else:
            break
    return point


def _proposals(
    model: Quadratic, current: list[int], size: int, rank: int, swaps: int
) -> Iterator[list[int]]:
    """Other supports, the most promising first."""
    seen = {frozenset(current)}
    options = [model.best(size, current, max(rank, len(current)))[0]]
    base = model.grow(size, current)
    options.append(base)
    if swaps and base:
        falls = model.swaps(base)
        costs = model.costs(base)[:, None]
        for flat in np.argsort(-falls, axis=None)[:swaps]:
            out, into = np.unravel_index(flat, falls.shape)
            if falls[out, into] > -0.5 * costs[out, 0]:  # else the model leaves no hope
                options.append([*base[:out], int(into), *base[out + 1 :]])
    for option in options:
        if frozenset(option) not in seen:
            seen.add(frozenset(option))
            yield option
