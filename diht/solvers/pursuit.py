"""Pursuit: coarse gradients name candidates, and small sums over them give the answer.

It begins with a sprint of stages that each take many candidates. For a sparse signal, that mostly
ends at a support that leaves no doubt. Otherwise it walks the path of orthogonal matching pursuit,
so as to fit no worse than that, and trades columns for better ones. Where the columns are
incoherent and the support is too large for greedy choices, it passes messages.
"""

import dataclasses
import math

import numpy as np

from diht.solvers import doubt, ranking
from diht.solvers.budget import SMALL_K, Budget
from diht.solvers.newton import newton_pursuit
from diht.solvers.passing import pass_messages
from diht.solvers.path import Path
from diht.solvers.pool import FINE, Pool
from diht.solvers.stages import CLEAR, Point, Stages
from diht.solvers.subset import LEAST_FALL
from diht.solvers.survey import FEW_COLUMNS, WHOLE_POOL, centre_exactly, measure_rows
from diht.solvers.task import Fit, Steps, Task
from diht.solvers.trail import Reading
from diht.vectors import SparseVector, largest

STAGE_SUMS = 2
SPRINT_STAGES = 8  # if incoherent columns take longer than this, message passing is cheaper
BRISK, BRISK_FOR_MANY = 4.0, 1.6  # the loss falls by this in a stage that nears an exact fit
PROMISING = 1.3  # times the best score that N unrelated columns would give
THOROUGH_PASSES = 3
AFTER_PASSING = 6  # stages, to add the entries that are too small for it
THOROUGH_POOL = 400  # columns, whose whole Gram matrix a thorough search takes
WHOLE_PRECISION = 2.0**-28  # of that matrix; a search through all subsets meets small pivots
FIRST_CANDIDATES, CANDIDATES, FEWEST_CANDIDATES = 12, 8, 4  # at least, in a stage
THOROUGH_CANDIDATES = 48
NEARLY_ALL = 0.005  # with less of the loss left, no other path can explain noticeably more
LONGEST_PATH, THOROUGH_PATH = 48, 200  # columns
HARD = 0.7  # the `difficulty` from which greedy choices begin to fail
NEAR = 0.1  # of the loss at 0, which a few wrong columns leave
ROWS_FOR_AN_ENTRY = 4  # with fewer, correlated columns cannot be told apart
COLLAPSE = 0.01  # of the loss: no wider support takes noise down to this
WIDENING_SUMS = 6  # to a larger support, one trade there, and back
WIDEST = 1000  # support, whose Gram block must fit in a message


def pursuit(task: Task, start: SparseVector, k: int) -> Steps[Fit]:
    if not task.loss.least_squares:
        return (yield from newton_pursuit(task, start, k))
    if "pool" not in task.memory:
        task.memory["pool"] = Pool(task)
    pool: Pool = task.memory["pool"]
    search = _Search(task, pool, k)
    point = yield from search.run(start)
    if task.ridge and task.free and task.n > FEW_COLUMNS and not task.rough:
        # The ridge weighs each column by its norm about its centre.
        yield from centre_exactly(task, point.x.support[point.x.indices < task.n])
        pool.forget()
        point = point._replace(exact=False, drift=math.inf)
    point = yield from search.polish(point, k)
    loss = point.loss if point.loss > point.blur else 0.0
    doubt.note_support(task, point.x, loss, point.weakest, point.weakest_column, point.rival)
    task.memory["point"] = task.column, point
    task.memory["fitted"] = point.x, *search.fitted
    if not point.x.same(task.x):
        yield from task.update(point.x, loss)
    return Fit(point.x, loss=loss)


class _Search(Stages):
    def __init__(self, task: Task, pool: Pool, k: int) -> None:
        super().__init__(task, pool, k, Budget(task, pool, k))
        self._origin = Point(task.zero, task.baseline)  # the fit with no chosen column
        self._reading: Reading | None = None  # there, if it is fine enough for the path

    def run(self, start: SparseVector) -> Steps[Point]:
        task, k = self.task, self.k
        if not task.sizes.scaled:
            return (yield from self._with_rows(self._whole(Point(start, math.inf))))
        point = yield from self._begin(start)
        if self.is_final(point, k) or not (k or task.count(point.x)):
            return point
        small = 2 * WHOLE_POOL if task.last_sum < math.inf else WHOLE_POOL  # it serves every K
        if task.n <= max(small, 2 * k):
            return (yield from self._with_rows(self._whole(point)))
        point = yield from self._sprint(point)
        if self.is_final(point, k):
            return point
        return (yield from self._with_rows(self._go_on(point)))

    def _with_rows(self, search: Steps[Point]) -> Steps[Point]:
        """The rows' sizes travel with the first sum of `search`, for `reconsider`."""
        if self.task.sizes.unevenness is not None or self.task.ridge:
            return (yield from search)
        searching: Steps[Point | None] = search
        point, _ = yield from self.task.together([searching, measure_rows(self.task)])
        assert point is not None
        return point

    def _go_on(self, point: Point) -> Steps[Point]:
        k = self.k
        moves = [self._pass, self._improve, self._walk, self._improve]
        if k <= SMALL_K or self.pool.coherent:
            moves = [self._walk, self._improve, self._pass]
        affordable = self.task.thorough and self.task.n <= THOROUGH_POOL
        for move in (*moves, self._exhaust if affordable else self._widen):
            if not self.is_final(point, k):
                point = yield from move(point)
        return point

    def _begin(self, start: SparseVector) -> Steps[Point]:
        task = self.task
        if task.count(start) or task.selection.fixed.size > task.free:
            fitted: tuple[int, Point] | None = task.memory.get("point")
            if fitted and fitted[0] == task.column and fitted[1].x.same(start):
                point = fitted[1]._replace(clear=False, traded=False)
            else:
                point = yield from self.polish(Point(start, math.inf), self.k)
        else:
            if not task.baseline:
                yield from task.value(task.zero)
            point = Point(task.zero, task.baseline, exact=task.baseline <= task.resolution)
        self._origin = Point(task.zero, task.baseline) if task.count(point.x) else point
        return point

    def _whole(self, point: Point) -> Steps[Point]:
        """All columns are the pool."""
        task, pool = self.task, self.pool
        if task.sizes.scaled:
            yield from ranking.know_scales(task)
        live = np.isfinite(task.sizes.norms) | (not task.sizes.scaled)
        pool.precision, pool.coherent = min(pool.precision, WHOLE_PRECISION), True
        pool.recall()
        model = yield from self.take(point, np.flatnonzero(live))
        model, best = yield from self.choose(model, point, point, self.k, explore=True, whole=True)
        greedy = self.follow(model, Point(task.zero, task.baseline), self.k)
        model, other = yield from self.choose(model, point, greedy, self.k)
        pool.remember()
        return (yield from self.settle(other if other.loss < best.loss else best, self.k))

    # Stages.

    def _appetite(self, size: int, held: int) -> int:
        """How many candidates to fetch. Each costs a row of the Gram matrix."""
        if self.task.thorough:
            return max(2 * size, THOROUGH_CANDIDATES)
        if not held:
            return max(size + size // 2, FIRST_CANDIDATES)
        if held == size and self.task.column:  # a signal that is being tracked changes little
            return max(FEWEST_CANDIDATES, size // 4)
        wanted = max(size // 2, CANDIDATES) * (2 if self.pool.coherent and self.task.free else 1)
        if size > self.k:  # the best scores cluster, and a wider support is for what lies beyond
            wanted = 2 * size
        affordable = self.budget.entries(1) / (self.pool.indices.size + wanted)
        return max(size - held, int(max(min(wanted, affordable), FEWEST_CANDIDATES)))

    def _may_stage(self, point: Point, size: int, brisk: bool) -> bool:
        """A support of the wrong size, or a loss that is about to vanish, gets what it takes."""
        if self.task.count(point.x) != size or brisk:
            return True
        least = FEWEST_CANDIDATES * (self.pool.indices.size + size)
        return self.budget.sums() >= STAGE_SUMS and self.budget.entries(1) >= least

    def _stage(self, point: Point, size: int, sprint: bool = False) -> Steps[Point]:
        """Rank, fetch and choose. If nothing is better, the point comes back as `traded`."""
        task, pool, held = self.task, self.pool, self.task.count(point.x)
        point, scores, reading = yield from self.rank(point, norms=not sprint or task.thorough)
        if not held and pool.precision <= FINE and task.sizes.measured:
            self._reading = reading
        best = float(scores.max())
        if held == size and pool.coherent is False and point.weakest > CLEAR * best**2 / 2:
            if not task.sizes.measured:  # a short column may have been overlooked
                return (yield from self._stage(point, size))
            return point._replace(clear=True)
        if held <= size and not best:
            return point._replace(traded=not sprint)
        luck = ranking.chance(task, point.loss) * math.sqrt(2 * math.log(task.n))
        if sprint and held == size <= SMALL_K and best < PROMISING * luck:
            return point
        model = yield from self.fetch(point, scores, self._appetite(size, held))
        explore = bool(pool.coherent) and not sprint
        model, new = yield from self.choose(model, point, point, size, explore=explore)
        self.prune(model, new, size // 4 if sprint else self.spare(size))
        same = np.array_equal(new.x.indices, point.x.indices)
        if held <= size and point.exact and (same or not new.loss < point.loss):
            return point._replace(rival=new.rival, traded=not sprint)
        return (yield from self.settle(new._replace(traded=same and not sprint), size))

    def _sprint(self, point: Point) -> Steps[Point]:
        """Stages on the coarsest sums, for as long as the loss falls briskly."""
        task, pool, k = self.task, self.pool, self.k
        fall = 1.0
        for _ in range(SPRINT_STAGES):
            if self.is_final(point, k) or not self._may_stage(point, k, fall >= BRISK):
                break
            before, point = point, (yield from self._stage(point, k, sprint=True))
            fall = before.loss / point.loss if point.loss else math.inf
            if pool.coherent and (task.free or fall < BRISK):
                break
            if task.count(before.x) == k and fall < (BRISK if k <= SMALL_K else BRISK_FOR_MANY):
                break
        if pool.coherent and not self.is_final(point, k):
            pool.precision = min(pool.precision, FINE)
        return point

    def _trade(self, point: Point, size: int) -> Steps[Point]:
        """Trade members for better candidates until none is."""
        brisk = False
        while not (self.is_final(point, size) or point.traded):
            if not self._may_stage(point, size, brisk):
                break
            before, point = point, (yield from self._stage(point, size))
            brisk = BRISK * point.loss < before.loss
            fell = point.loss < before.loss * (1 - LEAST_FALL) + before.blur
            stood = not point.loss < before.loss * (1 - LEAST_FALL)
            if self.task.count(before.x) <= size and stood:
                return (point if fell else before)._replace(traded=True, clear=point.clear)
        return point

    def _improve(self, point: Point) -> Steps[Point]:
        return (yield from self._trade(point, self.k))

    # Other ways to a support. Each returns the better of its own and `best`.

    def _walk(self, best: Point) -> Steps[Point]:
        task, pool, k = self.task, self.pool, self.k
        if task.thorough and not task.rough:
            wanted = k <= THOROUGH_PATH
        elif pool.coherent:
            wanted = k <= (SMALL_K if task.rough else LONGEST_PATH)
        else:
            wanted = best.loss > NEARLY_ALL * task.baseline and not task.rough
            wanted &= k <= SMALL_K or self.budget.sums() > k
        if not wanted or self.budget.sums() < STAGE_SUMS:
            return best
        origin = self._origin
        if not origin.exact and task.selection.fixed.size > task.free:
            origin = yield from self.polish(origin, 0)
        point = yield from Path(self, self.budget).walk(origin, self._reading)
        if task.count(point.x) < task.count(best.x):
            point = yield from self._trade(point, k)
        return _better(point, best)

    def _pass(self, best: Point) -> Steps[Point]:
        """Message passing, for a signal with too many entries for greedy choices."""
        task, pool, k = self.task, self.pool, self.k
        hard = self.difficulty >= HARD
        if pool.coherent is not False or not hard or task.ridge or not task.selection.plain:
            return best
        for attempt in range(THOROUGH_PASSES if task.thorough else 1):
            # The search for K keeps sums of its own for what follows.
            after = 0 if task.rough else STAGE_SUMS * AFTER_PASSING
            sums = self.budget.sums(generous=not task.free) - after
            strengths = yield from pass_messages(task, k, sums, self.budget.bytes(), attempt)
            if strengths is None:
                break
            self.budget.generous = True
            point = Point(task.zero, task.baseline)
            pool.keep(task.members(task.zero))
            model = yield from self.take(point, largest(strengths, k + k // 4))
            model, point = yield from self.choose(model, point, point, k)
            self.prune(model, point, k // 4)
            point = yield from self.settle(point, k)
            best = _better((yield from self._trade(point, k)), best)
            if self.is_final(best, k):
                break
        return best

    def _exhaust(self, best: Point) -> Steps[Point]:
        """Among all columns. A search for another K may still want to pass messages."""
        coherent, point = self.pool.coherent, (yield from self._whole(best))
        self.pool.coherent = coherent
        return _better(point, best)

    def _widen(self, best: Point) -> Steps[Point]:
        """Through larger supports and back, which leaves the reach of single swaps."""
        task, k = self.task, self.k
        if task.rough or not (task.thorough or self._may_be_exact(best)):
            return best
        self.budget.generous |= k > SMALL_K
        room = min(task.selection.choices, task.rows // 2, WIDEST)
        larger = {min(room, size) for size in (k + k // 4 + 1, k + k // 2 + 2, 2 * k + 2)}
        least = best.loss
        for size in sorted(size for size in larger if size > k):
            if self.budget.sums() < WIDENING_SUMS or self.budget.entries(2) < size**2:
                break
            wide = yield from self._trade(best._replace(exact=False, traded=False), size)
            point = yield from self._trade(wide._replace(clear=False, traded=False), k)
            best, least = _better(point, best), min(least, wide.loss + wide.blur)
            if self.is_final(best, k):
                return best
        if self._may_be_exact(best) and least < COLLAPSE * best.loss:
            task.evidence = dataclasses.replace(task.evidence, incomplete=True)
        return best

    def _may_be_exact(self, best: Point) -> bool:
        """Whether this may be a signal on correlated columns, with a few of them still wrong."""
        task = self.task
        near = best.loss < NEAR * task.baseline and task.rows >= ROWS_FOR_AN_ENTRY * self.k
        return bool(near and self.pool.coherent and not (task.free or task.ridge))


def _better(new: Point, old: Point) -> Point:
    if np.array_equal(new.x.indices, old.x.indices):
        return old if old.exact and not new.exact else new
    return new if new.loss < old.loss * (1 - LEAST_FALL) else old
