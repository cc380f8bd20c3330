"""The one path from agents' events to a Result. Every way to place agents takes it."""

import dataclasses
import time
from collections.abc import Callable

import numpy as np

from diht.agent.outcome import Began, Decided, Iterated, Outcome
from diht.agent.table_messages import TableRead, unpack
from diht.launch.observer import Observer
from diht.model.losses import make_loss
from diht.result import Result, Seconds, Traffic, Update
from diht.settings import Recovery
from diht.status import WITH_RESULT, Status
from diht.tables import Agreed
from diht.vectors import Array, SparseVector
from diht_transport.counters import Counters

Listener = Callable[[Update], object]


def unstarted(settings: Recovery, n: int, cause: str) -> Result:
    """The result of a run whose agents could not even be made."""
    return Result(
        *(Status.NO_QUORUM, settings.algorithm, n, np.zeros(0, np.intp), np.zeros(0)),
        cause=f"the run could not start: {cause}",
        loss_name=make_loss(settings.loss).name,
        ridge=settings.given_ridge,
    )


class Recorder:
    """Takes the events of one agent or of all. `listeners` get an Update for each iteration."""

    def __init__(
        self,
        observer: Observer,
        agent_names: dict[int, str],
        callback: Listener | None = None,
        history: bool = False,
    ) -> None:
        self.decisions: dict[int, Decided] = {}
        self.started = time.perf_counter()
        self._history: list[Update] = []
        self.listeners: list[Listener] = [self._history.append] if history else []
        self.listeners += [callback] if callback else []
        self._observer, self._agent_names = observer, agent_names
        self._everyone = observer.config.everyone
        self._template = observer
        self.summary = ""
        self._notes: tuple[str, ...] = ()
        self._own_notes: dict[int, tuple[str, ...]] = {}
        self._previous: SparseVector | None = None
        self._iteration = 0
        self._began = self._decided = 0.0

    def begin(self) -> None:
        """The start-up is over."""
        self._began = self._began or time.perf_counter()

    def record(self, id: int, event: object) -> None:
        """Raises what a listener raises."""
        if type(event) is Began:
            self.begin()
        elif type(event) is Iterated:
            self._iteration = event.iteration
            if self.listeners:
                update = self._update(event)
                for listener in self.listeners:
                    listener(update)
        elif type(event) is TableRead:
            self._own_notes[id] = event.notes
            if id == min(self._own_notes):
                self._adopt(event.agreed, event.order)
        elif type(event) is Decided:
            self.decisions[id], self._decided = event, time.perf_counter()

    def _adopt(self, packed: bytes, order: Array | None) -> None:
        agreed = Agreed.from_dict(unpack(packed))
        self._observer = self._template.for_encoding(agreed.encoding, order)
        self.summary, self._notes = agreed.summary, agreed.notes
        self._previous = None

    @property
    def notes(self) -> list[str]:
        """The warnings about the tables that agents have read for themselves."""
        own = (note for _, notes in sorted(self._own_notes.items()) for note in notes)
        return [*self._notes, *own]

    def _update(self, event: Iterated) -> Update:
        x, n, previous, self._previous = event.x, self._observer.n, self._previous, event.x
        inner = x.indices < n
        change = (x.distance(previous) if previous else x.norm()) / (x.norm() or 1.0)
        return Update(
            *(event.iteration, event.column, n, x.support[inner], x.values[inner]),
            *(x.values[~inner].sum().item(), change, self._observer.error(x, event.column)),
            time.perf_counter() - self.started,
        )

    @property
    def outcome(self) -> Outcome | None:
        """The best so far. Agents on different sides of a partition may decide differently."""

        def rank(one: Outcome) -> tuple[bool, bool, int, int]:
            solved, quorate = one.status in WITH_RESULT, one.status != Status.NO_QUORUM
            return solved, quorate, -len(one.missing), one.epoch

        return max((one.outcome for one in self.decisions.values()), key=rank, default=None)

    def result(self, sent: Counters, lost: str = "every agent has crashed") -> Result:
        """`lost` is the cause where no agent has decided, unless the time is up."""
        outcome, ended = self.outcome or self._undecided(lost), self._decided or time.perf_counter()
        steps = [one.step for one in self.decisions.values() if one.outcome.epoch == outcome.epoch]
        rounds = max(0, max(steps) - outcome.began) if any(steps) else outcome.rounds
        began = self._began or ended
        runs = zip(outcome.rows[::2], outcome.rows[1::2], strict=True)
        counts = [count for agents, count in runs for _ in range(agents)]
        rows = dict(zip(sorted(self._everyone - set(outcome.missing)), counts, strict=False))
        for id, decided in self.decisions.items() if len(self.decisions) == 1 else ():
            if decided.own:  # this is one site's own result
                outcome = dataclasses.replace(outcome, solutions=decided.own.solutions)
                rows = {id: decided.own.rows}
        if outcome.table and outcome.table.agreed and len(self._own_notes) != 1:
            self._adopt(outcome.table.agreed, None)  # each side of a partition has its own
        result = self._observer.result(
            outcome,
            Traffic(sent.values, sent.bytes, sent.messages, rounds, outcome.sums),
            Seconds(began - self.started, ended - began),
        )
        reasons = {one.id: one.reason for one in outcome.reasons if one.id in outcome.missing}
        return dataclasses.replace(
            result,
            warnings=[*self.notes, *result.warnings],
            history=tuple(self._history),
            agent_names=self._agent_names,
            reasons=dict.fromkeys(outcome.missing, outcome.cause) | reasons,
            rows=rows or None,
        )

    def _undecided(self, cause: str) -> Outcome:
        status, missing = Status.NO_QUORUM, tuple(sorted(self._everyone))
        timeout = self._observer.settings.timeout
        if timeout and time.perf_counter() - self.started >= timeout:
            status, cause, missing = Status.TIMEOUT, f"no result within {timeout:g} s", ()
        return Outcome(status, cause, 0, 0, missing, self._iteration, 0, None, ())
