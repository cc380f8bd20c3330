"""The leader's part, for one epoch: it gets the search its sums, and decides the end."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Protocol

import numpy as np

from diht.agent.averaging import Seed, mixed_want
from diht.agent.cards import SET_ASIDE, UNSEEN, Card, data_key, explain
from diht.agent.config import AgentConfig
from diht.agent.outcome import Absence, Began, Iterated
from diht.agent.search import Search
from diht.errors import InputError
from diht.model.questions import Gradient, Question, Totals
from diht.solvers.sizes import Bound
from diht.solvers.solution import Solution
from diht.status import Status
from diht.vectors import Array, SparseVector, narrow
from diht_actors.member.adder import Share
from diht_actors.member.consensus import Consensus
from diht_actors.member.ending import Scope

_WORST_FIRST = (Status.DIVERGED, Status.LIMIT, Status.STALLED, Status.CONVERGED)
MOST_NAMED = 12  # agents in one sentence
FORGIVEN = 0.5  # seconds of an agent's absence, for each second that it is back
LAST_CHANCE = 3  # partition timeouts, to outlast the second bar on an agent that a quorum needs

Then = Callable[[Share | None], object]


class LeaderEvents(Protocol):
    @property
    def now(self) -> float: ...
    def soon(self, work: Callable[[], object], seconds: float) -> object: ...
    def emit(self, event: object) -> None: ...
    def notice(self, text: str) -> None: ...
    def learn(self, iteration: int, column: int, x: SparseVector) -> None: ...
    def latest_x(self) -> SparseVector: ...
    def ask_all(
        self, question: Question, then: Then, earlier: Sequence[Question], bounds: Sequence[Bound]
    ) -> None: ...
    def consensus(self) -> Consensus: ...
    def archive(self, key: bytes, column: int, solution: Solution) -> None: ...
    def fail(self, status: str, cause: str) -> None: ...
    def decide(
        self, status: str, cause: str, scope: Scope, solutions: tuple[Solution, ...] = ()
    ) -> None: ...


class Leader:
    def __init__(
        self,
        events: LeaderEvents,
        config: AgentConfig,
        cards: Mapping[int, Card],
        former: "Leader | None",
    ) -> None:
        self.cards, self.key = cards, data_key(cards)
        self.missing = tuple(sorted(config.everyone.difference(cards)))
        sightings = [one for card in cards.values() if card.news for one in card.news.sightings]
        self.reasons = explain(self.missing, sightings)
        self._barred = any(one.telling == SET_ASIDE and one.id not in cards for one in sightings)
        self._events, self._config = events, config
        self._elected = events.now
        self._absences: dict[int, float] = former._absences_now() if former else {}
        self._short_since = math.inf  # of a quorum, whoever has come and gone meanwhile
        if len(cards) < config.quorum:
            self._short_since = min(events.now, former._short_since if former else math.inf)
        self._announced = 0
        self._next: float = former._next if former else -math.inf  # the pace outlasts a repair
        self._due = self._next

    def _absences_now(self) -> dict[int, float]:
        """The seconds for which each agent has been away, less some of those it has been back."""
        lasted = self._events.now - self._elected
        back = {id: away - FORGIVEN * lasted for id, away in self._absences.items()}
        away = {id: self._absences.get(id, 0.0) + lasted for id in self.missing}
        limit = self._config.timing.partition_timeout
        return {id: min(seconds, limit) for id, seconds in (back | away).items() if seconds > 0}

    def wait_for_quorum(self) -> None:
        self._events.notice(f"only {name_some(list(self.cards))} in reach; waiting for more")
        wait = self._config.timing.partition_timeout * (LAST_CHANCE if self._barred else 1)
        self._events.soon(self._give_up, max(0.0, self._short_since + wait - self._events.now))

    def begin(self, search: Search) -> None:
        if self.missing:
            self._events.notice(f"going on without {name_some(self.missing)}{self._why()}")
        self.search, self._earlier = search, tuple(search.earlier)
        self._unseeded = search.task.iteration > 0
        search.largest_lipschitz = lambda: len(self.cards) * self._events.consensus().peak
        if search.pending:
            self._request()
        else:
            self._resume(None)

    def _grace(self) -> float:
        """How much longer absent agents have before they count as missing."""
        absences = self._absences_now()
        least = min(absences.get(id, 0.0) for id in self.missing)
        return max(0.0, self._config.timing.partition_timeout - least)

    def _resume(self, total: Share | None) -> None:
        events, search = self._events, self.search
        try:
            while not search.finished and (update := search.advance(total)):
                self._announce(search.iteration)
                if np.isfinite(update.x.values).all():
                    events.learn(search.iteration, search.task.column, update.x)
                    events.emit(Iterated(search.iteration, search.task.column, events.latest_x()))
                total = None
        except InputError as error:
            events.fail(Status.REFUSED, str(error))
            return
        if search.finished:
            self._conclude()
            return
        for column in range(search.archived, len(search.solved)):
            events.archive(self.key, column, search.solved[column])
            search.archived = column + 1
        self._request()

    def _announce(self, iteration: int) -> None:
        if iteration > self._announced:
            self._announced = iteration
            self._due = self._next = self._events.now + self._config.settings.pace
            self._events.emit(Began(iteration))

    def _request(self) -> None:
        events, search, request = self._events, self.search, self.search.pending
        assert request is not None
        iteration = search.iteration + 1
        if iteration > self._announced and events.now < self._due:
            wait, self._due = self._due - events.now, -math.inf
            events.soon(self._request, wait)
            return
        if not request.closing:
            self._announce(iteration)
        question, mixed = search.question(), mixed_want(self._config.settings)
        # Consensus mixes one kind of answer. A Slope holds a Gradient, but not the other way round.
        if request.exact or search.task.exact or type(question.want) not in (type(mixed), Gradient):
            self._ask(question, self._resume, request.bounds)
        else:
            self._average(dataclasses.replace(question, want=mixed))

    def _ask(self, question: Question, then: Then, bounds: Sequence[Bound] = ()) -> None:
        earlier, self._earlier = self._earlier, ()
        self._events.ask_all(question, then, earlier, bounds)

    def _average(self, question: Question) -> None:
        steps = self._config.settings.consensus_steps

        def then(total: Share | None) -> None:
            if total is None:
                self._resume(None)
            else:
                self._average(question)

        def seed(total: Share | None) -> None:
            if total is None:
                then(None)
            else:
                mean = total.exact / len(self.cards)
                self._ask(dataclasses.replace(question, want=Seed(mean)), then)

        if steps == "auto" and self._unseeded:
            self._unseeded = False
            self._ask(question, seed)
        elif self._earlier:  # only the tree can carry them
            self._ask(dataclasses.replace(question, want=Totals()), then)
        else:
            if steps == "paper":
                assert question.at is not None
                steps = math.ceil((self.search.task.iteration + question.at.norm() ** 2) / 2)
            rounds = None if steps == "auto" else steps
            self._events.consensus().average(question, rounds, self._averaged)

    def _averaged(self, mean: Array) -> None:
        if self.search.pending and type(self.search.pending.question.want) is Gradient:
            mean = mean[-self.search.model.size :]
        total = Share(len(self.cards) * mean)
        self._resume(total if total.is_finite() else None)

    def _conclude(self) -> None:
        solved = self.search.solved
        status = next(s for s in _WORST_FIRST if any(one.status == s for one in solved))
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
        if status == Status.CONVERGED and self.missing:
            status = Status.PARTIAL
        solutions = tuple(map(self._locate, self.search.solved))
        self._events.decide(status, "", Scope.ABRIDGED, solutions)

    def _locate(self, solution: Solution) -> Solution:
        order, x = self._config.order, solution.x
        if order is None or x is None:
            return solution
        places = order[x.support[x.indices < order.size]]
        return dataclasses.replace(solution, places=narrow(places))

    def _give_up(self) -> None:
        config = self._config
        result = "a private result" if config.settings.private else "a result"
        cause = (
            f"{len(self.cards)} of {len(config.everyone)} agents are in reach, and {result} needs "
            f"{config.quorum}. Out of reach: {name_some(self.missing)}{self._why()}"
        )
        self._events.decide(Status.NO_QUORUM, cause, Scope.LOCAL)

    def _why(self) -> str:
        return f" ({say_why(self.reasons)})"


def name_some(ids: Sequence[int]) -> str:
    more = f" and {len(ids) - MOST_NAMED:,} more" if ids[MOST_NAMED:] else ""
    return f"agent{'s' * (len(ids) > 1)} {', '.join(map(str, ids[:MOST_NAMED]))}{more}"


def say_why(reasons: Sequence[Absence]) -> str:
    if len(reasons) == 1:
        return reasons[0].reason
    reasons = sorted(reasons, key=lambda one: one.reason == UNSEEN)  # the cause before its effects
    return "; ".join(f"{one.id}: {one.reason}" for one in reasons[:MOST_NAMED])
