"""One fold's models for every K and ridge, from a pool of columns that grows in stages.

A stage ranks all columns by the residual of a guide, a fit of the size reached so far, and adds
the best to the pool. Forward selection within the pool then gives a model for each K and ridge.
Nothing here looks at a held-out row but `held_out`, whose answer no model uses.
"""

import math
from collections.abc import Sequence

import numpy as np

from diht.solvers.ranking import chance, scores
from diht.solvers.survey import FEW_COLUMNS
from diht.solvers.task import Steps, Task
from diht.validation import trials
from diht.validation.questions import Stiffness
from diht.validation.trials import Trial
from diht.vectors import Array, SparseVector, largest, narrow

CANDIDATES_PER_ENTRY = 2  # that a stage adds to the pool, for each entry by which K grows
FEWEST_CANDIDATES = 8
RANKING_NOISE = 0.15  # of an unrelated column's score; the pool has room for what that misplaces
GRAM_ERROR = 3e-7
LEAST_RIDGE = 1e-5  # keeps a Gram matrix with that error positive
LEAST_CURVED_RIDGE = 3e-4  # where a loss may have no minimum without one
MOST_GUIDE_RIDGE = 0.3  # with few rows, it lets columns that say the same thing share the work
GUIDE_STEPS = 3  # under a loss other than squares, in each stage
LAST_STEPS = 6  # and after the last

Key = tuple[int, int]  # K, and the ridge's place among those that are tried


class Path:
    """`ridges` are in units of the loss's curvature, unless there is just one."""

    def __init__(self, task: Task, ridges: Sequence[float]) -> None:
        self._task = task
        z = np.zeros(1) if task.offsets is None else task.offsets[task.column, None]
        curvatures = task.loss.weights(z, task.loss.expected(z), task.delta or 1.0)
        self._curvature = 1.0 if curvatures is None else float(curvatures[0].real)
        self._least = self._curvature * (
            LEAST_RIDGE if task.loss.least_squares else LEAST_CURVED_RIDGE
        )
        self.ridges = list(ridges)
        if len(ridges) > 1:
            unit = task.loss.curvature or self._curvature
            least = 0.0 if task.loss.curvature and not task.loss.labelled else LEAST_CURVED_RIDGE
            self.ridges = [unit * max(ridge, least) for ridge in ridges]
        self._indices: Array = np.zeros(0, np.intp)
        self._stiffness: Array = np.zeros(0)
        self._hessian: Array = np.zeros((0, 0), task.dtype)
        self._gradient: Array = np.zeros(0, task.dtype)
        self._units: Array = np.zeros(0)
        self._around, self._loss = task.zero, 0.0  # where the gradient was summed, and the loss
        self._guide, self._guide_loss, self._size = task.zero, 0.0, 0
        self._trials: dict[Key, Trial] = {}

    def point(self, key: Key) -> tuple[Array, SparseVector, Array]:
        """A trial's columns, its x, and about the Hessian on those columns."""
        trial = self._trials[key]
        indices = self._indices[trial.places]
        return indices, SparseVector.of(indices, trial.values), trial.hessian

    def held_out(self, keys: Sequence[Key]) -> Steps[Array]:
        chosen = [self._trials[key] for key in keys]
        return (yield from trials.held_out(self._task, self._indices, self._units, chosen))

    def extend(self, stages: Sequence[int], ks: Sequence[int]) -> Steps[None]:
        """Grow through the sizes in `stages`, and fit each of `ks` with each ridge."""
        task, squares, waiting = self._task, self._task.loss.least_squares, list(ks)
        if not self._indices.size:
            yield from self._begin()
        for size in stages:
            yield from self._widen((yield from self._candidates(size)))
            # Another loss's quadratic holds only near the guide, so each stage fits its own K.
            if not squares or size == stages[-1]:
                self._propose([k for k in waiting if k <= size])
                waiting = [k for k in waiting if k > size]
            yield from self._lead(size)
            yield from task.update(self._guide)
        for _ in range(LAST_STEPS):
            yield from self._refine()

    def _begin(self) -> Steps[None]:
        """Kept columns come first, so that the others are ranked by what those leave."""
        task = self._task
        if task.selection.fixed.size > task.free:
            yield from self._widen(task.selection.fixed)
            yield from self._lead(0)
        elif task.n > FEW_COLUMNS:
            known = task.column == 0 and task.baseline and not task.loss.robust
            self._guide_loss = task.baseline if known else (yield from task.value(task.zero))

    def _candidates(self, size: int) -> Steps[Array]:
        task = self._task
        wanted = max(FEWEST_CANDIDATES, CANDIDATES_PER_ENTRY * (size - self._size))
        if task.n <= max(FEW_COLUMNS, self._indices.size + wanted):
            return np.arange(task.size)
        noise = RANKING_NOISE * chance(task, self._curvature * self._guide_loss)
        _, ranks = yield from scores(task, self._guide, noise, self._guide_loss)
        ranks[self._indices] = 0
        best = largest(ranks, wanted)
        return np.union1d(best[ranks[best] > 0], task.selection.fixed)

    def _widen(self, candidates: Array) -> Steps[None]:
        """Take `candidates` into the pool, and sum the loss's quadratic around the guide."""
        task, new = self._task, np.setdiff1d(candidates, self._indices).astype(np.intp)
        if task.loss.least_squares and self._indices.size and not new.size:
            return
        both = np.concatenate([self._indices, new])
        held = self._indices.size if task.loss.least_squares else 0  # rows that are still true
        error = GRAM_ERROR * min(self._curvature, 1.0)
        asking: list[Steps[tuple[float, Array, Array]]] = [
            task.block(self._guide, both[:held], both[held:], error),
            _stiffness(task, new),
        ]
        (self._loss, self._gradient, rows), (_, stiffness, _) = yield from task.together(asking)
        upper = np.hstack([self._hessian[:held, :held], rows[:, :held].T.conj()])
        self._hessian, self._indices, self._around = np.vstack([upper, rows]), both, self._guide
        self._stiffness = np.concatenate([self._stiffness, stiffness])
        diagonal = self._hessian.diagonal().real[both.size - new.size :]
        squares = np.maximum(diagonal, self._curvature * stiffness)
        units = np.sqrt((task.baseline or 1.0) / np.where(squares > 0, squares, 1.0))
        self._units = np.concatenate([self._units, units])

    def _fit(self, ridge: float, ks: Sequence[int]) -> list[Trial]:
        """By forward selection on the quadratic."""
        task, x = self._task, self._around.on(self._indices)
        penalty = (ridge or self._least) * self._stiffness
        hessian = self._hessian + np.diag(penalty)
        loss = self._loss + float(penalty @ np.abs(x) ** 2) / 2
        model = task.selection.quadratic(
            hessian, self._gradient + penalty * x, x, loss, self._indices
        )
        fixed = np.flatnonzero(np.isin(self._indices, task.selection.fixed)).tolist()
        order = model.grow(max(ks) + len(fixed), fixed)
        always = len(set(order) & set(fixed))
        found = []
        for k in ks:
            places = sorted(order[: always + k])
            values, loss = model.solve(places)
            settled = task.loss.least_squares or not places
            found.append(
                Trial(
                    ridge or self._least,
                    places,
                    values[places],
                    hessian[np.ix_(places, places)],
                    settled,
                    loss if settled else np.inf,
                )
            )
        return found

    def _propose(self, ks: Sequence[int]) -> None:
        for number, ridge in enumerate(self.ridges if ks else ()):
            for k, trial in zip(ks, self._fit(ridge, ks), strict=True):
                self._trials[k, number] = trial

    def _lead(self, size: int) -> Steps[None]:
        """Fit the guide for the next stage."""
        (guide,) = self._fit(self._guide_ridge(size), [size])
        for _ in range(GUIDE_STEPS):
            yield from self._refine(guide)
        self._guide = SparseVector.of(self._indices[guide.places], guide.values)
        self._guide_loss, self._size = max(min(guide.loss, self._task.baseline), 0.0), size

    def _guide_ridge(self, size: int) -> float:
        """Large where chance explains much: a plain fit would then leave a residual of noise."""
        task = self._task
        if len(self.ridges) == 1 and self.ridges[0]:
            return self.ridges[0]
        by_chance = 2 * size * math.log(task.n) / task.rows
        ridge = MOST_GUIDE_RIDGE
        if task.loss.least_squares and task.baseline:
            # About the share of new rows' loss that a plain fit of this size would leave.
            left = self._fit(0.0, [size])[0].loss / task.baseline
            ridge = min(ridge, max(left, 0.0) * math.exp(min(by_chance, 10)))
        return max(self._curvature * ridge * min(1.0, by_chance), self._least)

    def _refine(self, *more: Trial) -> Steps[None]:
        everything = [*self._trials.values(), *more]
        yield from trials.refine(self._task, self._indices, self._units, everything)


def _stiffness(task: Task, indices: Array) -> Steps[tuple[float, Array, Array]]:
    total = yield from task.ask(task.zero, Stiffness(narrow(indices)))
    return 0.0, total.parts[0].values, indices
