"""The moves of pursuit under squares: a stage, a choice from the pool, and the last digits.

A stage is two sums. A coarse gradient names candidates, and their rows of the Gram matrix join the
pool. The leader then knows the loss of every subset of the pool, and chooses by itself.
"""

import math
from typing import NamedTuple

import numpy as np

from diht.solvers import doubt, ranking
from diht.solvers.budget import Budget
from diht.solvers.doubt import Rival
from diht.solvers.pool import FINE, FLOAT, REFINEMENT, Pool
from diht.solvers.sizes import FINEST
from diht.solvers.subset import Quadratic
from diht.solvers.task import Steps, Task
from diht.solvers.trail import Reading
from diht.vectors import Array, SparseVector, largest

# The noise in a score, as a share of an unrelated column's score.
COARSE_NOISE = 0.35  # two to three bits an entry
COARSEST_NOISE = 0.55  # under two, where the signal stands far above chance
EASY = 0.4  # the `difficulty` up to which it does
FINE_NOISE = 0.03  # where neighbours in the ranking differ little
STEEPEST_PER_NOISE = 40  # correlated columns all score low once a few are fitted
LEAST_NOISE = 1e-10  # beyond it, an agent's own rounding shows

CLEAR = 6  # the weakest member must be worth this many times the best outsider
CLEAR_OF_ANY = 1e13  # and this many times the loss, if outsiders may be nearly equal to it
PERFECT = 1e-22  # of the loss at 0
USELESS = 1e-28  # of the same: only rounding keeps such a member from 0
SUSPECT = 3  # a loss within this many times its uncertainty may be 0
WELL_POSED = 8  # a pivot this many times the pool's error is known well enough
LAST_DIGITS = 2.0**-42  # the error of a Gram entry that gives values to the tolerance in one step
MARGIN = 1e-3  # of the tolerance, to which values are made exact
SAFETY = 8  # by which a last fit's Gram matrix is finer than it seems to need
MOST_POLISHES = 12  # each gains at least a digit on any support that `Quadratic` accepts
KNOWN = 1e-6  # a loss with less relative uncertainty than this is reported as it is
SMALL_LOSS = 1e-3  # of the loss at 0: below it, that uncertainty is relative to this
CLOSE = 0.05  # a rival with a smaller share joins the last fit, whose finer sums can judge it
TWIN = 1e-12  # a share that may be rounding, even in exact sums
TWIN_ERROR = 1e-4  # the pool's error, beyond which close rivals all look like twins
RANK_SHARE = 0.75  # of the rows: more columns than this fit anything
LEAST_SPARE = 12  # correlated columns that stay in the pool beside the members
THOROUGH_SPARE = 8  # times as many
TRIES, THOROUGH_TRIES = 12, 200  # of `Quadratic.explore`
EXPLORED = 40  # the largest K for which that is quick


class Point(NamedTuple):
    """A fit on some support, and what the pool said of it."""

    x: SparseVector
    loss: float
    blur: float = 0.0  # the uncertainty of `loss`
    drift: float = math.inf  # and of x, relative to its length
    pivot: float = 0.1
    weakest: float = 0.0  # the rise in loss from dropping the least useful member
    weakest_column: int = 0
    rival: Rival | None = None
    steepest: float = 0.0  # the best score among the pool's other columns
    exact: bool = False
    traded: bool = False  # its best candidates improve nothing
    clear: bool = False  # no other support can be better


class Stages:
    def __init__(self, task: Task, pool: Pool, k: int, budget: Budget) -> None:
        self.task, self.pool, self.k, self.budget = task, pool, k, budget
        self.fitted: tuple[Array, Quadratic | None] = pool.indices, None  # the last exact model
        self._announced = math.inf

    @property
    def difficulty(self) -> float:
        """The rows that recovery usually needs, 2K ln(N/K), over those that there are."""
        return 2 * self.k * math.log(max(self.task.n / max(self.k, 1), math.e)) / self.task.rows

    def is_perfect(self, point: Point) -> bool:
        floor = max(PERFECT * self.task.baseline, self.task.resolution)
        return point.exact and point.loss + point.blur <= floor

    def may_be_perfect(self, point: Point) -> bool:
        return point.loss <= max(SUSPECT * point.blur, PERFECT * self.task.baseline)

    def is_final(self, point: Point, size: int) -> bool:
        return self.task.count(point.x) <= size and (point.clear or self.is_perfect(point))

    def rank(self, point: Point, *, norms: bool) -> Steps[tuple[Point, Array, Reading]]:
        """The point with its loss as measured, and all columns' scores there."""
        task, pool = self.task, self.pool
        loss = max(point.loss, point.blur)
        chance = ranking.chance(task, loss)
        coarse = COARSEST_NOISE if self.difficulty < EASY else COARSE_NOISE
        noise = (FINE_NOISE if pool.precision <= FINE else coarse) * chance
        if pool.coherent and point.steepest and pool.precision <= FINE:
            noise = min(noise, max(point.steepest / STEEPEST_PER_NOISE, LEAST_NOISE * chance))
        loss, slopes, noise = yield from ranking.slopes(task, point.x, noise, loss, norms=norms)
        if not point.exact:
            point = point._replace(loss=loss, blur=0.0)
        return point, ranking.promise(task, point.x, slopes), Reading(point.x, slopes, noise)

    def fetch(self, point: Point, scores: Array, count: int) -> Steps[Quadratic]:
        """The loss around the point, over the pool with the `count` best columns outside it."""
        scores = scores.copy()
        scores[self.pool.indices] = 0
        best = largest(scores, count)
        return (yield from self.take(point, best[scores[best] > 0]))

    def take(self, point: Point, candidates: Array) -> Steps[Quadratic]:
        pool = self.pool
        model = yield from pool.model(point.x, candidates, pool.precision, point.loss)
        pool.judge(model)
        return model

    def sharpen(self, pivot: float) -> bool:
        """Whether the pool is too coarse for columns this near to dependence, and will be finer."""
        pool = self.pool
        if (
            pool.precision < FINEST
            or pivot >= WELL_POSED * pool.error
            or not self.task.sizes.scaled
        ):
            return False
        pool.precision = FINE if pool.precision > FINE else pool.precision * REFINEMENT
        return True

    def choose(
        self,
        model: Quadratic,
        around: Point,
        start: Point,
        size: int,
        *,
        explore: bool = False,
        whole: bool = False,
    ) -> Steps[tuple[Quadratic, Point]]:
        """The best subset of `size`, from `start`. The pool is summed again if it is too coarse."""
        task, pool = self.task, self.pool
        explore &= size <= EXPLORED and (not task.rough or (whole and task.thorough))
        # A larger support is only a way station, and far slower to explore.
        tries = THOROUGH_TRIES if whole or (task.thorough and size <= self.k) else TRIES
        size += task.selection.fixed.size
        while True:
            current = pool.places(task.members(start.x))
            rank = max(len(current), int(RANK_SHARE * task.rows))
            subset = model.best(size, current, rank)[0]
            if explore:
                subset = model.explore(size, subset, tries)
            # A fine pool errs toward short steps, so it can do without.
            short = self.budget.sums() < 1 or self.budget.entries(1) < pool.indices.size**2 / 2
            spared = short and pool.precision <= FINE
            if spared or not self.sharpen(model.pivot(subset)):
                return model, self.fit(model, subset)
            model = yield from self.take(around, pool.indices)

    def follow(self, model: Quadratic, point: Point, size: int) -> Point:
        """Orthogonal matching pursuit within the pool, up to `size` columns."""
        task = self.task
        subset = self.pool.places(task.members(point.x))
        for _ in range(size - task.count(point.x)):
            slopes = task.selection.promise(model.slopes(model.solve(subset)[0]))
            slopes[subset] = 0
            if not slopes.any():
                break
            subset = [*subset, int(slopes.argmax())]
        return self.fit(model, model.grow(len(subset), subset))

    def fit(self, model: Quadratic, subset: list[int]) -> Point:
        """The least-squares fit on `subset`, without members that only rounding put there."""
        task, pool = self.task, self.pool
        costs = model.costs(subset)
        useful = costs > max(USELESS * task.baseline, task.resolution)
        useful &= task.baseline > 0  # b is 0, which steps from another x would only ever approach
        if not useful.all():
            subset = [place for place, keep in zip(subset, useful, strict=True) if keep]
            costs = model.costs(subset)
        z, loss = model.solve(subset)
        (step, length), pivot = model.lengths(z), model.pivot(subset)
        blur = pool.blur(step) + FLOAT * abs(model.loss) * math.sqrt(z.size)
        drift = (pool.error * step + pool.noise * math.sqrt(z.size)) / pivot / (length or 1.0)
        slopes = task.selection.promise(model.slopes(z))
        slopes[subset] = 0
        x = SparseVector.of(pool.indices[subset], z[subset])
        doubt.note_fit(task, task.count(x), max(loss, 0.0) + blur)
        weakest, steepest = float(costs.min(initial=math.inf)), float(slopes.max(initial=0))
        rival = self._rival(model, subset, costs) if subset else None
        column = int(pool.indices[subset[costs.argmin()]]) if subset else 0
        return Point(x, max(loss, 0.0), blur, drift, pivot, weakest, column, rival, steepest)

    def _rival(self, model: Quadratic, subset: list[int], costs: Array) -> Rival | None:
        pool, falls = self.pool, model.swaps(subset)
        out, into = np.unravel_index(falls.argmax(), falls.shape)
        if not np.isfinite(rise := -float(falls[out, into])):
            return None
        share = rise / float(costs[out])
        is_twin = pool.error <= TWIN_ERROR and abs(share) <= max(TWIN, WELL_POSED * pool.error)
        return Rival(int(pool.indices[into]), int(pool.indices[subset[out]]), rise, share, is_twin)

    def spare(self, size: int) -> int:
        """How many columns are worth keeping in the pool, beside a support of `size`."""
        if self.pool.coherent is False:
            return size // 4
        return max(LEAST_SPARE, size // 2) * (THOROUGH_SPARE if self.task.thorough else 1)

    def prune(self, model: Quadratic, point: Point, spare: int) -> Quadratic:
        """Keep the point's members, and the `spare` columns that came nearest to joining them."""
        task, pool = self.task, self.pool
        subset = pool.places(task.members(point.x))
        promise = model.swaps(subset).max(axis=0) if task.count(point.x) else np.abs(model.g)
        kept = sorted({*subset, *largest(promise, spare).tolist()})
        hessian, _, _, _ = model.part(kept)
        z = point.x.on(pool.indices)
        gradient = model.gradient(z)[kept]
        pool.keep(pool.indices[kept])
        return task.selection.quadratic(hessian, gradient, z[kept], point.loss, pool.indices)

    def announce(self, point: Point) -> Steps[None]:
        """Only the best fit of the wanted size so far is an iterate."""
        task = self.task
        if point.loss < self._announced and task.count(point.x) <= self.k:
            self._announced = point.loss + point.blur
            known = point.blur <= KNOWN * max(point.loss, SMALL_LOSS * task.baseline)
            if not point.x.same(task.x):
                yield from task.update(point.x, point.loss if known else None)

    def settle(self, point: Point, size: int) -> Steps[Point]:
        """Announce a new fit; and if its loss may be 0, or it may be clear, find out."""
        yield from self.announce(point)
        if self.may_be_perfect(point) or self._is_clear(point, size):
            point = yield from self.polish(point, size)
        return point

    def _is_clear(self, point: Point, size: int) -> bool:
        """No outsider can take more off the loss than there is."""
        margin = CLEAR if self.pool.coherent is False else CLEAR_OF_ANY
        full = self.task.count(point.x) == size > 0
        return full and point.weakest > margin * (point.loss + point.blur)

    def polish(self, point: Point, size: int) -> Steps[Point]:
        """Exact values on the point's support."""
        task, pool = self.task, self.pool
        wanted = max(MARGIN * task.tolerance, FLOAT)
        for _ in range(0 if point.exact else MOST_POLISHES):
            before, members = point, task.members(point.x)
            error = LAST_DIGITS  # for an x of unknown quality, or a pool that later columns reuse
            if point.drift < math.inf and task.columns == 1:
                needed = min(wanted / max(point.drift, wanted), FINE) * point.pivot
                error = needed / SAFETY / math.sqrt(members.size + 1)
            close = [point.rival.column] if point.rival and point.rival.share < CLOSE else []
            columns = np.union1d(members, close).astype(np.intp)
            if task.sizes.scaled:  # otherwise the pool is small, and exact already
                pool.keep(columns)
            model = yield from pool.model(point.x, columns, LAST_DIGITS if close else error, None)
            self.fitted = pool.indices, model
            point = self.fit(model, model.grow(members.size, pool.places(members)))
            clear = before.clear or self._is_clear(point, size)
            point = point._replace(steepest=before.steepest, traded=before.traded, clear=clear)
            point = point._replace(rival=point.rival or before.rival)
            known = self.is_perfect(point._replace(exact=True)) or point.blur <= KNOWN * point.loss
            if (known or clear) and (point.drift <= wanted or point.drift > before.drift / 2):
                break
        return point._replace(exact=True)
