"""One run on this machine: it starts the agents, watches them, injects faults and reports."""

import asyncio
import dataclasses
import math
import time
from collections.abc import Callable, Iterable

from diht import blas
from diht.agent.outcome import WITH_RESULT, Began, Decided, Iterated, Outcome
from diht.errors import InputError
from diht.launch.observer import Observer
from diht.launch.scenario import Scenario
from diht.result import Result, Seconds, Traffic, Update
from diht.run.clusters import Cluster, Simulated, Tcp
from diht.vectors import SparseVector
from diht_actors import ActorError
from diht_transport.counters import Counters

TIMEOUT_GRACE = 1.5  # for the agents to time out by themselves, before the run does


class Run:
    def __init__(
        self,
        scenario: Scenario,
        callback: Callable[[Update], object] | None = None,
        history: bool = False,
    ) -> None:
        self.scenario = scenario
        self.listeners: list[Callable[[Update], object]] = [callback] if callback else []
        self.on_decided: Callable[[], object] | None = None  # while that agent still reports
        self.history: list[Update] = []
        self.decisions: dict[int, Decided] = {}
        self.cuts: set[tuple[int, int]] = set()
        if history:
            self.listeners.append(self.history.append)
        self.cluster = self._make_cluster()
        self._pending = sorted(scenario.faults, key=lambda fault: fault.iteration)
        self._disturbed = False
        self._over = asyncio.Event()
        self._mistake: Exception | None = None
        self._previous: SparseVector | None = None
        self._iteration = 0
        self._started = self._began = self._decided = 0.0

    def _make_cluster(self) -> Cluster:
        scenario = self.scenario
        if (
            scenario.options.runtime == "sim"
            or scenario.observer.config.algorithm.collective == "memory"
        ):
            return Simulated(scenario, self._on_event)
        if scenario.options.runtime == "tcp":
            return Tcp(scenario, self._on_event)
        from diht.run.processes import Processes

        return Processes(scenario, self._on_event)

    async def execute(self) -> Result:
        """Raises InputError if an agent finds the input bad, and ActorError if one fails."""
        timeout = self.scenario.options.timeout
        largest = max(math.prod(part.A.shape) for part in self.scenario.shards.values())
        with blas.limited(1 if largest < blas.SMALL else None):
            self._started = time.perf_counter()
            work = asyncio.create_task(self.cluster.execute())
            work.add_done_callback(lambda _: self._over.set())
            late = timeout and asyncio.get_running_loop().call_later(
                timeout + TIMEOUT_GRACE, self._over.set
            )
            try:
                await self._over.wait()
            finally:
                if late:
                    late.cancel()
                work.cancel()
                await asyncio.wait([work])
        if self._mistake:
            raise self._mistake
        if error := None if work.cancelled() else work.exception():
            if isinstance(error, ActorError) and isinstance(error.__cause__, InputError):
                raise error.__cause__
            if isinstance(error, OSError):
                raise InputError(f"The network cannot start: {error}.") from error
            raise error
        return self._result()

    def set_link(self, a: int, b: int, up: bool) -> None:
        self._disturbed = True
        (self.cuts.discard if up else self.cuts.add)((min(a, b), max(a, b)))
        (self.cluster.restore if up else self.cluster.cut)(a, b)

    def _on_event(self, id: int, event: object) -> None:
        if type(event) is Began:
            self._began = self._began or time.perf_counter()
            self._inject(event.iteration)
        elif type(event) is Iterated:
            self._iteration = event.iteration
            if self.listeners:
                self._notify(event)
        elif type(event) is Decided:
            self.decisions[id] = event
            self._decided = time.perf_counter()
            if self.on_decided:
                self.on_decided()
            self._check_over()

    def _notify(self, event: Iterated) -> None:
        seconds = time.perf_counter() - self._started
        update = make_update(self.scenario.observer, event, self._previous, seconds)
        self._previous = event.x
        try:
            for listener in self.listeners:
                listener(update)
        except Exception as error:  # the user's own, which is theirs to see unwrapped
            self._mistake, self.listeners = error, []
            self._over.set()

    def _inject(self, iteration: int) -> None:
        while self._pending and self._pending[0].iteration <= iteration:
            fault, self._disturbed = self._pending.pop(0), True
            if fault.kind in ("cut", "restore"):
                self.set_link(fault.agents[0], fault.agents[1], up=fault.kind == "restore")
            else:
                getattr(self.cluster, fault.kind)(*fault.agents)
        self._check_over()

    def _check_over(self) -> None:
        """After a fault, do not sit out the agents' wait for those who will never answer."""
        if self._disturbed:
            best = best_outcome(self.decisions.values())
            spared = best.missing if best and best.status in WITH_RESULT else ()
            if not self.cluster.running.difference(self.decisions, spared, [0]):
                self._over.set()

    def _result(self) -> Result:
        scenario, ended = self.scenario, self._decided or time.perf_counter()
        outcome = best_outcome(self.decisions.values()) or self._undecided()
        steps = [one.step for one in self.decisions.values() if one.outcome.epoch == outcome.epoch]
        began = self._began or ended
        result = scenario.observer.result(
            outcome,
            make_traffic(self.cluster.traffic, outcome, max(steps, default=0)),
            Seconds(began - self._started, ended - began),
        )
        unfired = [
            f"The fault {fault.text} never fired: the run ended first." for fault in self._pending
        ]
        return dataclasses.replace(
            result,
            warnings=result.warnings + unfired,
            history=tuple(self.history),
            agent_names=scenario.agent_names,
        )

    def _undecided(self) -> Outcome:
        timeout, ids = self.scenario.options.timeout, tuple(self.scenario.shards)
        if timeout and time.perf_counter() - self._started >= timeout:
            status, cause, ids = "timeout", f"no result within {timeout:g} s", ()
        else:
            status, cause = "no-quorum", "every agent has crashed"
        return Outcome(status, cause, 0, 0, ids, self._iteration, 0, None, ())


def best_outcome(decisions: Iterable[Decided]) -> Outcome | None:
    """Agents on different sides of a partition may decide differently."""

    def rank(outcome: Outcome) -> tuple[bool, bool, int, int]:
        status = outcome.status
        return status in WITH_RESULT, status != "no-quorum", -len(outcome.missing), outcome.epoch

    return max((one.outcome for one in decisions), key=rank, default=None)


def make_traffic(counters: Counters, outcome: Outcome, last_step: int) -> Traffic:
    rounds = max(0, last_step - outcome.began) if last_step else outcome.rounds
    return Traffic(counters.values, counters.bytes, counters.messages, rounds)


def make_update(
    observer: Observer, event: Iterated, previous: SparseVector | None, seconds: float
) -> Update:
    x = event.x
    inner = x.indices < observer.n
    change = (x.distance(previous) if previous else x.norm()) / (x.norm() or 1.0)
    return Update(
        *(event.iteration, event.column, observer.n, x.support[inner], x.values[inner]),
        *(x.values[~inner].sum().item(), change, observer.error(x, event.column), seconds),
    )
