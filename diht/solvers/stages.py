"""The moves of pursuit under squares: a stage, a choice from the pool, and the last digits.

A stage is two sums. A coarse gradient names candidates, and their rows of the Gram matrix join the
pool. The leader then knows the loss of every subset of the pool, and chooses by itself.
"""

import math
from typing import NamedTuple

import numpy as np

from diht.solvers import doubt, ranking
from diht.solvers.pool import FINE, FLOAT, REFINEMENT, Pool
from diht.solvers.sizes import FINEST
from diht.solvers.subset import Quadratic
from diht.solvers.task import Steps, Task
from diht.vectors import Array, SparseVector, largest

# The noise in a score, as a share of an unrelated column's score.
COARSE_NOISE = 0.35  # two to three bits an entry
FINE_NOISE = 0.06  # where neighbours in the ranking differ little
STEEPEST_PER_NOISE = 40  # correlated columns all score low once a few are fitted
LEAST_NOISE = 1e-10  # beyond it, an agent's own rounding shows

CLEAR = 6  # the weakest member must be worth this many times the best outsider
PERFECT = 1e-22  # of the loss at 0
USELESS = 1e-28  # of the same: only rounding keeps such a member from 0
SUSPECT = 3  # a loss within this many times its uncertainty may be 0
WELL_POSED = 30  # a pivot this many times the pool's error is known well enough
SMALL_POOL = 12  # whose Gram matrix costs less to the last digit than another sum would
LAST_DIGITS = 2.0**-38  # the error of a Gram entry that gives values to the tolerance in one step
MARGIN = 1e-3  # of the tolerance, to which values are made exact
MOST_POLISHES = 12  # each gains at least a digit on any support that `Quadratic` accepts
KNOWN = 1e-6  # a loss with less relative uncertainty than this is reported as it is
RANK_SHARE = 0.75  # of the rows: more columns than this fit anything
LEAST_SPARE = 8


class Point(NamedTuple):
    """A fit on some support, and what the pool said of it."""

    x: SparseVector
    loss: float
    blur: float = 0.0  # the uncertainty of `loss`
    drift: float = 1.0  # and of x, relative to its length
    pivot: float = 0.1
    weakest: float = 0.0  # the rise in loss from dropping the least useful member
    rival: float | None = None  # and from the least harmful swap
    steepest: float = 0.0  # the best score among the pool's other columns
    exact: bool = False
    clear: bool = False  # no other support can be better


class Stages:
    def __init__(self, task: Task, pool: Pool, k: int) -> None:
        self.task, self.pool, self.k = task, pool, k
        self.fitted: Quadratic | None = None  # the latest exact model, over the pool
        self._announced = math.inf

    def is_perfect(self, point: Point) -> bool:
        floor = max(PERFECT * self.task.baseline, self.task.resolution)
        return point.exact and point.loss + point.blur <= floor

    def is_final(self, point: Point, size: int) -> bool:
        return self.task.count(point.x) <= size and (point.clear or self.is_perfect(point))

    def rank(
        self, point: Point, *, norms: bool = True, fine: bool = False
    ) -> Steps[tuple[Point, Array]]:
        """The point with its loss as measured, and all columns' scores there."""
        task, pool = self.task, self.pool
        loss = max(point.loss, point.blur)
        chance = ranking.chance(task, loss)
        noise = (FINE_NOISE if fine or pool.precision <= FINE else COARSE_NOISE) * chance
        if pool.coherent and point.steepest:
            noise = min(noise, max(point.steepest / STEEPEST_PER_NOISE, LEAST_NOISE * chance))
        loss, scores = yield from ranking.scores(task, point.x, noise, loss, norms=norms)
        return point._replace(loss=loss, blur=0.0), scores

    def fetch(self, point: Point, scores: Array, count: int) -> Steps[Quadratic]:
        """The loss around the point, over the pool with the `count` best columns outside it."""
        scores = scores.copy()
        scores[self.pool.indices] = 0
        best = largest(scores, count)
        return (yield from self.take(point, best[scores[best] > 0]))

    def take(self, point: Point, candidates: Array) -> Steps[Quadratic]:
        task, pool = self.task, self.pool
        small = np.union1d(pool.indices, candidates).size + task.count(point.x) <= SMALL_POOL
        error = min(pool.precision, LAST_DIGITS) if small else pool.precision
        model = yield from pool.model(point.x, candidates, error, point.loss)
        pool.judge(model)
        return model

    def choose(
        self, model: Quadratic, around: Point, start: Point, size: int, tries: int = 0
    ) -> Steps[tuple[Quadratic, Point]]:
        """The best subset of `size`, from `start`. The pool is summed again if it is too coarse."""
        task, pool = self.task, self.pool
        size += task.selection.fixed.size
        while True:
            current = pool.places(task.members(start.x))
            rank = max(len(current), int(RANK_SHARE * task.rows))
            subset = model.best(size, current, rank)[0]
            if tries:
                subset = model.explore(size, subset, tries)
            if pool.precision < FINEST or model.pivot(subset) >= WELL_POSED * pool.error:
                return model, self.fit(model, subset)
            if not task.sizes.scaled:
                return model, self.fit(model, subset)
            pool.precision = FINE if pool.precision > FINE else pool.precision * REFINEMENT
            model = yield from self.take(around, pool.indices)

    def fit(self, model: Quadratic, subset: list[int]) -> Point:
        """The least-squares fit on `subset`, without members that only rounding put there."""
        task, error = self.task, self.pool.error
        costs = model.costs(subset)
        useful = costs > max(USELESS * task.baseline, task.resolution)
        if not useful.all():
            subset = [place for place, keep in zip(subset, useful, strict=True) if keep]
            costs = model.costs(subset)
        z, loss = model.solve(subset)
        (step, length), pivot = model.lengths(z), model.pivot(subset)
        blur = error * (step**2 + abs(model.loss)) / 2
        slopes = task.selection.promise(model.slopes(z))
        slopes[subset] = 0
        x = SparseVector.of(self.pool.indices[subset], z[subset])
        doubt.note_fit(task, task.count(x), max(loss, 0.0) + blur)
        drift = (
            error
            * max(step, math.sqrt(2 * abs(model.loss)) * (error > 1e-14))
            / pivot
            / (length or 1.0)
        )
        weakest, steepest = float(costs.min(initial=math.inf)), float(slopes.max(initial=0))
        rival = -float(model.swaps(subset).max()) if 0 < len(subset) < z.size else None
        return Point(x, max(loss, 0.0), blur, drift, pivot, weakest, rival, steepest)

    def prune(self, model: Quadratic, point: Point, size: int, *others: Point) -> None:
        """Keep the points' members, and the columns that came nearest to joining the first."""
        task, pool = self.task, self.pool
        subset = pool.places(task.members(point.x))
        promise = model.swaps(subset).max(axis=0) if task.count(point.x) else np.abs(model.g)
        if pool.coherent is False:
            spare = size // 4
        else:
            spare = max(LEAST_SPARE, size // 2) * (8 if task.thorough else 1)
        kept = [
            pool.indices[largest(promise, spare)],
            *(task.members(p.x) for p in (point, *others)),
        ]
        pool.keep(np.concatenate(kept))

    def announce(self, point: Point) -> Steps[None]:
        """Only the best fit of the wanted size so far is an iterate."""
        task = self.task
        better = point.loss < self._announced or (
            point.exact and point.loss <= self._announced + point.blur
        )
        if better and task.count(point.x) <= self.k and not point.x.same(task.x):
            self._announced = point.loss + point.blur
            known = point.blur <= KNOWN * max(point.loss, KNOWN**0.5 * task.baseline)
            yield from task.update(point.x, point.loss if known else None)

    def settle(self, point: Point, size: int) -> Steps[Point]:
        """Announce a new fit; and if its loss may be 0, find out."""
        yield from self.announce(point)
        if point.loss <= SUSPECT * point.blur or point.loss <= PERFECT * self.task.baseline:
            point = yield from self.polish(point, size)
        return point

    def polish(self, point: Point, size: int) -> Steps[Point]:
        """Exact values on the point's support."""
        task, pool = self.task, self.pool
        wanted = MARGIN * max(task.tolerance, FLOAT / MARGIN)
        for _ in range(0 if point.exact else MOST_POLISHES):
            before, members = point, task.members(point.x)
            error = (
                wanted * point.pivot / max(point.drift, wanted) / (2 * math.sqrt(members.size + 1))
            )
            error = min(error, FINE * point.pivot) if task.columns == 1 else min(error, LAST_DIGITS)
            if point.drift == 1.0:
                error = LAST_DIGITS
            if task.sizes.scaled:  # otherwise the pool is small, and exact already
                pool.keep(members)
            self.fitted = model = yield from pool.model(point.x, members, error, None)
            point = self.fit(model, model.grow(members.size, pool.places(members)))
            full = task.count(point.x) == size
            clear = full and not pool.coherent and point.weakest > CLEAR * (point.loss + point.blur)
            clear = (clear and pool.coherent is not None) or before.clear
            point = point._replace(rival=before.rival, steepest=before.steepest, clear=clear)
            known = (
                clear
                or self.is_perfect(point._replace(exact=True))
                or point.blur <= KNOWN * point.loss
            )
            if known and (point.drift <= wanted or point.drift > before.drift / 2):
                break
        return point._replace(exact=True)
