"""Pursuit for losses other than squares: Newton's method on a support that grows in stages.

In a stage, a quadratic model over the support and the best candidates proposes several supports.
They race: all take Newton steps in the same sums, and the one whose true loss ends lowest is kept.
"""

import dataclasses
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from diht.solvers import doubt, ranking
from diht.solvers.subset import SWAPPABLE, Quadratic
from diht.solvers.task import Fit, Steps, Task
from diht.status import Status
from diht.vectors import Array, SparseVector, largest, norm

SUMS = 60  # for one column of b, unless the effort is thorough
CLOSING_SUMS = 14  # kept for the last stage's race and the last fit
GROWING_STAGES = 7  # at most, unless the effort is thorough
GROWTH = 1.25  # of the support in a stage, where that is fast enough
NOISE = 0.1  # in a score, as a share of an unrelated column's
BEST_PER_NOISE = 64  # once a best score has been seen
CANDIDATES, THOROUGH_CANDIDATES = 16, 48  # at least, in a stage
RUNNERS, THOROUGH_RUNNERS = 6, 16  # proposals in a race
RACE_ENTRIES = 20_000  # of their Hessians together
RACE_SUMS, THOROUGH_RACE_SUMS = 3, 8
FIT_SUMS = 24  # for one fit; enough to shorten a step to nothing
WORTH_MORE = 0.8  # a stage that leaves less of the loss than this earns another beyond SUMS
HOPELESS = 0.5  # a swap that the model says loses this share of a member's worth is not tried

SHORTER, SHORTEST = 0.25, 1e-6  # a step that raises the loss is cut by this, down to that
OUTRUN, LONGEST = 1.15, 4.0  # a fall this far beyond the promise doubles the step, up to that
FLAT = 1e-24  # of the loss: a promise of less is none
ROUNDING = 1e-13  # of the loss: a smaller change may be rounding
COSTLESS = 0.5  # of one row's loss at 0
FLATTENED = 1e-4  # of the curvature at 0: the rows concerned are all but certain
LEAST_GAIN = 1e-12  # of the loss, for another support to count as better


class _Point(NamedTuple):
    """A fit on `indices` that may be under way."""

    x: SparseVector
    indices: Array
    model: Quadratic  # around x
    stride: float = 1.0  # of the next step, relative to Newton's
    settled: bool = False
    stuck: bool = False  # the gradient promises a fall that no step brings

    @property
    def loss(self) -> float:
        return self.model.loss


def newton_pursuit(task: Task, start: SparseVector, k: int) -> Steps[Fit]:
    point = yield from _fit(task, task.members(start), start, FIT_SUMS if task.count(start) else 1)
    # Searches for several sizes of one loss share what they know of the scores.
    key = f"newton {task.column} {task.delta}"
    search: _Search = task.memory.setdefault(key, _Search(task))
    size = task.count(start)
    # The support grows in stages, since far from the fit the model misleads.
    growth = GROWTH if task.thorough else max(GROWTH, k ** (1 / GROWING_STAGES))
    while task.count(point.x) > k or not _is_floor(task, point.loss):
        size = k if task.count(start) else min(k, math.floor(size * growth) + 1)
        before, point = point, (yield from search.stage(point, size, last=size == k))
        if point.x is not before.x:
            yield from task.update(point.x)
        if size == k and not search.may_go_on(before, point):
            break
    stuck = point.stuck
    while not (point.settled or point.stuck):
        before, point = point, (yield from _advance(task, point, FIT_SUMS))
        yield from task.update(point.x)
        if point.x is before.x and not point.settled:
            stuck = True
            break
    if point.x is not task.x:
        yield from task.update(point.x, point.loss)
    task.memory["fitted"] = point.x, point.indices, point.model
    subset = point.model.grow(point.indices.size)
    if subset:
        costs = point.model.costs(subset)
        weakest = int(point.indices[subset[costs.argmin()]])
        doubt.note_support(task, point.x, point.loss, float(costs.min()), weakest)
    if task.loss.labelled and not (task.ridge or task.rough):
        unbounded = yield from _is_unbounded(task, point, subset)
        task.evidence = dataclasses.replace(task.evidence, unbounded=unbounded)
    return Fit(point.x, Status.STALLED if stuck or point.stuck else Status.CONVERGED, point.loss)


def _is_unbounded(task: Task, point: _Point, subset: list[int]) -> Steps[bool]:
    """Whether some rows' labels are separated, as where a level of a category has only one label.

    The loss is then flat along a direction in which it was curved at 0. A member on such a
    direction seems to cost nothing to drop, so only then is the sum spent.
    """
    if _is_floor(task, point.loss):
        return True
    indices, weakest = point.indices, point.model.costs(subset).min(initial=math.inf)
    if len(subset) == indices.size and not weakest < COSTLESS * task.baseline / task.rows:
        return False
    _, _, at_zero = yield from task.block(task.zero, indices[:0], indices)
    lengths = np.sqrt(np.where(at_zero.diagonal() > 0, at_zero.diagonal(), 1.0))
    values, vectors = np.linalg.eigh(at_zero / np.outer(lengths, lengths))
    basis = vectors[:, values > SWAPPABLE] / np.sqrt(values[values > SWAPPABLE]) / lengths[:, None]
    here = point.model.part(list(range(indices.size)))[0]
    return bool(np.linalg.eigvalsh(basis.T @ here @ basis).min(initial=1) < FLATTENED)


def _is_floor(task: Task, loss: float) -> bool:
    """Whether the loss is as low as it can usefully get."""
    floor = task.loss.floor * task.baseline
    return bool(task.baseline > 0 and loss <= floor) or (
        task.loss.robust and loss <= task.resolution
    )


def _fit(task: Task, indices: Array, x: SparseVector, sums: int) -> Steps[_Point]:
    point = _Point(x, indices, (yield from task.quadratic(x, indices)))
    return (yield from _advance(task, point, sums - 1))


def refit(task: Task, indices: Array, x: SparseVector) -> Steps[tuple[SparseVector, float, bool]]:
    """The fit on `indices` from x, for any loss; its loss; and whether it settled."""
    point = yield from _fit(task, indices, x, FIT_SUMS)
    return point.x, point.loss, point.settled


def _advance(task: Task, point: _Point, sums: int) -> Steps[_Point]:
    """Newton steps for up to `sums` sums. A step that raises the loss is taken back."""
    x, indices, model, stride, _, _ = point
    for asked in range(sums + 1):
        here, subset = x.on(indices), model.grow(indices.size)
        if not subset and model.g.any() and not task.selection.signed:  # no curvature to go by
            target, promise = here - model.g * (abs(model.loss) / np.vdot(model.g, model.g)), 0.0
        else:
            target, promise = model.solve(subset)
        small = norm(target - here) <= task.tolerance * x.norm()
        hoped = model.loss - promise
        if small or abs(hoped) <= FLAT * abs(model.loss) or _is_floor(task, model.loss):
            return _Point(x, indices, model, settled=True)
        if asked == sums or stride < SHORTEST**2:
            break
        trial = SparseVector.of(indices, here + stride * (target - here))
        there = yield from task.quadratic(trial, indices)
        fall = model.loss - there.loss
        blur = ROUNDING * abs(model.loss) + math.sqrt(abs(model.loss) * task.resolution)
        # So near a minimum the model would hold. Where it does not, some labels are separated.
        slight = task.loss.labelled and blur < hoped <= task.loss.floor * model.loss
        if slight and fall > OUTRUN * hoped:
            return _Point(trial, indices, there, settled=True)
        if slight and fall < -blur and stride <= 1:
            return _Point(x, indices, model, settled=True)
        if fall < -blur:
            stride = 1.0 if stride > 1 else stride * SHORTER
        elif fall <= 0 and hoped <= blur:
            return _Point(trial, indices, there, settled=True)  # rounding hides any further gain
        elif fall <= 0 and stride < SHORTEST:
            stride = 0.0
        else:
            # Toward separated labels, the loss falls exponentially and Newton's steps are short.
            eager = task.loss.labelled and not task.selection.signed and fall > OUTRUN * hoped
            x, model, stride = trial, there, min(2 * max(stride, 1), LONGEST) if eager else 1.0
    return _Point(x, indices, model, stride, stuck=stride < SHORTEST**2)


class _Search:
    def __init__(self, task: Task) -> None:
        self._task = task
        self._seen: tuple[float, float] | None = None  # a best score, and the loss at the time

    def may_go_on(self, before: _Point, point: _Point) -> bool:
        task = self._task
        if np.array_equal(before.indices, point.indices):
            return False
        last = min(task.last_sum + CLOSING_SUMS, SUMS) - CLOSING_SUMS
        return (
            task.thorough
            or task.sums < last
            or (0 < point.loss < WORTH_MORE * before.loss and task.sums >= SUMS)
        )

    def _candidates(self, point: _Point, size: int) -> Steps[Array]:
        task = self._task
        count = max(size, THOROUGH_CANDIDATES if task.thorough else CANDIDATES)
        if not task.sizes.scaled:
            return np.arange(task.n)
        if self._seen and self._seen[0]:
            best, loss = self._seen
            noise = (
                best
                / BEST_PER_NOISE
                * (min(point.loss / loss, 1) if min(point.loss, loss) > 0 else 1)
            )
        else:
            noise = NOISE * (yield from ranking.measure_chance(task, point.x))
        _, scores = yield from ranking.scores(task, point.x, noise, point.loss)
        self._seen = float(scores.max()), point.loss
        best_places = largest(scores, count)
        return best_places[scores[best_places] > 0]

    def stage(self, point: _Point, size: int, last: bool) -> Steps[_Point]:
        """A better support of `size`, or the same one."""
        task = self._task
        members = task.members(point.x)
        indices = np.union1d(members, (yield from self._candidates(point, size)))
        model = yield from task.quadratic(point.x, indices)
        current = np.flatnonzero(np.isin(indices, members)).tolist()
        size += task.selection.fixed.size
        most = THOROUGH_RUNNERS if task.thorough else RUNNERS
        most = max(2, min(most, RACE_ENTRIES // (size**2 + 1)))
        sums = THOROUGH_RACE_SUMS if task.thorough else RACE_SUMS - task.rough
        runners = []
        for subset in _proposals(model, current, size, task.rows // 2, most):
            start = SparseVector.of(indices, model.solve(subset)[0])
            grown = set(current) <= set(subset)
            runners.append(
                self._run(point.x if grown else None, start, indices, model, subset, sums)
            )
        excess = len(current) > size
        if not excess:  # the present support runs too, or an unfinished fit would lose unfairly
            runners.insert(0, _advance(task, point, sums if runners else 0))
        finished = yield from task.together(runners)
        for one in finished:
            doubt.note_fit(task, task.count(one.x), one.loss)
        best = min(finished, key=lambda one: one.loss)
        if excess or best.loss < finished[0].loss - LEAST_GAIN * abs(finished[0].loss):
            return best
        larger = [one for one in finished if one.indices.size > members.size and not one.settled]
        if larger and task.count(point.x) + task.selection.fixed.size < size:
            best = yield from _advance(task, larger[0], FIT_SUMS)
            return best if best.loss < finished[0].loss else finished[0]._replace(stuck=best.stuck)
        return finished[0]

    def _run(
        self,
        x: SparseVector | None,
        start: SparseVector,
        indices: Array,
        model: Quadratic,
        subset: list[int],
        sums: int,
    ) -> Steps[_Point]:
        """A support that holds all of x begins there, where its model is known already."""
        task, subset = self._task, sorted(subset)
        if x is None:
            return (yield from _fit(task, indices[subset], start, sums))
        part = task.selection.quadratic(*model.part(subset), indices[subset])
        return (yield from _advance(task, _Point(x, indices[subset], part), sums))


def _proposals(
    model: Quadratic, current: list[int], size: int, rank: int, most: int
) -> Iterator[list[int]]:
    """Up to `most` other supports, the most promising first."""
    seen = {frozenset(current)}
    base = model.grow(size, current)
    options = [model.best(size, current, max(rank, len(current)))[0], base]
    if base:
        falls, costs = model.swaps(base), model.costs(base)
        for flat in np.argsort(-falls, axis=None, kind="stable")[:most]:
            out, into = np.unravel_index(flat, falls.shape)
            if falls[out, into] > -HOPELESS * costs[out]:
                options.append([*base[:out], int(into), *base[out + 1 :]])
    for option in options:
        if frozenset(option) not in seen and len(seen) <= most:
            seen.add(frozenset(option))
            yield option
