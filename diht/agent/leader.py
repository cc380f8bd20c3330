"""The leader's part, for one epoch: it runs the solver, gets its sums, and decides the end."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from diht.agent.outcome import Began, Iterated, Progress
from diht.solvers.driver import drive
from diht.solvers.solution import Solution
from diht.solvers.task import Request, Task, Update
from diht.vectors import Array, narrow
from diht_actors.member.consensus import Consensus
from diht_actors.member.election import Membership
from diht_actors.member.ending import Scope
from diht_actors.member.tree import Share

if TYPE_CHECKING:
    from diht.agent.agent import Agent

_WORST_FIRST = ("diverged", "limit", "stalled", "converged")


class Leader:
    def __init__(self, agent: Agent, mandate: Membership, former: Leader | None) -> None:
        self._agent = agent
        self._mandate = mandate
        self.missing = tuple(sorted(agent.everyone.difference(mandate.members)))
        before = former._since if former else {}
        self._since: dict[int, float] = {id: before.get(id, agent.now) for id in self.missing}
        # Columns that were solved with other members' data are solved again.
        same = former is not None and former.missing == self.missing
        self._solved: list[Solution] = former._solved if former and same else []
        self._announced = 0
        self._next: float = former._next if former else -math.inf  # the pace outlasts a repair
        self._due = self._next

    def begin(self) -> None:
        agent, mandate, config = self._agent, self._mandate, self._agent.config
        if len(mandate.members) < config.quorum:
            agent.notice(f"only {name_some(mandate.members)} in reach; waiting for more")
            agent.soon(self._give_up, self._grace())
            return
        if self.missing:
            agent.notice(f"going on without {name_some(self.missing)}")
        start = config.start or agent.model.zero
        if mandate.baton and isinstance(mandate.baton.state, Progress):
            start = mandate.baton.state.x
        by_consensus = config.algorithm.collective == "consensus"
        self._task = Task(
            config.settings,
            agent.model,
            exact=not by_consensus,
            height=mandate.height,
            iteration=mandate.baton.rank if mandate.baton else 0,
            safe_lipschitz=self._largest_lipschitz if by_consensus else None,
            on_target=config.on_target,
        )
        # A run that was about to reach its limit still gets to finish in this epoch.
        if agent.model.columns == 1:
            self._task.iteration = min(self._task.iteration, config.settings.max_iterations - 1)
        self._steps = drive(self._task, agent.model, config.algorithm.solver, start, self._solved)
        self._resume(None)

    def _grace(self) -> float:
        """How much longer absent agents have before they count as missing."""
        since = max(self._since.values())
        return max(0.0, since + self._agent.partition_timeout - self._agent.now)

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
            self._due = self._next = self._agent.now + self._agent.config.settings.pace
            self._agent.emit(Began(iteration))

    def _report(self, update: Update) -> None:
        agent, task = self._agent, self._task
        if np.isfinite(update.x.values).all():
            agent.learn(task.iteration, task.column, update.x)
            agent.emit(Iterated(task.iteration, task.column, agent.latest_x()))

    def _request(self, request: Request) -> None:
        agent = self._agent
        iteration = self._task.iteration + 1
        if iteration > self._announced and agent.now < self._due:
            wait, self._due = self._due - agent.now, -math.inf
            agent.soon(lambda: self._request(request), wait)
            return
        if not request.closing:
            self._announce(iteration)
        question = request.question
        if request.exact or self._task.exact:
            if question.at is not None and question.at.same(agent.last_asked):
                question = dataclasses.replace(question, at=None)
            agent.tree.ask(question, self._resume)
            return
        steps = agent.config.settings.consensus_steps
        if steps == "paper":
            assert question.at is not None
            steps = math.ceil((question.iteration + question.at.norm() ** 2) / 2)
        self._consensus().average(question, None if steps == "auto" else steps, self._averaged)

    def _consensus(self) -> Consensus:
        consensus = self._agent.rounds.start(self._mandate.clocked)
        assert isinstance(consensus, Consensus)
        return consensus

    def _averaged(self, mean: Array) -> None:
        total = Share(len(self._mandate.members) * mean)
        self._resume(total if total.is_finite() else None)

    def _largest_lipschitz(self) -> float:
        return len(self._mandate.members) * self._consensus().peak

    def _conclude(self) -> None:
        status = next(s for s in _WORST_FIRST if any(one.status == s for one in self._solved))
        if status == "diverged":
            cause = "x grew without bound, or the loss is not finite"
            if not isinstance(self._agent.config.settings.lipschitz, str):
                cause += ". Use a larger --lipschitz, or auto"
            self._agent.fail(status, cause)
        elif self.missing:
            self._agent.soon(lambda: self._decide(status), self._grace())
        else:
            self._decide(status)

    def _decide(self, status: str) -> None:
        agent = self._agent
        if status == "converged" and self.missing:
            status = "partial"
        solutions = tuple(map(self._locate, self._solved))
        agent.ending.decide(agent.make_outcome(status, "", self.missing, solutions), Scope.BRIEF)

    def _locate(self, solution: Solution) -> Solution:
        order, x = self._agent.config.order, solution.x
        if order is None or x is None:
            return solution
        places = order[x.support[x.indices < order.size]]
        return dataclasses.replace(solution, places=narrow(places))

    def _give_up(self) -> None:
        agent, members = self._agent, self._mandate.members
        cause = (
            f"{len(members)} of {len(agent.everyone)} agents are in reach, and a result needs "
            f"{agent.config.quorum}. Out of reach: {name_some(self.missing)}"
        )
        agent.ending.decide(agent.make_outcome("no-quorum", cause, self.missing), Scope.LOCAL)


def name_some(ids: Sequence[int]) -> str:
    more = f" and {len(ids) - 12:,} more" if ids[12:] else ""
    return f"agent{'s' * (len(ids) > 1)} {', '.join(map(str, ids[:12]))}{more}"
