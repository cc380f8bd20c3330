"""The path of orthogonal matching pursuit, at about one sum for each column.

A step needs the steepest column's row of the Gram matrix, and then the gradient at the new fit.
Both travel in one sum, by taking the gradient at a guess of that fit. The trail of earlier
gradients makes the guess, and afterwards corrects for it.
"""

import math

import numpy as np

from diht.solvers import ranking
from diht.solvers.budget import Budget
from diht.solvers.stages import FINE_NOISE, Point, Stages
from diht.solvers.subset import Quadratic
from diht.solvers.task import Steps
from diht.solvers.trail import Reading, Trail
from diht.vectors import Array, SparseVector, largest, norm

EARLY_STEPS, EARLY_NOISE = 2, 0.3  # scores fall most in these, so their noise is lowered by this
MOST_FALL = 16  # of the loss in one step, as far as a guess is believed
BLURRED = 0.04  # of the best score: with more noise than this, the gradient is summed again
VERY_BLURRED = 0.2  # the same, when sums are short
LEAST_PIVOT = 0.02  # the trail cannot tell a smaller one from 0
SHORTLIST = 2000  # columns, among which those that would gain most are looked for
FEWEST, USUAL, THOROUGH = 3, 10, 32  # candidates in a step
SPARE = 2  # steps' worth of candidates stay in the pool
LATER_STAGES = 2  # get a share of the bytes, for swaps after the path
STAGES_AT_A_STRETCH = 6  # sums that fill the support, where too few are left to walk all of it


class Path:
    def __init__(self, stages: Stages, budget: Budget) -> None:
        self._stages, self._budget = stages, budget
        self._task, self._pool, self._k = stages.task, stages.pool, stages.k
        self._trail = Trail(self._pool)

    def walk(self, point: Point, here: Reading | None) -> Steps[Point]:
        """The best subset of what the path from `point` meets. `here` is the reading there."""
        task, stages, model, last = self._task, self._stages, None, False
        self._pool.keep(task.members(point.x))
        if here is None:
            here = yield from self._read(point.x, point.loss, math.inf)
        else:
            self._trail.add(here)
        for _ in range(2 * self._k):  # with signs, a step may also drop columns
            if not self._scores(here).any():
                break
            count, last = self._appetite(point), self._is_last(point)
            candidates, guess = self._look(point, here, 2 * count if last else count)
            if last:
                model = yield from stages.take(point, candidates)
            else:
                usual = _usual(here) * math.sqrt(guess.loss / point.loss)
                model = yield from self._take_and_read(guess, candidates, usual)
            before, point = point, stages.follow(model, point, task.count(point.x) + 1)
            if last or stages.may_be_perfect(point) or not point.loss < before.loss:
                break
            yield from stages.announce(point)
            stages.sharpen(point.pivot)
            here = yield from self._reading_at(point, model, here)
            model = stages.prune(model, point, SPARE * count)
        if model is None:
            return point
        if last or not stages.may_be_perfect(point):
            model, point = yield from stages.choose(model, point, point, self._k, explore=True)
            stages.prune(model, point, stages.spare(self._k))
        return (yield from stages.settle(point, self._k))

    def _reading_at(self, point: Point, model: Quadratic, before: Reading) -> Steps[Reading]:
        """From the trail if that is sharp enough. The pool's own slopes are exact."""
        task, pool, sums = self._task, self._pool, self._budget.sums()
        here = self._trail.at(point.x) or before._replace(x=point.x, noise=math.inf)
        hurried = sums <= self._k - task.count(point.x)
        blurred = here.noise > (VERY_BLURRED if hurried else BLURRED) * self._scores(here).max()
        if blurred and sums >= 2:
            here = yield from self._read(point.x, point.loss, _usual(here))
        slopes = here.slopes.copy()
        slopes[pool.indices] = model.slopes(point.x.on(pool.indices))
        return here._replace(slopes=slopes)

    def _is_last(self, point: Point) -> bool:
        steps, sums = self._k - self._task.count(point.x), self._budget.sums()
        out_of_reach = steps > sums + 1 and sums <= STAGES_AT_A_STRETCH + (steps - sums) / 4
        return steps <= 1 or sums <= 1 or out_of_reach

    def _appetite(self, point: Point) -> int:
        if self._task.thorough:
            return THOROUGH
        held = self._task.members(point.x).size
        entries = self._budget.entries(self._k - self._task.count(point.x) + LATER_STAGES)
        affordable = (n for n in range(USUAL, 0, -1) if n * (held + (SPARE + 1) * n) <= entries)
        return max(next(affordable, 0), FEWEST)

    def _scores(self, here: Reading) -> Array:
        return ranking.promise(self._task, here.x, here.slopes)

    def _look(self, point: Point, here: Reading, count: int) -> tuple[Array, Point]:
        """Candidates, and a guess at the fit with the steepest column.

        Half are the steepest. The others would gain most, given how little of them is new.
        """
        scores = self._scores(here)
        listed = largest(scores, SHORTLIST)
        listed = listed[scores[listed] > 0]
        regressions, pivots = self._trail.project(here, listed)
        pivots = pivots.clip(LEAST_PIVOT, 1)
        outside = scores[listed] * ~np.isin(listed, self._pool.indices)
        steepest = largest(outside, max(FEWEST, count // 2))
        gains = outside**2 / pivots
        gains[steepest] = 0
        places = np.union1d(steepest, largest(gains, count - steepest.size))
        top = int(scores[listed].argmax())
        guess = self._guess(point, here, listed[top], regressions[:, top], pivots[top])
        return listed[places[outside[places] > 0]], guess

    def _guess(
        self, point: Point, here: Reading, column: int, regression: Array, pivot: float
    ) -> Point:
        """A step along what the members leave of `column`. For one in the pool, that is known."""
        task, pool = self._task, self._pool
        direction = np.zeros(task.size, task.dtype)
        direction[column] = 1 / task.sizes.norms[column]
        is_known = column in pool.indices
        fitted, left = pool.regress(
            direction[pool.indices] if is_known else regression, task.members(point.x)
        )
        direction[pool.indices] -= fitted
        pivot = max(left, pool.error) if is_known else min(pivot + left, 1.0)
        length = here.slopes[column] / pivot
        loss = max(point.loss - abs(length) ** 2 * pivot / 2, point.loss / MOST_FALL)
        return Point(SparseVector.from_dense(point.x.dense(task.size) - length * direction), loss)

    def _take_and_read(self, guess: Point, candidates: Array, usual: float) -> Steps[Quadratic]:
        taking: Steps[Quadratic | Reading] = self._stages.take(guess, candidates)
        model, _ = yield from self._task.together([taking, self._read(guess.x, guess.loss, usual)])
        assert isinstance(model, Quadratic)
        return model

    def _read(self, x: SparseVector, loss: float, usual: float) -> Steps[Reading]:
        """`usual` is about the size of a score at x."""
        task = self._task
        noise = FINE_NOISE * min(ranking.chance(task, loss), usual or math.inf)
        noise *= EARLY_NOISE if 0 < task.count(x) <= EARLY_STEPS else 1
        _, slopes, noise = yield from ranking.slopes(task, x, noise, loss)
        self._trail.add(reading := Reading(x, slopes, noise))
        return reading


def _usual(reading: Reading) -> float:
    return norm(reading.slopes) / math.sqrt(reading.slopes.size)
