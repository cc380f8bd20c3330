"""The runtimes, as a run sees them. `processes` has a file of its own."""

import asyncio
import time
from collections.abc import Callable
from typing import Any, Protocol

from diht.agent.agent import Agent
from diht.agent.outcome import Report
from diht.launch.agents import build_agent, build_central_agent, build_controller
from diht.launch.scenario import Scenario
from diht.private.credentials import Credentials
from diht_actors import Actor, Simulation, TcpNetwork
from diht_actors.control.controller import CONTROLLER, Controller
from diht_transport.counters import Counters

OnEvent = Callable[[int, object], object]

SLICE = 0.01  # virtual seconds between looks at the wall clock


class Cluster(Protocol):
    @property
    def running(self) -> set[int]: ...

    @property
    def traffic(self) -> Counters: ...

    async def execute(self) -> None:
        """Return when every agent has stopped. Cancelling it stops them all."""

    def reports(self) -> dict[int, Report]: ...

    def crash(self, id: int) -> None: ...

    def restart(self, id: int) -> None: ...

    def cut(self, a: int, b: int) -> None: ...

    def restore(self, a: int, b: int) -> None: ...


def make_controller(scenario: Scenario) -> Controller:
    options = scenario.options
    return build_controller(
        scenario.topology.neighbors, scenario.schedule, options, options.round_pace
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


def _reports(network: Any) -> dict[int, Report]:
    actors = {id: network.actors[id] for id in network.running}
    return {id: actor.report() for id, actor in actors.items() if isinstance(actor, Agent)}


class Tcp(TcpNetwork):
    def __init__(self, scenario: Scenario, on_event: OnEvent) -> None:
        timeout = scenario.options.failure_timeout
        super().__init__(*lay_out(scenario), failure_timeout=timeout, on_event=on_event)

    async def execute(self) -> None:
        await self.run()

    def reports(self) -> dict[int, Report]:
        return _reports(self)


class Simulated(Simulation):
    real_time = False  # hold virtual time to the wall clock, for someone who watches

    def __init__(self, scenario: Scenario, on_event: OnEvent) -> None:
        seed, timeout = scenario.options.seed, scenario.options.failure_timeout
        super().__init__(*lay_out(scenario), seed=seed, failure_timeout=timeout, on_event=on_event)

    async def execute(self) -> None:
        rest = time.monotonic()
        while not self.run(SLICE):
            if self.real_time:
                await asyncio.sleep(SLICE)
            elif time.monotonic() > rest:
                await asyncio.sleep(0)
                rest = time.monotonic() + 0.02

    def reports(self) -> dict[int, Report]:
        return _reports(self)
