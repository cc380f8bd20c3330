"""Pursuit: a coarse gradient names candidates, and small sums over them give the answer.

Each round sums one gradient, at about a byte an entry, and takes its largest entries as
candidates. Their rows of the Gram matrix follow, at two bytes. The leader keeps those, and picks
the best K of the pool by itself. One exact K × K sum at the end makes the values exact.

Where the choice is not clear-cut, as with correlated columns or too few rows, it goes on with
exact Gram entries: along the path of orthogonal matching pursuit, and through larger supports.
"""

import math

import numpy as np

from diht.solvers.newton import newton_pursuit
from diht.solvers.subset import Quadratic
from diht.solvers.task import Fit, Steps, Task
from diht.vectors import Array, SparseVector, largest

ONE_BYTE = 0.07  # relative steps of the rounding
TWO_BYTES = 4e-4
WELL_POSED = 0.02  # the least pivot for which two bytes of the Gram matrix are enough
INCOHERENT = 0.4
CLEAR = 6  # the weakest member must be worth this many times the best outsider
PERFECT = 1e-22  # of the loss at 0
NEARLY = 1e-6  # of the loss before the step: as perfect as a coarse Gram matrix can show
PATH_STEPS = 64
WIDEST = 1000  # support, whose Gram block must fit in a message


def pursuit(task: Task, start: SparseVector, k: int) -> Steps[Fit]:
    if not task.loss.least_squares:
        return (yield from newton_pursuit(task, start, k))
    search = _Search(task, task.memory.setdefault("pool", _Pool(task)), k)
    x, loss = yield from search.descend(start, k)
    if not (task.rough or search.clear or search.is_perfect(loss)):
        # One-byte rounding depends on the tree, so its fit is kept only if it is far better.
        # That way the answer is the same on any graph.
        other, other_loss = yield from search.widen(start, k)
        if other_loss < 2 * loss:
            x, loss = other, other_loss
    loss = max(loss, 0.0)
    if task.x is not x:
        yield from task.update(x, loss)
    return Fit(x, loss=loss)


class _Pool:
    """Columns whose Gram matrix the leader holds. It outlives a solve, and b's column."""

    def __init__(self, task: Task) -> None:
        self.indices: Array = np.zeros(0, np.intp)
        self.gram: Array = np.zeros((0, 0), task.dtype)
        self.exact = True  # whether every entry held is
        self.careful = False  # whether every entry from now on must be
        self.coherence = 0.0
        self._task = task

    def keep(self, indices: Array) -> None:
        kept = np.flatnonzero(np.isin(self.indices, indices))
        self.indices, self.gram = self.indices[kept], self.gram[np.ix_(kept, kept)]
        self.exact |= not kept.size

    def places(self, indices: Array) -> list[int]:
        places: list[int] = np.flatnonzero(np.isin(self.indices, indices)).tolist()
        return places

    def model(self, x: SparseVector, more: Array, exact: bool = False) -> Steps[Quadratic]:
        """The loss around x, over the pool, which first takes in x's support and `more`."""
        task, exact = self._task, exact or self.careful
        wanted = np.union1d(task.members(x), more).astype(np.intp)
        if exact and not self.exact:
            self.keep(wanted[:0])
        order = np.argsort(self.indices)
        old, new = self.indices[order], np.setdiff1d(wanted, self.indices)
        loss, gradient, rows = yield from task.block(x, old, new, 0.0 if exact else TWO_BYTES)
        self.exact &= exact or not new.size
        self.indices = np.concatenate([old, new])
        upper = np.hstack([self.gram[np.ix_(order, order)], rows[:, : old.size].T.conj()])
        self.gram = np.vstack([upper, rows])
        fixed = self.places(np.arange(task.n, task.size))
        model = Quadratic(self.gram, gradient, x.on(self.indices), loss, fixed)
        self.coherence = max(self.coherence, np.abs(np.tril(model.H, -1)).max(initial=0))
        return model


class _Search:
    def __init__(self, task: Task, pool: _Pool, k: int) -> None:
        self.clear = False  # whether the latest fit left no doubt about its support
        self._task, self._pool, self._k = task, pool, k
        self._weakest = 0.0  # what dropping the least useful member of the latest fit would cost
        self._best = math.inf

    def is_perfect(self, loss: float) -> bool:
        return loss <= PERFECT * self._task.baseline

    def _fit(self, model: Quadratic, subset: list[int]) -> tuple[SparseVector, float]:
        """The least-squares fit on `subset`, without members that only rounding put there."""
        costs = model.costs(subset)
        useful = costs > 1e-28 * self._task.baseline
        subset = [place for place, keep in zip(subset, useful, strict=True) if keep]
        self._weakest = float(costs.min(initial=math.inf))
        z, loss = model.solve(subset)
        return SparseVector.of(self._pool.indices[subset], z[subset]), loss

    def _announce(self, x: SparseVector, loss: float) -> Steps[None]:
        """Only the best fit of the wanted size so far is an iterate."""
        if self._task.count(x) <= self._k and loss < self._best:
            self._best = loss
            yield from self._task.update(x)

    def _polish(self, x: SparseVector) -> Steps[tuple[SparseVector, float]]:
        """Exact values on x's support."""
        task, pool = self._task, self._pool
        for _ in range(5):
            pool.keep(task.members(x))
            model = yield from pool.model(x, x.support, exact=True)
            subset = model.grow(len(pool.indices))
            before, (x, loss) = x, self._fit(model, subset)
            # Rounding leaves a share of the step behind, the more the nearer to dependence.
            blur = 1e-15 / max(model.least_pivot, 1e-12) ** 2
            fall = model.loss - loss
            sure = blur * x.distance(before) <= 1e-3 * task.tolerance * x.norm()
            if sure and (self.is_perfect(loss + 2e-15 * fall) or loss > 1e-12 * fall):
                break
        return x, loss

    def descend(self, x: SparseVector, size: int) -> Steps[tuple[SparseVector, float]]:
        """Trade members for better candidates until none is. The result is exact."""
        task, pool = self._task, self._pool
        self._weakest, self.clear = 0.0, False
        polished, loss, record = False, math.inf, math.inf
        if task.count(x):
            x, loss = yield from self._polish(x)
            polished = True
        while not (polished and self.is_perfect(loss) and task.count(x) <= size):
            measured, scores = yield from task.scores(x, TWO_BYTES if pool.careful else ONE_BYTE)
            if task.count(x) <= size:
                if not measured < record * (1 - 1e-9):
                    break
                record = measured
            scores[task.members(x)] = 0
            full = task.count(x) == size and pool.coherence < INCOHERENT
            self.clear = full and self._weakest > CLEAR * scores.max() ** 2 / 2
            if self.clear or (not scores.any() and task.count(x) <= size and polished):
                break
            scores[pool.indices] = 0
            candidates = largest(scores, self._appetite(size, task.count(x)))
            model, subset, spare = yield from self._choose(
                x, candidates[scores[candidates] > 0], size
            )
            before, (x, loss), polished = x, self._fit(model, subset), False
            pool.keep(pool.indices[subset + spare[: size // 4]])
            if np.array_equal(x.indices, before.indices):
                break
            yield from self._announce(x, loss)
            if loss <= NEARLY * model.loss:
                x, loss = yield from self._polish(x)
                polished = True
        if not polished:
            x, loss = yield from self._polish(x)
        return x, loss

    def _appetite(self, size: int, held: int) -> int:
        """How many candidates to fetch. Each costs a row of the Gram matrix."""
        if self._pool.careful:
            return max(2 * size, 32)
        wanted = max(size + size // 2, 12) if not held else max(size - held, 3 * size // 4, 8)
        if held == size and self._task.column:  # a signal that is being tracked changes little
            wanted = max(4, size // 4)
        return wanted

    def _choose(
        self, x: SparseVector, candidates: Array, size: int
    ) -> Steps[tuple[Quadratic, list[int], list[int]]]:
        task, pool = self._task, self._pool
        while True:
            model = yield from pool.model(x, candidates)
            rank = max(task.count(x) + task.free, 3 * task.rows // 4)
            current = pool.places(x.support)
            if not pool.exact:
                model.grow(max(rank, size + task.free), current)
            if pool.exact or model.least_pivot >= WELL_POSED:
                return model, *model.best(size + task.free, current, rank)
            pool.careful, candidates = True, pool.indices

    def widen(self, start: SparseVector, k: int) -> Steps[tuple[SparseVector, float]]:
        """Begin again with finer sums, try several ways in, and keep the best fit."""
        task, pool = self._task, self._pool
        pool.careful = True
        pool.keep(pool.indices[:0])
        best, least = yield from self.descend(start, k)
        room = min(task.n, task.rows // 2, WIDEST)
        larger = {min(room, size) for size in (k + k // 4 + 1, k + k // 2 + 2, 2 * k + 2)}
        for size in (k, *sorted(size for size in larger if size > k)):
            if self.is_perfect(least) or self.clear:
                break
            if size == k:
                x = yield from self._greedy_path(k)
            else:
                x, _ = yield from self.descend(best, size)
            x, loss = yield from self.descend(x, k)
            self.clear &= loss <= least
            if loss < least * (1 - 1e-9):
                best, least = x, loss
        return best, least

    def _greedy_path(self, k: int) -> Steps[SparseVector]:
        """Orthogonal matching pursuit; beyond PATH_STEPS columns, several at a time."""
        task, pool = self._task, self._pool
        x, stride = SparseVector(task.x.indices[:0], task.x.values[:0]), -(-k // PATH_STEPS)
        while (held := task.count(x)) < k:
            _, scores = yield from task.scores(x, TWO_BYTES)
            scores[task.members(x)] = 0
            pool.keep(task.members(x))
            # Exact sums settle the order among the few that rounding leaves in doubt.
            candidates = largest(scores, stride + 3)
            model = yield from pool.model(x, candidates[scores[candidates] > 0])
            current = pool.places(task.members(x))
            pulls = np.abs(model.g)
            pulls[current] = 0
            wanted = current + largest(pulls, min(stride, k - held)).tolist()
            x, loss = self._fit(model, model.grow(len(set(wanted)), wanted))
            if task.count(x) <= held or self.is_perfect(loss):
                break
        return x
