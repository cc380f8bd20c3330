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
from diht.vectors import Array, SparseVector, largest

EARLY_STEPS, EARLY_NOISE = 2, 0.3  # scores fall most in these, so their noise is lowered by this
MOST_FALL = 16  # of the loss in one step, as far as a guess is believed
BLURRED = 0.04  # of the best score: with more noise than this, the gradient is summed again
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
        task, stages, model = self._task, self._stages, None
        self._pool.keep(task.members(point.x))
        if here is None:
            here = yield from self._read(point.x, point.loss, ranking.chance(task, point.loss))
        else:
            self._trail.add(here)
        for _ in range(2 * self._k):  # with signs, a step may also drop columns
            scores = self._scores(point, here, model)
            if not scores.any():
                break
            count, last = self._appetite(point), self._is_last(point)
            candidates, guess = self._look(point, here, scores, count * (1 + last))
            if last:
                model = yield from stages.take(point, candidates)
            else:
                usual = float(np.sqrt(np.mean(np.abs(here.slopes) ** 2) * guess.loss / point.loss))
                model = yield from self._take_and_read(guess, candidates, usual)
            before, point = point, stages.follow(model, point, task.count(point.x) + 1)
            if last or stages.may_be_perfect(point) or not point.loss < before.loss:
                break
            yield from stages.announce(point)
            stages.sharpen(point.pivot)
            blend = self._trail.at(point.x)
            if blend is None or blend.noise > BLURRED * self._scores(point, blend, model).max():
                if self._budget.sums() < 2:
                    break
                usual = float(np.sqrt(np.mean(np.abs((blend or here).slopes) ** 2)))
                blend = yield from self._read(point.x, point.loss, usual)
            here = blend
            model = stages.prune(model, point, SPARE * count)
        if model is None:
            return point
        if not stages.may_be_perfect(point):
            model, point = yield from stages.choose(model, point, point, self._k, explore=True)
            stages.prune(model, point, stages.spare(self._k))
        return (yield from stages.settle(point, self._k))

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

    def _scores(self, point: Point, here: Reading, model: Quadratic | None) -> Array:
        """Those of the pool's columns are exact."""
        task, pool = self._task, self._pool
        slopes = here.slopes.copy()
        if model is not None:
            slopes[pool.indices] = model.slopes(point.x.on(pool.indices))
        slopes[task.members(point.x)] = 0
        return task.selection.promise(slopes)

    def _look(self, point: Point, here: Reading, scores: Array, count: int) -> tuple[Array, Point]:
        """Candidates, and a guess at the fit with the steepest column.

        Half are the steepest. The others would gain most, given how little of them is new.
        """
        task, pool = self._task, self._pool
        listed = largest(scores, SHORTLIST)
        listed = listed[scores[listed] > 0]
        regressions, pivots = self._trail.project(here, listed)
        pivots = pivots.clip(LEAST_PIVOT, 1)
        outside = scores[listed] * ~np.isin(listed, pool.indices)
        steepest = largest(outside, max(FEWEST, count // 2))
        gains = outside**2 / pivots
        gains[steepest] *= 0
        places = np.union1d(steepest, largest(gains, count - steepest.size))
        candidates = listed[places[outside[places] > 0]]

        top = int(scores[listed].argmax())
        column, pivot = listed[top], pivots[top]
        direction = np.zeros(task.size, task.dtype)
        if column in pool.indices:
            direction[pool.indices], pivot = pool.orthogonal(column, task.members(point.x))
        else:
            direction[pool.indices] = -regressions[:, top] * np.isin(
                pool.indices, task.members(point.x)
            )
            direction[column] = 1 / task.sizes.norms[column]
        length = here.slopes[column] / pivot
        loss = max(point.loss - abs(length) ** 2 * pivot / 2, point.loss / MOST_FALL)
        x = SparseVector.from_dense(point.x.dense(task.size) - length * direction)
        return candidates, Point(x, loss)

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
