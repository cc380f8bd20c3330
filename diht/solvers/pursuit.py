"""Pursuit: coarse gradients name candidates, and small sums over them give the answer.

The first candidates show whether the columns are correlated. If they are not, a few stages that
each take many candidates mostly end at a support that leaves no doubt; failing that, message
passing follows. If they are, the search walks the path of orthogonal matching pursuit, so as to
fit no worse than that, and takes the best subset of all that it meets on the way.
"""

import math

import numpy as np

from diht.solvers import doubt
from diht.solvers.newton import newton_pursuit
from diht.solvers.passing import pass_messages
from diht.solvers.pool import FINE, Pool
from diht.solvers.stages import CLEAR, Point, Stages
from diht.solvers.subset import LEAST_FALL, Quadratic
from diht.solvers.survey import FEW_COLUMNS, centre_exactly
from diht.solvers.task import Fit, Steps, Task
from diht.vectors import SparseVector, largest

# Sums for one column of b, unless the effort is thorough.
TABLE_SUMS = 24
SIGNAL_SUMS = 60
CLOSING_SUMS = 2  # kept for the last digits
STAGE_SUMS = 2
QUICK_STAGES = 5  # if incoherent columns take longer than this, message passing is cheaper
THOROUGH_PASSES = 3
AFTER_PASSING = 3  # stages, to add the entries that are too small for it

# Bytes on a link. Eight agents then send two thirds of a table of 8-byte cells.
BYTES_PER_CELL = 0.66
LEAST_BYTES = 15_800
SMALL_K = 12  # beyond it, the allowance grows as a Gram matrix does

WHOLE_POOL = 72  # columns, whose whole Gram matrix costs no more than a search
THOROUGH_POOL = 400
WHOLE_PRECISION = 2.0**-28
EXACT_ENTRY = 7  # bytes, of the most precise Gram entry that is rounded
FIRST_CANDIDATES, CANDIDATES, TRACKING_CANDIDATES = 12, 8, 4  # at least, in a stage
THOROUGH_CANDIDATES = 48
TRIES, THOROUGH_TRIES = 16, 200  # of `Quadratic.explore`
EXPLORED = 40  # the largest K for which that is quick
NEARLY_ALL = 0.005  # with less of the loss left, no other path can explain noticeably more
LONGEST_PATH = 64  # stages
HARD = 0.7  # 2K ln(N/K) over M, from where greedy choices begin to fail
WIDEST = 1000  # support, whose Gram block must fit in a message


def pursuit(task: Task, start: SparseVector, k: int) -> Steps[Fit]:
    if not task.loss.least_squares:
        return (yield from newton_pursuit(task, start, k))
    if "pool" not in task.memory:
        task.memory["pool"] = Pool(task)
    search = _Search(task, task.memory["pool"], k)
    point = yield from search.run(start)
    if task.ridge and task.free and task.n > FEW_COLUMNS and not task.rough:
        # The ridge weighs each column by its norm about its centre.
        yield from centre_exactly(task, point.x.support[point.x.indices < task.n])
        search.pool.forget()
        point = point._replace(exact=False, drift=1.0)
    point = yield from search.polish(point, k)
    loss = point.loss if point.loss > point.blur else 0.0
    doubt.note_support(task, point.x, loss, point.weakest, point.rival)
    task.memory["point"] = task.column, point
    task.memory["fitted"] = point.x, search.pool.indices, search.fitted
    if not point.x.same(task.x):
        yield from task.update(point.x, loss)
    return Fit(point.x, loss=loss)


class _Search(Stages):
    def run(self, start: SparseVector) -> Steps[Point]:
        task, k = self.task, self.k
        self._first: Point | None = None  # the first step of the path, where it came for free
        if not task.sizes.scaled:
            return (yield from self._whole(Point(start, math.inf)))
        point = yield from self._begin(start)
        if self.is_final(point, k):
            return point
        if task.n <= max(THOROUGH_POOL if task.thorough else WHOLE_POOL, 2 * k):
            return (yield from self._whole(point))
        point = yield from self._trade(point, k, QUICK_STAGES, quick=True)
        moves = [self._path, self._pass] if k <= SMALL_K else [self._pass, self._path]
        for move in (*moves, self._improve, self._widen):
            if not self.is_final(point, k):
                point = yield from move(point)
        return point

    def _begin(self, start: SparseVector) -> Steps[Point]:
        task = self.task
        if task.count(start) or task.selection.fixed.size > task.free:
            fitted: tuple[int, Point] | None = task.memory.get("point")
            if fitted and fitted[0] == task.column and fitted[1].x.same(start):
                return fitted[1]._replace(clear=False)
            return (yield from self.polish(Point(start, math.inf), self.k))
        if not task.baseline:
            yield from task.value(task.zero)
        return Point(task.zero, task.baseline, exact=task.baseline <= task.resolution)

    # What is left to spend.

    def _sums_left(self) -> float:
        task = self.task
        if task.thorough:
            return math.inf
        table = self.pool.coherent or (task.free and self.k <= SMALL_K)
        last = task.last_sum if task.last_sum < math.inf else TABLE_SUMS if table else SIGNAL_SUMS
        return last - task.sums - (1 if task.rough else CLOSING_SUMS)

    def _bytes_left(self) -> float:
        task = self.task
        if task.thorough or task.last_sum < math.inf:
            return math.inf
        allowance = max(BYTES_PER_CELL * task.rows * task.n, LEAST_BYTES)
        return allowance * max(1, self.k / SMALL_K) ** 2 - task.spent

    def _may_stage(self, point: Point, size: int) -> bool:
        """A support that is still short, or a pool that needs exact sums, gets what it takes."""
        if self.task.count(point.x) != size or self.pool.precision < FINE**2:
            return True
        return self._sums_left() >= STAGE_SUMS and self._bytes_left() > 0

    def _appetite(self, size: int, held: int) -> int:
        """How many candidates to fetch. Each costs a row of the Gram matrix."""
        if self.task.thorough:
            return max(2 * size, THOROUGH_CANDIDATES)
        if not held:
            return max(size + size // 2, FIRST_CANDIDATES)
        if held == size and self.task.column:  # a signal that is being tracked changes little
            return max(TRACKING_CANDIDATES, size // 4)
        return max(size - held, size // 2, CANDIDATES)

    def _tries(self, size: int) -> int:
        if size > EXPLORED or self.task.rough:
            return 0
        return THOROUGH_TRIES if self.task.thorough else TRIES

    # The moves.

    def _whole(self, point: Point) -> Steps[Point]:
        """All columns are the pool."""
        task, pool = self.task, self.pool
        live = np.isfinite(task.sizes.norms) | (not task.sizes.scaled)
        pool.precision, pool.coherent = min(pool.precision, WHOLE_PRECISION), True
        model = yield from self.take(point, np.flatnonzero(live))
        tries = THOROUGH_TRIES if self._tries(self.k) else 0
        model, best = yield from self.choose(model, point, point, self.k, tries)
        greedy = self._follow(model, Point(task.zero, task.baseline), self.k)
        model, other = yield from self.choose(model, point, greedy, self.k)
        return (yield from self.settle(other if other.loss < best.loss else best, self.k))

    def _trade(self, point: Point, size: int, stages: float, quick: bool = False) -> Steps[Point]:
        """Trade members for better candidates until none is. `quick` is for incoherent columns."""
        task, pool, before = self.task, self.pool, None
        while not self.is_final(point, size) and stages > 0 and self._may_stage(point, size):
            stages -= 1
            alike = quick and stages >= QUICK_STAGES - 2 and not task.thorough
            point, scores = yield from self.rank(point, norms=not alike)
            held = task.count(point.x)
            if before and not point.loss < before.loss * (1 - LEAST_FALL):
                return before
            before = point if held <= size else None
            if (
                held == size
                and pool.coherent is False
                and point.weakest > CLEAR * scores.max() ** 2 / 2
            ):
                return point._replace(clear=True)
            if held <= size and not scores.any():
                return point
            model = yield from self.fetch(point, scores, self._appetite(size, held))
            tries = self._tries(size) if pool.coherent and not quick else 0
            model, new = yield from self.choose(model, point, point, size, tries)
            if not held:
                self._first = self._follow(model, point, 1)
            self.prune(model, new, size)
            if np.array_equal(new.x.indices, point.x.indices) and point.exact:
                return point._replace(rival=new.rival)
            same = np.array_equal(new.x.indices, point.x.indices)
            point = yield from self.settle(new, size)
            if same or (quick and pool.coherent):
                break
        return point

    def _follow(self, model: Quadratic, point: Point, size: int) -> Point:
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

    def _path(self, best: Point) -> Steps[Point]:
        """The path of orthogonal matching pursuit, with longer steps if sums are short."""
        task, pool, k = self.task, self.pool, self.k
        if task.rough and self._first is None:
            return best
        point = self._first or Point(task.zero, task.baseline)
        while (held := task.count(point.x)) < k and not self.is_final(best, k):
            stages = int(min(self._sums_left(), STAGE_SUMS * (LONGEST_PATH - held))) // STAGE_SUMS
            needless = best.loss <= NEARLY_ALL * task.baseline and not pool.coherent
            if stages < 1 or self._bytes_left() <= 0 or (needless and not task.thorough):
                break
            stride = max(1, (k - held) // stages)
            point, scores = yield from self.rank(point, fine=True)
            count = THOROUGH_CANDIDATES if task.thorough else max(CANDIDATES, 2 * stride)
            model = yield from self.fetch(point, scores, count)
            model, new = yield from self.choose(
                model, point, best, k, self._tries(k) if held + stride >= k else 0
            )
            point = self._follow(model, point, held + stride)
            if task.count(point.x) == k:
                model, other = yield from self.choose(model, point, point, k)
                new = other if other.loss < new.loss else new
            self.prune(model, new, k, point, best)
            if new.loss < best.loss and not np.array_equal(new.x.indices, best.x.indices):
                best = yield from self.settle(new, k)
            if task.count(point.x) <= held:
                break
        return best

    def _improve(self, point: Point) -> Steps[Point]:
        return (yield from self._trade(point, self.k, math.inf))

    def _pass(self, best: Point) -> Steps[Point]:
        """Message passing, for a signal with too many entries for greedy choices."""
        task, pool, k = self.task, self.pool, self.k
        hard = 2 * k * math.log(max(task.n / max(k, 1), math.e)) >= HARD * task.rows
        if pool.coherent is not False or not hard or task.ridge or not task.selection.plain:
            return best
        for attempt in range(THOROUGH_PASSES if task.thorough else 1):
            sums = self._sums_left() - STAGE_SUMS * AFTER_PASSING
            strengths = yield from pass_messages(task, k, sums, self._bytes_left(), attempt)
            if strengths is None:
                break
            point = Point(task.zero, task.baseline)
            pool.keep(task.members(task.zero))
            model = yield from self.take(point, largest(strengths, k + k // 4))
            model, point = yield from self.choose(model, point, point, k)
            self.prune(model, point, k)
            point = yield from self.settle(point, k)
            point = yield from self._trade(point, k, AFTER_PASSING)
            best = point if point.loss < best.loss else best
            if self.is_final(best, k):
                break
        return best

    def _widen(self, best: Point) -> Steps[Point]:
        """Through larger supports and back, which leaves the reach of single swaps."""
        task, k = self.task, self.k
        if not task.thorough or task.rough:
            return best
        room = min(task.selection.choices, task.rows // 2, WIDEST)
        larger = {min(room, size) for size in (k + k // 4 + 1, k + k // 2 + 2, 2 * k + 2)}
        for size in sorted(size for size in larger if size > k):
            wide = yield from self._trade(best._replace(exact=False), size, math.inf)
            point = yield from self._trade(wide._replace(clear=False), k, math.inf)
            if point.loss < best.loss * (1 - LEAST_FALL):
                best = point
            if self.is_final(best, k):
                break
        return best
