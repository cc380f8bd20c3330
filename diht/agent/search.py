"""The solver's work for one set of contributors and their data. It outlasts epochs.

A finished sum stays true for as long as those are the same. So after a repair the solver goes
on where it stood, and only the sum that was under way is asked for again.
"""

import copy
import dataclasses
from collections.abc import Callable, Mapping

import numpy as np

from diht.agent.cards import Card, data_key
from diht.agent.columns import Archive
from diht.agent.config import AgentConfig
from diht.agent.decision import check_solution
from diht.agent.outcome import Progress
from diht.model.model import Model
from diht.model.questions import Bundle, Question, Want
from diht.solvers.driver import drive
from diht.solvers.pursuit import pursuit
from diht.solvers.solution import Solution
from diht.solvers.task import Request, Task, Update
from diht.validation import drive_with_folds
from diht_actors import Message
from diht_actors.member.adder import Share
from diht_actors.member.waves import Checkpoint

MOST_SEARCHES = 8


class Recall(Message):
    """An epoch's first question, after the earlier ones that changed the agents' state."""

    earlier: tuple[Question, ...]
    question: Question


class Search:
    """`model` is its own. `solved` holds the columns of b that are known already."""

    def __init__(
        self,
        config: AgentConfig,
        model: Model,
        size: int,
        solved: list[Solution],
        checkpoint: Checkpoint | None,
    ) -> None:
        self.model, self.size, self.solved = model, size, solved
        self.archived = len(solved)
        self.earlier: list[Question] = []  # those that changed the agents' state
        self.pending: Request | None = None
        self.finished = False
        self.largest_lipschitz: Callable[[], float] = float  # the leader's, in each epoch
        by_consensus = config.algorithm.collective == "consensus"
        self.task = Task(
            config.settings,
            model,
            exact=not by_consensus,
            agents=size,
            safe_lipschitz=(lambda: self.largest_lipschitz()) if by_consensus else None,
            on_target=config.on_target,
        )
        start = (solved[-1].x if solved else config.start) or model.zero
        # Pursuit's support depends on where it starts, and must not depend on past faults.
        warm = config.algorithm.solver is not pursuit
        progress = checkpoint and checkpoint.rank and checkpoint.state
        if warm and isinstance(progress, Progress) and progress.column == len(solved):
            assert checkpoint is not None
            start, self.task.iteration = progress.x, checkpoint.rank
            if model.columns == 1:  # a run that was about to reach its limit gets to finish
                self.task.iteration = min(checkpoint.rank, config.settings.max_iterations - 1)
        driver = drive_with_folds if config.settings.fold_rule else drive
        self._steps = driver(self.task, model, config.algorithm.solver, start, solved)
        self._offset = 0
        self._own: Share | None = None

    @property
    def iteration(self) -> int:
        """As the agents count it, which includes the iterations of other searches."""
        return self.task.iteration + self._offset

    def catch_up(self, iteration: int) -> None:
        self._offset = max(self._offset, iteration - self.task.iteration)

    def question(self) -> Question:
        assert self.pending is not None
        question = self.pending.question
        if not self._offset:
            return question
        return dataclasses.replace(question, iteration=question.iteration + self._offset)

    def answer(self, question: Question) -> Share:
        """The leader's own share. Its model outlasts epochs, and must see each change once."""
        if not (isinstance(question.want, Want) and question.want.sets_state):
            return question.answer(self.model)
        self._own = self._own or question.answer(self.model)
        return copy.deepcopy(self._own)

    def advance(self, total: Share | None) -> Update | None:
        """Hand over the pending sum, if any. Runs until an update, a request or the end."""
        if self.pending:
            self.earlier += _setting_state(self.pending.question)
        self.pending = self._own = None
        try:
            with np.errstate(all="ignore"):  # what is not finite is reported as divergence
                step = self._steps.send(total)
        except StopIteration:
            self.finished = True
            return None
        if isinstance(step, Update):
            return step
        self.pending = step
        return None


def _setting_state(question: Question) -> list[Question]:
    """The parts of `question` that later answers depend on."""
    want = question.want
    if not (isinstance(want, Want) and want.sets_state):
        return []
    if not isinstance(want, Bundle):
        return [question]
    parts = [dataclasses.replace(one, at=one.at or question.at) for one in want.questions]
    return [found for one in parts for found in _setting_state(one)]


class Searches:
    """An agent's latest searches, and always the one with the most contributors."""

    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        self._kept: dict[bytes, Search] = {}

    def find(
        self,
        config: AgentConfig,
        model: Model,
        cards: Mapping[int, Card],
        checkpoint: Checkpoint | None,
    ) -> Search:
        """The search over these members' data: one that was begun before, or a new one."""
        if (search := self._kept.pop(key := data_key(cards), None)) is None:
            changed = any(card.news and card.news.changed for card in cards.values())
            solved = self._archive.solved(key, lambda solution: check_solution(solution, model))
            start = None if changed else checkpoint
            search = Search(config, copy.copy(model), len(cards), solved, start)
        if config.algorithm.agent is None:  # other agents have state that an epoch ends
            self._keep(key, search)
        if checkpoint:
            search.catch_up(checkpoint.rank)
        return search

    def _keep(self, key: bytes, search: Search) -> None:
        kept = self._kept
        kept[key] = search
        if len(kept) > MOST_SEARCHES:
            largest = max(reversed(kept), key=lambda key: kept[key].size)
            del kept[next(key for key in kept if key != largest)]
