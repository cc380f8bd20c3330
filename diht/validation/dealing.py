"""Dealing rows into folds.

Rows are dealt like cards, agent after agent, each agent's in an order drawn from the seed. The two
labels are dealt apart, so that every fold gets its share of both.
"""

from typing import NamedTuple

import numpy as np

from diht.errors import InputError
from diht.model import questions as q
from diht.model.model import Model
from diht.settings.fitting import MOST_FOLDS
from diht.solvers.survey import check_weight
from diht.solvers.task import Steps, Task, check_rows
from diht.validation import disclosure
from diht.validation.fills import RefilledRows
from diht.vectors import Array, SparseVector, narrow
from diht_actors.member.adder import Share

LABELS = 2  # without labels, every row counts as the first
UNEVEN = 0.25  # of a label's mean number of rows in a fold: a wider gap calls for a second deal


def _rows_by_label(model: Model) -> list[Array]:
    """A row of weight 0 is in no fold, as if it were not there."""
    used = model.weigh(np.ones(model.rows.count)) > 0
    positive = (model.b[:, 0].real > 0) & model.loss.labelled
    return [np.flatnonzero(used & ~positive), np.flatnonzero(used & positive)]


def _turns(seed: int, seats: int) -> Array:
    """Each agent's place in the order of dealing."""
    return np.random.default_rng(seed).permutation(seats)


def _counts(*parts: object) -> Share:
    return q.whole(*(q.rounded(np.ravel(np.asarray(one, np.float64)), 1.0) for one in parts))


class Deal(q.Want):
    """Make the folds. The answer counts each one's rows, the agents that hold any, and empty cells.

    `starts` has, for each agent and label, how many rows are dealt before its own. Without it, an
    agent takes all others to have as many as itself. If `joined`, it deals its two labels into
    adjacent folds, so that it reaches as many folds as it can.
    """

    folds: int | None  # None: one for each agent
    seed: int
    starts: Array | None
    joined: bool = False

    sets_state = True

    def fits(self, model: Model, x: SparseVector) -> bool:
        starts = self.starts
        if starts is not None and (starts.shape, starts.dtype.kind) != ((model.seats, LABELS), "u"):
            return False
        folds = model.seats if self.folds is None else self.folds
        return 2 <= folds <= MOST_FOLDS and self.seed >= 0 and not model.loss.opaque

    def answer(self, model: Model, x: SparseVector, column: int, delta: float) -> Share:
        folds, fold_of = self.folds or model.seats, np.full(model.rows.count, -1)
        random = np.random.default_rng([self.seed, model.seat])
        turn = _turns(self.seed, model.seats)[model.seat]
        by_label = _rows_by_label(model)
        meeting = int(turn) * sum(map(len, by_label))
        for label, rows in enumerate(by_label):
            start = turn * rows.size if self.starts is None else self.starts[model.seat, label]
            if self.joined:
                start = (-meeting if label else meeting) % folds
            dealt = int(start % np.uint64(folds)) + random.permutation(rows.size)
            # The labels go round in opposite ways, so that their remainders fall in other folds.
            fold_of[rows] = (~dealt if label else dealt) % folds if self.folds else model.seat
        refilled = RefilledRows(model.rows.A, model.gaps) if model.gaps else None
        model.hold_out(fold_of, folds, refilled)
        counts = np.bincount(fold_of[fold_of >= 0], minlength=folds)
        return _counts(counts, counts > 0, sum(map(len, model.gaps.values())))


class Positives(q.Want):
    """Each fold's number of rows with the positive label."""

    ignores_x = True

    def answer(self, model: Model, x: SparseVector, column: int, delta: float) -> Share:
        _, rows = _rows_by_label(model)
        return _counts([np.count_nonzero(fold.held_out[rows]) for fold in model.folds])


class Census(q.Want):
    """For each agent, its rows of each label."""

    ignores_x = True

    def answer(self, model: Model, x: SparseVector, column: int, delta: float) -> Share:
        return _counts(disclosure.by_seat(model, [rows.size for rows in _rows_by_label(model)]))


QUESTIONS = (Deal, Positives, Census)


class Dealt(NamedTuple):
    counts: Array  # of rows, by label and fold
    has_gaps: bool  # whether any agent has empty cells

    @property
    def rows(self) -> Array:
        rows: Array = self.counts.sum(axis=0)
        return rows

    @property
    def is_even(self) -> bool:
        gaps = self.counts.max(axis=1) - self.counts.min(axis=1)
        return bool((gaps <= np.maximum(1, UNEVEN * self.counts.mean(axis=1))).all())


def deal(task: Task) -> Steps[Dealt]:
    """The first deal needs no agent's own count. Where it is uneven, a second one uses them."""
    settings = task.settings
    folds = settings.fold_rule if isinstance(settings.fold_rule, int) else None
    dealt = yield from _deal(task, Deal(folds, settings.seed, None))
    if folds and disclosure.shows_agents(settings) and not (dealt.is_even and dealt.rows.all()):
        counts = (yield from _count(task, Census()))[0].reshape(-1, LABELS)
        order = np.argsort(_turns(settings.seed, len(counts)))
        starts = np.empty_like(counts)
        starts[order] = (np.cumsum(counts[order], axis=0) - counts[order]) % folds
        dealt = yield from _deal(task, Deal(folds, settings.seed, narrow(starts)))
    _check(task, dealt, folds)
    return dealt


def _deal(task: Task, want: Deal) -> Steps[Dealt]:
    rows, holders, (empty_cells,) = yield from _count(task, want)
    total = int(check_weight(rows.sum()))
    if want.folds and want.folds > total:
        raise InputError(
            f"There are {want.folds} folds, but only {total:,} row{'s' * (total > 1)} to deal into "
            f"them. {f'Give --folds {total} or fewer' if total > 1 else 'One sample is too few'}."
        )
    short = disclosure.lacks_agents(task.settings, holders, task.agents)
    if short and task.loss.labelled and not want.joined:
        return (yield from _deal(task, Deal(want.folds, want.seed, None, joined=True)))
    disclosure.check_folds(task.settings, rows, holders, task.agents)
    positives = (yield from _count(task, Positives()))[0] if task.loss.labelled else 0 * rows
    return Dealt(np.array([rows - positives, positives]), bool(empty_cells))


def _count(task: Task, want: q.Want) -> Steps[list[Array]]:
    total = yield from task.ask(task.zero, want, closing=True)
    for part in total.parts:
        check_rows(np.abs(part.values).sum())
    return [np.rint(part.values).astype(np.int64) for part in total.parts]


def _check(task: Task, dealt: Dealt, folds: int | None) -> None:
    if np.count_nonzero(dealt.rows) < 2:
        raise InputError(
            "All rows are in one fold, so none would be left to fit. "
            "Give a number of folds, or more agents with rows."
        )
    for label, among in enumerate(dealt.counts if task.loss.labelled else ()):
        if np.count_nonzero(among) < 2:
            labels, rows = task.settings.labels, int(among.sum())
            name = (
                f"the label {str(labels[label]).removesuffix('.0')}"
                if labels
                else "one of the labels"
            )
            place = f"all {rows:,} rows with {name} are " + (
                "in one fold. Try another --seed"
                if folds
                else "at one agent. Give --folds a number"
            )
            few = f"{'only one' if rows else 'no'} row has {name}. Leave out the folds"
            raise InputError(
                f"Each fold's fit needs both labels, but {place if rows > 1 else few}."
            )
