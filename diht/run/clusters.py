"""The runtimes, as a run sees them. `processes` has a file of its own."""

import asyncio
import contextlib
import threading
import time
from collections.abc import Callable
from typing import Any, Protocol

from diht.agent.agent import Agent
from diht.agent.outcome import Report
from diht.launch.agents import build_agent, build_central_agent, build_controller
from diht.launch.scenario import Scenario
from diht.private.credentials import Credentials
from diht.settings import Timing
from diht_actors import Actor, Simulation, TcpNetwork
from diht_actors.control.controller import CONTROLLER, Controller
from diht_actors.runtime.link_model import LinkModel
from diht_transport.counters import Counters

OnEvent = Callable[[int, object], object]

SLICE = 0.01  # virtual seconds between looks at the wall clock, and at whether the run is over
TURN = 0.02  # real seconds after which a simulation lets the loop's other tasks run


class Cluster(Protocol):
    @property
    def running(self) -> set[int]: ...

    @property
    def traffic(self) -> Counters: ...

    async def execute(self) -> None:
        """Return when no agent runs, and nothing is planned. Cancelling it stops them all."""

    def reports(self) -> dict[int, Report]: ...

    def at(self, time: float, action: Callable[..., object], *arguments: Any) -> None:
        """Call `action` so many seconds after the agents started, even if none is running."""

    def pause(self, id: int) -> None: ...

    def resume(self, id: int) -> None: ...

    def hang(self, id: int) -> None: ...

    def crash(self, id: int) -> None: ...

    def restart(self, id: int) -> None: ...

    def cut(self, a: int, b: int) -> None: ...

    def restore(self, a: int, b: int) -> None: ...


def make_controller(scenario: Scenario, run: str = "") -> Controller:
    options = scenario.options
    return build_controller(
        scenario.topology.neighbors, scenario.schedule, options, options.round_pace, run
    )


def lay_out(scenario: Scenario) -> tuple[dict[int, tuple[int, ...]], Callable[[int], Actor]]:
    """The graph with its controller, if any, and how to make each actor."""
    observer, shards, graph = scenario.observer, scenario.shards, dict(scenario.topology.neighbors)
    if observer.config.algorithm.collective == "memory":
        return {1: ()}, lambda _: build_central_agent(observer, shards.values())
    if scenario.schedule:
        graph[CONTROLLER] = tuple(graph)

    credentials = {id: Credentials.draw() for id in shards}

    def make(id: int) -> Actor:
        if id == CONTROLLER:
            return make_controller(scenario)
        return build_agent(observer, shards[id], credentials[id])

    return graph, make


def _reports(network: Simulation | TcpNetwork) -> dict[int, Report]:
    reports = {}
    for id in network.running:
        # An agent with a thread of its own may be changing what is read. The next look will do.
        with contextlib.suppress(RuntimeError):
            if isinstance(actor := network.actors[id], Agent):
                reports[id] = actor.report()
    return reports


class Tcp(TcpNetwork):
    """Agents take turns on one thread, unless `answer_timeout` is to end one's computation."""

    def __init__(self, scenario: Scenario, on_event: OnEvent) -> None:
        options, self._listener = scenario.options, on_event
        threaded = options.answer_timeout != Timing().answer_timeout
        super().__init__(
            *lay_out(scenario),
            failure_timeout=options.failure_timeout,
            threaded=threaded,
            on_event=self._relay if threaded else on_event,
        )

    async def execute(self) -> None:
        self._loop = asyncio.get_running_loop()
        await self.run()

    def reports(self) -> dict[int, Report]:
        return _reports(self)

    def _relay(self, id: int, event: object) -> None:
        """To the loop's thread. The agent waits, so that a fault strikes before it goes on."""

        def hand_over() -> None:
            try:
                self._listener(id, event)
            finally:
                done.set()

        done = threading.Event()
        with contextlib.suppress(RuntimeError):  # the run is over, and its loop closed
            self._loop.call_soon_threadsafe(hand_over)
        while not (done.wait(TURN) or self._loop.is_closed()):
            pass


class Simulated(Simulation):
    """It ends at the first slice after which it `is_over`, however fast the machine is."""

    real_time = False  # hold virtual time to the wall clock, for someone who watches

    def __init__(
        self, scenario: Scenario, on_event: OnEvent, is_over: Callable[[], bool] = bool
    ) -> None:
        options, self._is_over = scenario.options, is_over
        super().__init__(
            *lay_out(scenario),
            seed=options.seed,
            delay=LinkModel.delay if options.link_delay is None else options.link_delay,
            rate=options.link_rate,
            failure_timeout=options.failure_timeout,
            on_event=on_event,
        )

    async def execute(self) -> None:
        rest = time.monotonic()
        while not (self.run(SLICE) or self._is_over()):
            if self.real_time:
                await asyncio.sleep(SLICE)
            elif time.monotonic() > rest:
                await asyncio.sleep(0)
                rest = time.monotonic() + TURN

    def reports(self) -> dict[int, Report]:
        return _reports(self)
