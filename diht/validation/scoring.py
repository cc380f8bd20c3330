"""Scoring the folds' finished fits on the rows that each held out."""

import dataclasses
import math
from collections.abc import Mapping, Sequence

import numpy as np

from diht.model import questions as q
from diht.model.model import Model
from diht.model.scores import Scores
from diht.solvers.solution import Solution
from diht.solvers.task import Steps, Task
from diht.validation import disclosure
from diht.validation.tuning import Tuning
from diht.vectors import Array, SparseVector, narrow
from diht_actors.member.adder import Share

WORST = -1e6  # a score below this says no more, and might not be finite


class Score(q.Want):
    """For each of `folds`, the held-out loss of its plain x, and those rows' loss at 0.

    With `by_agent`, the two follow for each agent, over all its rows.
    """

    folds: tuple[int, ...]
    points: tuple[SparseVector, ...]
    by_agent: bool

    ignores_x = True

    def fits(self, model: Model, x: SparseVector) -> bool:
        for point in self.points:
            point.check(model.size, model.dtype)
        known = all(0 <= fold < len(model.folds) for fold in self.folds)
        return known and len(self.points) == len(self.folds) <= len(model.folds)

    def answer(self, model: Model, x: SparseVector, column: int, delta: float) -> Share:
        b, losses = model.b[:, column], np.zeros((len(self.folds), 2))
        at_zero = model.loss.terms(model.offset(column), b, delta)
        for place, (number, point) in enumerate(zip(self.folds, self.points, strict=True)):
            fold, inner = model.folds[number], point.indices < model.n
            z = fold.rows.combine(point.indices[inner], point.values[inner])
            terms = model.loss.terms(z + point.values[~inner].sum(), b, delta)
            held = fold.held_out > 0
            losses[place] = [fold.held_out[held] @ each[held] for each in (terms, at_zero)]
        own = losses.sum(axis=0)
        model.own_losses = model.own_losses | {column: own}
        shown = disclosure.by_seat(model, own) if self.by_agent else np.zeros(0)
        return q.whole(q.exactly(losses), q.exactly(shown))


def score(
    task: Task,
    x: SparseVector,
    ridge: float,
    fits: Mapping[int, SparseVector],
    tuning: Tuning | None,
    by_label: tuple[int, ...],
) -> Steps[Scores]:
    """`x` is fitted to all rows, and `fits` has each fold's. All are in plain coordinates."""
    want = Score(tuple(fits), tuple(fits.values()), disclosure.shows_agents(task.settings))
    total = yield from task.ask(task.zero, want, closing=True)
    by_fold, by_agent = (part.values.reshape(-1, 2) for part in total.parts)
    losses, at_zero = by_fold.T
    explained, error = _explained(losses, at_zero)
    k = tuning.choice[0] if tuning and tuning.choice else task.count(x)
    path = {} if tuning is None else _path(tuning, list(fits), at_zero)
    path[k] = k, ridge, explained, error
    columns = np.unique(np.concatenate([fit.support for fit in fits.values()]))
    chosen = np.packbits([np.isin(columns, fit.indices) for fit in fits.values()], axis=1)
    table = np.array(sorted(path.values()), np.float64)
    return Scores(k, explained, error, table, narrow(columns), chosen, by_agent, by_label)


def with_own_scores(solutions: Sequence[Solution], model: Model) -> tuple[Solution, ...]:
    """Where agents keep their scores to themselves, an agent adds its own to what it was told."""
    shown = list(solutions)
    for column, solution in enumerate(solutions):
        scores, own = solution.scores, model.own_losses.get(column)
        if scores and not scores.losses.size and own is not None and np.isfinite(own).all():
            losses = np.full((model.seats, 2), -1.0)
            losses[model.seat] = own
            scores = dataclasses.replace(scores, losses=losses)
            shown[column] = dataclasses.replace(solution, scores=scores)
    return tuple(shown)


def _explained(losses: Array, at_zero: Array) -> tuple[float, float]:
    """One less the ratio of the sums, and its standard error with the folds as the sample."""
    whole, folds = float(at_zero.sum()), losses.size
    if not whole > 0:
        return 0.0, 0.0
    shares = losses.clip(max=(1 - WORST) * whole) / whole
    ratio = float(shares.sum())
    spread = float(np.std(shares - ratio * (at_zero / whole)))
    return 1 - ratio, spread * folds / math.sqrt(folds - 1)


def _path(
    tuning: Tuning, folds: list[int], at_zero: Array
) -> dict[int, tuple[int, float, float, float]]:
    """For each K, the ridge that did best, and how well."""
    losses = np.array([tuning.losses[fold] for fold in folds])
    path = {}
    for place in np.argsort(-losses.sum(axis=0), kind="stable"):  # the best is written last
        k, ridge = tuning.keys[place]
        path[k] = k, tuning.ridges[ridge], *_explained(losses[:, place], at_zero)
    return path
