"""All that a leader does where there are folds: deal, fit side by side, and score."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from diht.model import questions as q
from diht.model.model import Model
from diht.solvers.driver import drive
from diht.solvers.solution import Solution
from diht.solvers.task import Halt, Request, Solver, Steps, Task, Update
from diht.status import WITH_RESULT, Status
from diht.validation.dealing import Dealt, deal
from diht.validation.fills import find_gaps, refill
from diht.validation.questions import InFold
from diht.validation.scoring import score
from diht.validation.tuning import PAUSE, Tuner, Tuning
from diht.vectors import Array, SparseVector


class _Lane:
    """One fit among those that run side by side. `fold` is None for the fit to all rows."""

    def __init__(self, fold: int | None, task: Task, model: Model) -> None:
        self.fold, self.task, self.model = fold, task, model
        self.solved: list[Solution] = []
        self.deltas: dict[int, float | None] = {}  # Huber's, as each column of b left it
        self.ended = False

    def begin(self, solve: Solver, start: SparseVector, gapped: Array) -> None:
        def steps() -> Steps[None]:
            yield from refill(self.task, gapped)
            yield from drive(self.task, self.model, solve, start, self.solved)

        self._steps = steps()

    def advance(self, whole: Task) -> Steps[None]:
        """Until it ends or pauses. Only the fit to all rows shows its updates."""
        total = None
        while True:
            try:
                step, total = self._steps.send(total), None
            except (StopIteration, Halt):
                self.ended = True
                return
            if step is PAUSE:
                return
            if isinstance(step, Request):
                self.deltas[step.question.column] = step.question.delta
            if self.fold is None:
                total = yield step
            elif not isinstance(step, Update):
                want = InFold(step.question, self.fold)
                question = q.Question(whole.iteration, whole.column, None, whole.zero, want)
                total = yield step._replace(question=question)

    def x(self, column: int) -> SparseVector | None:
        found = self.solved[column : column + 1]
        return found[0].x if found and found[0].status in WITH_RESULT else None


def drive_with_folds(
    task: Task, model: Model, solve: Solver, start: SparseVector, solved: list[Solution]
) -> Steps[None]:
    """As `drive`, and each solution has its held-out scores."""
    if len(solved) == model.columns:
        return
    dealer = task.fork(model)  # its sums are not charged to any search
    dealer.iteration = task.iteration
    try:
        dealt = yield from deal(dealer)
        gapped = (yield from find_gaps(dealer)) if dealt.has_gaps else np.zeros(0, np.intp)
    except Halt:
        solved[:] = [Solution(Status.DIVERGED, model.zero, None, None, 0, None)]
        return
    whole = _Lane(None, task, model)
    folds = [
        _Lane(fold, task.fork(model.folds[fold]), model.folds[fold])
        for fold in np.flatnonzero(dealt.rows).tolist()
    ]
    tuner = Tuner(task, int(dealt.rows.sum() - dealt.rows.max())) if task.settings.tuned else None
    for lane in (whole, *folds):
        own = functools.partial(tuner.solve, lane.fold) if tuner else solve
        if lane is whole:
            lane.begin(own, model.zero if tuner else start, gapped[:0])
        else:  # `start` may have been fitted to the rows that this fold holds out
            lane.begin(own, model.zero, gapped)
    while running := [lane for lane in (whole, *folds) if not lane.ended]:
        yield from dealer.together([lane.advance(task) for lane in running])
        if tuner:
            tuner.decide()
    dealer.iteration, scored = task.iteration, []
    for column, solution in enumerate(whole.solved):
        dealer.column, dealer.delta = column, whole.deltas.get(column)
        tuning = tuner.outcome(column) if tuner else None
        scored.append((yield from _scored(dealer, solution, folds, tuning, dealt)))
    solved[:] = scored


def _scored(
    task: Task, solution: Solution, folds: Sequence[_Lane], tuning: Tuning | None, dealt: Dealt
) -> Steps[Solution]:
    """The solution with its ridge and scores. It has no scores if any fold has no fit."""
    ridge = tuning.ridges[tuning.choice[1]] if tuning and tuning.choice and tuning.ridges else None
    solution = dataclasses.replace(solution, ridge=ridge)
    fits = {lane.fold or 0: x for lane in folds if (x := lane.x(task.column)) is not None}
    untuned = tuning is not None and (ridge is None or tuning.losses.keys() != fits.keys())
    if len(fits) < len(folds) or solution.status not in WITH_RESULT or not solution.x or untuned:
        return solution
    try:
        ridge = task.settings.given_ridge if ridge is None else ridge
        by_label = tuple(dealt.counts.sum(axis=1).tolist()) if task.loss.labelled else ()
        scores = yield from score(task, solution.x, ridge, fits, tuning, by_label)
    except Halt:
        return solution
    return dataclasses.replace(solution, scores=scores)
