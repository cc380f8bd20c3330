"""One run on this machine: it starts the agents, watches them, injects faults and reports."""

import asyncio
import dataclasses
import math
import sys
import time
from collections.abc import Callable

from diht import blas
from diht.agent.outcome import Began, Decided
from diht.errors import InputError
from diht.launch.recorder import Recorder
from diht.launch.scenario import Scenario
from diht.result import Result, Update
from diht.run.clusters import Cluster, Simulated, Tcp
from diht.status import WITH_RESULT
from diht_actors import ActorError

TIMEOUT_GRACE = 1.5  # for the agents to time out by themselves, before the run does


class Run:
    def __init__(
        self,
        scenario: Scenario,
        callback: Callable[[Update], object] | None = None,
        history: bool = False,
    ) -> None:
        self.scenario = scenario
        self.recorder = Recorder(scenario.observer, scenario.agent_names, callback, history)
        self.on_decided: Callable[[], object] | None = None  # while that agent still reports
        self.cuts: set[tuple[int, int]] = set()
        self.cluster = self._make_cluster()
        self._pending = sorted(scenario.faults, key=lambda fault: fault.iteration)
        self._disturbed = False
        self._over = asyncio.Event()
        self._mistake: Exception | None = None

    def _make_cluster(self) -> Cluster:
        scenario = self.scenario
        if (
            scenario.options.runtime == "sim"
            or scenario.observer.config.algorithm.collective == "memory"
        ):
            return Simulated(scenario, self._on_event)
        if scenario.options.runtime == "tcp":
            return Tcp(scenario, self._on_event)
        if sys.platform == "win32":
            raise InputError(
                "--runtime processes hands each process its sockets, which Windows cannot do. "
                "Use --runtime tcp, or `diht split` and `diht agent`."
            )
        from diht.run.processes import Processes

        return Processes(scenario, self._on_event)

    async def execute(self) -> Result:
        """Raises InputError if an agent finds the input bad, and ActorError if one fails."""
        timeout = self.scenario.options.timeout
        largest = max(math.prod(part.A.shape) for part in self.scenario.shards.values())
        with blas.limited(1 if largest < blas.SMALL else None):
            self.recorder.started = time.perf_counter()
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
        result = self.recorder.result(self.cluster.traffic)
        unfired = [
            f"The fault {fault.text} never fired: the run ended first." for fault in self._pending
        ]
        return dataclasses.replace(result, warnings=result.warnings + unfired)

    def set_link(self, a: int, b: int, up: bool) -> None:
        self._disturbed = True
        (self.cuts.discard if up else self.cuts.add)((min(a, b), max(a, b)))
        (self.cluster.restore if up else self.cluster.cut)(a, b)

    def _on_event(self, id: int, event: object) -> None:
        try:
            self.recorder.record(id, event)
        except Exception as error:  # from the user's callback, and theirs to see unwrapped
            self._mistake, self.recorder.listeners = error, []
            self._over.set()
        if type(event) is Began:
            self._inject(event.iteration)
        elif type(event) is Decided:
            if self.on_decided:
                self.on_decided()
            self._check_over()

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
            best = self.recorder.outcome
            spared = best.missing if best and best.status in WITH_RESULT else ()
            if not self.cluster.running.difference(self.recorder.decisions, spared, [0]):
                self._over.set()
