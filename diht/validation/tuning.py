"""Choosing K and the ridge. Every fold, and the fit to all rows, runs `Tuner.solve` as its solver.

Each traces its path and waits for the others. The held-out losses then either call for larger K,
or settle the choice, which each fits exactly on its own rows.
"""

import functools
import itertools
import math
from dataclasses import dataclass, field

import numpy as np

from diht.solvers.newton import refit
from diht.solvers.robust import follow_residuals
from diht.solvers.survey import FEW_COLUMNS, centre_exactly
from diht.solvers.task import LEAST_TOLERANCE, Fit, Steps, Task, Update
from diht.status import Status
from diht.validation.path import Key, Path
from diht.validation.questions import Ridge
from diht.vectors import Array, SparseVector

RIDGES = (0.0, 0.003, 0.03, 0.1, 0.3, 1.0, 3.0)
MOST_RIDGE = 10  # times columns over rows: the best ridge for a signal a tenth of the noise
SMALL_RIDGE = 0.03  # those up to this are always tried
FIRST_STAGES = (4, 10, 20, 32)
STAGE_GROWTH = 1.5
EVERY_K = 12  # each K is tried up to this, and beyond it one in about K_GROWTH
K_GROWTH = 1.15
LARGEST_K = 400  # all folds' Gram blocks must fit in one message
ROWS_PER_ENTRY = 4 / 3  # with fewer, any columns fit
STILL_RISING = 0.9  # of the largest K tried: a choice beyond it calls for larger ones
AS_GOOD_K = 0.25  # standard errors of the difference, within which the smaller K is taken
AS_GOOD_RIDGE = 0.5  # and the stronger ridge
ROUNDING = 1e-8  # of the held-out loss of the worst trial with the least K
POLISHES = 5  # each gains about four digits, unless the columns are close to dependent
POLISHED = 0.1  # of the tolerance for the last step, and of the step before for each

# What a solver yields to wait for all the others. It never leaves this package.
PAUSE = Update(SparseVector.from_dense(np.zeros(0)))


@dataclass
class Tuning:
    """What was found for one column of b."""

    keys: list[Key] = field(default_factory=list)
    losses: dict[int, Array] = field(default_factory=dict)  # of each key, by fold
    ridges: list[float] = field(default_factory=list)  # those of the fit to all rows
    choice: Key | None = None

    def best(self) -> Key:
        """The smallest K that predicts about as well as the best, each with its safest ridge.

        With few rows, a weak ridge often wins by luck, and then predicts with too much confidence.
        """
        losses = np.array(list(self.losses.values()))
        ks = np.array([k for k, _ in self.keys])
        floor = ROUNDING * losses[:, ks == ks.min()].sum(axis=0).max()
        safest: list[int] = []
        for k in np.unique(ks):
            places = np.flatnonzero(ks == k)  # by rising ridge
            safest.append(places[_as_good(losses[:, places], AS_GOOD_RIDGE, 0.0)[-1]])
        return self.keys[safest[int(_as_good(losses[:, safest], AS_GOOD_K, floor)[0])]]


def _as_good(losses: Array, errors: float, floor: float) -> Array:
    """The columns of `losses`, which has a row for each fold, whose total is near the least."""
    excess = losses - losses[:, losses.sum(axis=0).argmin(), None]
    error = excess.std(axis=0) * len(losses) / math.sqrt(max(len(losses) - 1, 1))
    return np.flatnonzero(excess.sum(axis=0) <= errors * error + floor)


class Tuner:
    """`rows` is the fewest that any fold is fitted to."""

    def __init__(self, task: Task, rows: int) -> None:
        settings, selection = task.settings, task.selection
        # Huber's delta follows the residuals, so a first choice serves only to find it.
        passes = 1 + (task.loss.robust and not task.loss.delta)
        self._found = [[Tuning() for _ in range(passes)] for _ in range(task.columns)]
        self._k = settings.k if isinstance(settings.k, int) else None
        room = max(1, int(rows / ROWS_PER_ENTRY) - selection.fixed.size)
        self._most = self._k or min(selection.choices, room, LARGEST_K)
        useful = max(MOST_RIDGE * task.n / rows, SMALL_RIDGE)
        self._ridges = [ridge for ridge in RIDGES if ridge <= useful]
        if "ridge" not in settings.tuned:
            self._ridges = [settings.given_ridge]
        self._every = max(EVERY_K, task.n * (task.n <= FEW_COLUMNS))

    def outcome(self, column: int) -> Tuning:
        return self._found[column][-1]

    def solve(self, fold: int | None, task: Task, start: SparseVector, _: int) -> Steps[Fit]:
        """`fold` is None for the fit to all rows."""
        mark = f"tuned {task.column}"
        if mark in task.memory:  # Huber's delta has changed, which changes only the values
            return (yield from _fit_support(task, start))
        task.memory[mark] = True
        *pilots, tuning = self._found[task.column]
        for pilot in pilots:
            x = (yield from self._tune(fold, task, pilot)).x
            yield from follow_residuals(task, functools.partial(_fit_support, task), x)
        return (yield from self._tune(fold, task, tuning))

    def _tune(self, fold: int | None, task: Task, tuning: Tuning) -> Steps[Fit]:
        if task.ridge:
            task.tell(Ridge(0.0))
        path, stages = Path(task, self._ridges), self._first_stages()
        keys: list[Key] = []
        while True:
            ks = [k for k in self._ks(stages) if not keys or k > keys[-1][0]]
            more = [(k, ridge) for k in ks for ridge in range(len(self._ridges) if k else 1)]
            yield from path.extend(stages, ks)
            if fold is None:
                tuning.ridges = path.ridges
            else:
                losses = yield from path.held_out(more)
                tuning.losses[fold] = np.append(tuning.losses.get(fold, []), losses)
            tuning.keys = keys = keys + more
            yield PAUSE
            if tuning.choice:
                break
            stages = [min(self._most, math.ceil(STAGE_GROWTH * stages[-1]))]
        indices, x, hessian = path.point(tuning.choice)
        if ridge := path.ridges[tuning.choice[1]]:
            if task.free and task.n > FEW_COLUMNS:  # the ridge needs exact norms about the mean
                yield from centre_exactly(task, indices[indices < task.n])
                hessian = _centred(hessian, int(indices.argmax()))
            task.tell(Ridge(ridge))
        if task.loss.least_squares and (fit := (yield from _polish(task, indices, x, hessian))):
            yield from task.update(fit.x, fit.loss)
            return fit
        return (yield from _fit_support(task, x, np.sort(indices)))

    def decide(self) -> None:
        """Once all are waiting: settle the choice, unless larger K should be tried first."""
        for tuning in itertools.chain(*self._found):
            if tuning.keys and not tuning.choice:
                size = len(tuning.keys)  # a fold that has diverged has no say
                tuning.losses = {f: each for f, each in tuning.losses.items() if each.size == size}
                best, largest = tuning.best() if tuning.losses else tuning.keys[0], tuning.keys[-1]
                if largest[0] == self._most or best[0] < STILL_RISING * largest[0]:
                    tuning.choice = best

    def _first_stages(self) -> list[int]:
        stages = list(FIRST_STAGES)
        while self._k and stages[-1] < self._k:
            stages.append(math.ceil(STAGE_GROWTH * stages[-1]))
        return sorted({min(size, self._most) for size in stages})

    def _ks(self, stages: list[int]) -> list[int]:
        """Those that are tried, up to the last stage."""
        ks = list(range(min(self._every, stages[-1]) + 1))
        while (k := math.ceil(K_GROWTH * ks[-1])) * math.sqrt(K_GROWTH) < stages[-1]:
            ks.append(k)
        return [self._k] if self._k else sorted({*ks, stages[-1]})


def _centred(hessian: Array, intercept: int) -> Array:
    """The same Gram matrix, once the columns are exactly centred."""
    weight = hessian[intercept, intercept]
    centred: Array = hessian - np.outer(hessian[:, intercept], hessian[intercept]) / weight
    centred[intercept, intercept] = weight
    return centred


def _polish(task: Task, indices: Array, x: SparseVector, hessian: Array) -> Steps[Fit | None]:
    """Exact values from exact gradients alone; None if `hessian` is too coarse for that."""
    before = math.inf
    for _ in range(POLISHES if indices.size else 0):
        loss, gradient, _ = yield from task.block(x, indices, indices[:0])
        model = task.selection.quadratic(hessian, gradient, x.on(indices), loss, indices)
        values, loss = model.solve(list(range(indices.size)))
        x, (step, length) = SparseVector.of(indices, values), model.lengths(values)
        if step > POLISHED * before:
            break
        before = step
        if step <= POLISHED * max(task.tolerance, LEAST_TOLERANCE) * length:
            return Fit(x, loss=max(loss, 0.0))
    return None


def _fit_support(task: Task, x: SparseVector, indices: Array | None = None) -> Steps[Fit]:
    x, loss, settled = yield from refit(task, task.members(x) if indices is None else indices, x)
    yield from task.update(x, loss)
    return Fit(x, Status.CONVERGED if settled else Status.STALLED, loss)
