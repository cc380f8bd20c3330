"""One run on this machine: it starts the agents, watches them, injects faults and reports."""

import asyncio
import contextlib
import dataclasses
import math
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator

from diht import blas
from diht.agent.agent import Agent
from diht.agent.outcome import Began, Decided
from diht.errors import InputError
from diht.launch.recorder import Recorder
from diht.launch.scenario import Scenario
from diht.result import Result, Update
from diht.run.clusters import Cluster, Simulated, Tcp
from diht.run.injector import Injector
from diht.status import WITH_RESULT
from diht_actors import ActorError
from diht_actors.control.controller import CONTROLLER

TIMEOUT_GRACE = 1.5  # for the agents to time out by themselves, before the run does
STUCK_GRACE = 0.5  # and for the run, before its thread counts as stuck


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
        # Called on another thread, if this one is still in an agent's code after `timeout`.
        self.on_stuck: Callable[[Result], object] | None = None
        self._over = asyncio.Event()
        self.cluster = self._make_cluster()
        self._injector = Injector(self.cluster, scenario.faults, self._check_over)
        self.cuts, self.set_link = self._injector.cuts, self._injector.set_link
        self._mistake: Exception | None = None
        self._virtual: float | None = None  # when the last agent decided

    def _make_cluster(self) -> Cluster:
        scenario = self.scenario
        if (
            scenario.options.runtime == "sim"
            or scenario.observer.config.algorithm.collective == "memory"
        ):
            return Simulated(scenario, self._on_event, self._over.is_set)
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
        largest = max(math.prod(part.A.shape) for part in self.scenario.shards.values())
        with blas.limited(1 if largest < blas.SMALL else None), self._deadline():
            self.recorder.started = time.perf_counter()
            work = asyncio.create_task(self.cluster.execute())
            work.add_done_callback(lambda _: self._over.set())
            try:
                await self._over.wait()
            finally:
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

    def _result(self) -> Result:
        stalls = any(fault.kind in ("freeze", "hang") for fault in self.scenario.faults)
        lost = "every agent has crashed" + ", or is frozen or hung" * stalls
        result = self.recorder.result(self.cluster.traffic, lost)
        unfired = [
            f"The fault {fault.text} never fired: the run ended first."
            for fault in self._injector.unfired
        ]
        options, seconds = self.scenario.options, result.seconds
        timed = stalls or any(fault.iteration is None for fault in self.scenario.faults)
        if timed or options.link_delay is not None or options.link_rate is not None:
            seconds = dataclasses.replace(seconds, virtual=self._virtual)
        return dataclasses.replace(result, warnings=result.warnings + unfired, seconds=seconds)

    @contextlib.contextmanager
    def _deadline(self) -> Iterator[None]:
        with contextlib.ExitStack() as stack:
            timeout = self.scenario.options.timeout
            if timeout and timeout < threading.TIMEOUT_MAX / 2:
                late = timeout + TIMEOUT_GRACE
                stack.callback(asyncio.get_running_loop().call_later(late, self._over.set).cancel)
                watchdog = threading.Timer(
                    late + STUCK_GRACE, self._give_up, [threading.get_ident()]
                )
                watchdog.daemon = True
                watchdog.start()
                stack.callback(watchdog.cancel)
            yield

    def _give_up(self, thread: int) -> None:
        if self.on_stuck and not self._over.is_set():
            result, id = self._result(), _agent_at_work(thread)
            if id is not None and result.status not in WITH_RESULT:
                cause = f"{result.cause}: agent {id}'s computation has not returned"
                result = dataclasses.replace(result, cause=cause)
            self.on_stuck(result)

    def _on_event(self, id: int, event: object) -> None:
        try:
            self.recorder.record(id, event)
        except Exception as error:  # from the user's callback, and theirs to see unwrapped
            self._mistake, self.recorder.listeners = error, []
            self._over.set()
        if type(event) is Began:
            self._injector.begin_iteration(event.iteration)
            self._check_over()
        elif type(event) is Decided:
            self._injector.decided.add(id)
            if isinstance(self.cluster, Simulated):
                self._virtual = self.cluster.now
            if self.on_decided:
                self.on_decided()
            self._check_over()

    def _check_over(self) -> None:
        """After a fault, do not sit out the agents' wait for those who will never answer."""
        if self._injector.disturbed:
            best = self.recorder.outcome
            solved = best is not None and best.status in WITH_RESULT
            spared = [*best.missing, *self.recorder.decisions] if best and solved else []
            if not self._injector.awaited(solved, best is not None) - {*spared, CONTROLLER}:
                self._over.set()


def _agent_at_work(thread: int) -> int | None:
    """The agent in whose code that thread is."""
    frame = sys._current_frames().get(thread)
    owners = [one.f_locals.get("self") for one, _ in traceback.walk_stack(frame)] if frame else []
    return next((owner.id for owner in owners if isinstance(owner, Agent)), None)
