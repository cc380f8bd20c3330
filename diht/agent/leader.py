"""The leader's part, for one epoch: it runs the solver, gets its sums, and decides the end."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from diht.agent.config import AgentConfig
from diht.agent.outcome import Began, Iterated, Progress
from diht.model.model import Model
from diht.model.questions import Question
from diht.solvers.driver import drive
from diht.solvers.solution import Solution
from diht.solvers.task import Request, Task, Update
from diht.status import Status
from diht.vectors import Array, SparseVector, narrow
from diht_actors.member.adder import Share
from diht_actors.member.consensus import Consensus
from diht_actors.member.election import Membership
from diht_actors.member.ending import Scope

_WORST_FIRST = (Status.DIVERGED, Status.LIMIT, Status.STALLED, Status.CONVERGED)


class LeaderEvents(Protocol):
    @property
    def now(self) -> float: ...
    def soon(self, work: Callable[[], object], seconds: float) -> object: ...
    def emit(self, event: object) -> None: ...
    def notice(self, text: str) -> None: ...
    def learn(self, iteration: int, column: int, x: SparseVector) -> None: ...
    def latest_x(self) -> SparseVector: ...
    def ask_all(self, question: Question, then: Callable[[Share | None], object]) -> None: ...
    def consensus(self, clocked: bool) -> Consensus: ...
    def fail(self, status: str, cause: str) -> None: ...
    def decide(
        self, status: str, cause: str, scope: Scope, solutions: tuple[Solution, ...] = ()
    ) -> None: ...


class Leader:
    def __init__(
        self,
        events: LeaderEvents,
        config: AgentConfig,
        model: Model,
        membership: Membership,
        former: "Leader | None",
    ) -> None:
        self._events, self._config, self._model = events, config, model
        self._membership = membership
        self.missing = tuple(sorted(config.everyone.difference(membership.members)))
        before = former._since if former else {}
        self._since: dict[int, float] = {id: before.get(id, events.now) for id in self.missing}
        # Columns that were solved with other members' data are solved again.
        same = former is not None and former.missing == self.missing
        self._solved: list[Solution] = former._solved if former and same else []
        self._announced = 0
        self._next: float = former._next if former else -math.inf  # the pace outlasts a repair
        self._due = self._next

    def begin(self) -> None:
        events, membership, config = self._events, self._membership, self._config
        if len(membership.members) < config.quorum:
            events.notice(f"only {name_some(membership.members)} in reach; waiting for more")
            events.soon(self._give_up, self._grace())
            return
        if self.missing:
            events.notice(f"going on without {name_some(self.missing)}")
        start = config.start or self._model.zero
        if membership.checkpoint and isinstance(membership.checkpoint.state, Progress):
            start = membership.checkpoint.state.x
        by_consensus = config.algorithm.collective == "consensus"
        self._task = Task(
            config.settings,
            self._model,
            exact=not by_consensus,
            agents=len(membership.members),
            iteration=membership.checkpoint.rank if membership.checkpoint else 0,
            safe_lipschitz=self._largest_lipschitz if by_consensus else None,
            on_target=config.on_target,
        )
        # A run that was about to reach its limit still gets to finish in this epoch.
        if self._model.columns == 1:
            self._task.iteration = min(self._task.iteration, config.settings.max_iterations - 1)
        self._steps = drive(self._task, self._model, config.algorithm.solver, start, self._solved)
        self._resume(None)

    def _grace(self) -> float:
        """How much longer absent agents have before they count as missing."""
        since = max(self._since.values())
        return max(0.0, since + self._config.timing.partition_timeout - self._events.now)

    def _resume(self, value: Share | None) -> None:
        while True:
            try:
                with np.errstate(all="ignore"):  # what is not finite is reported as divergence
                    step = self._steps.send(value)
            except StopIteration:
                self._conclude()
                return
            if isinstance(step, Request):
                self._request(step)
                return
            self._announce(self._task.iteration)
            self._report(step)
            value = None

    def _announce(self, iteration: int) -> None:
        if iteration > self._announced:
            self._announced = iteration
            self._due = self._next = self._events.now + self._config.settings.pace
            self._events.emit(Began(iteration))

    def _report(self, update: Update) -> None:
        events, task = self._events, self._task
        if np.isfinite(update.x.values).all():
            events.learn(task.iteration, task.column, update.x)
            events.emit(Iterated(task.iteration, task.column, events.latest_x()))

    def _request(self, request: Request) -> None:
        events = self._events
        iteration = self._task.iteration + 1
        if iteration > self._announced and events.now < self._due:
            wait, self._due = self._due - events.now, -math.inf
            events.soon(lambda: self._request(request), wait)
            return
        if not request.closing:
            self._announce(iteration)
        question = request.question
        if request.exact or self._task.exact:
            events.ask_all(question, self._resume)
            return
        steps = self._config.settings.consensus_steps
        if steps == "paper":
            assert question.at is not None
            steps = math.ceil((question.iteration + question.at.norm() ** 2) / 2)
        self._consensus().average(question, None if steps == "auto" else steps, self._averaged)

    def _consensus(self) -> Consensus:
        return self._events.consensus(self._membership.clocked)

    def _averaged(self, mean: Array) -> None:
        total = Share(len(self._membership.members) * mean)
        self._resume(total if total.is_finite() else None)

    def _largest_lipschitz(self) -> float:
        return len(self._membership.members) * self._consensus().peak

    def _conclude(self) -> None:
        status = next(s for s in _WORST_FIRST if any(one.status == s for one in self._solved))
        if status == Status.DIVERGED:
            cause = "x grew without bound, or the loss is not finite"
            if not isinstance(self._config.settings.lipschitz, str):
                cause += ". Use a larger --lipschitz, or auto"
            self._events.fail(status, cause)
        elif self.missing:
            self._events.soon(lambda: self._decide(status), self._grace())
        else:
            self._decide(status)

    def _decide(self, status: str) -> None:
        events = self._events
        if status == Status.CONVERGED and self.missing:
            status = Status.PARTIAL
        solutions = tuple(map(self._locate, self._solved))
        events.decide(status, "", Scope.ABRIDGED, solutions)

    def _locate(self, solution: Solution) -> Solution:
        order, x = self._config.order, solution.x
        if order is None or x is None:
            return solution
        places = order[x.support[x.indices < order.size]]
        return dataclasses.replace(solution, places=narrow(places))

    def _give_up(self) -> None:
        events, members, config = self._events, self._membership.members, self._config
        cause = (
            f"{len(members)} of {len(config.everyone)} agents are in reach, and a result needs "
            f"{config.quorum}. Out of reach: {name_some(self.missing)}"
        )
        events.decide(Status.NO_QUORUM, cause, Scope.LOCAL)


def name_some(ids: Sequence[int]) -> str:
    more = f" and {len(ids) - 12:,} more" if ids[12:] else ""
    return f"agent{'s' * (len(ids) > 1)} {', '.join(map(str, ids[:12]))}{more}"
