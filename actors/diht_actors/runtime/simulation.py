"""The simulator: the same actors on virtual time, with all chance drawn from a seed."""

import functools
import heapq
import math
from collections.abc import Callable, Mapping
from typing import Any

from diht_actors.actor import Actor, ActorError
from diht_actors.checks import check_failure_timeout, check_plain
from diht_actors.connection import FAILURE_TIMEOUT
from diht_actors.control.controller import CONTROLLER
from diht_actors.control.graph import Graph
from diht_actors.control.links import Links
from diht_actors.runtime.link_model import LinkModel
from diht_actors.runtime.lives import Lives, OnEvent
from diht_actors.runtime.network import Network
from diht_actors.runtime.world import Process, Tap, World
from diht_transport.counters import Counters


class Simulation(Network):
    """Runs `make(id)` for each id in `graph`, on virtual time. One seed gives one history.

    Args:
        graph: Each id's neighbours. A link needs naming at one end only.
        make: Makes the actor of an id, at its start and at each restart.
        seed: For the delays, the schedule and each actor's `random`.
        delay: Seconds that a message takes: a number, or (low, high).
        rate: Bits a second, in each direction of each link. By default there is no limit.
        loss: The chance that a message vanishes.
        duplication: The chance that it arrives twice.
        reordering: The chance that it falls behind later ones.
        stall: The chance that it is lost and sent again, as TCP does, and holds up the rest.
        starts: The time at which an id starts, where that is not 0.
        links: A schedule: "cycle:N", "random:P", a file, or chances by (from, to).
        directed: The schedule treats each direction on its own.
        round_pace: The least seconds in a step of the schedule.
        max_restarts: How often each id starts again after a handler has raised.
        failure_timeout: Seconds of silence after which a connection counts as broken.
        on_event: Gets (id, event) for each `emit`.

    Attributes:
        now: The virtual time, in seconds.
        traffic: The messages, bytes and array entries that actors have sent each other.
        on_send: If set, gets (sender, receiver, message, values) as a message leaves.
        on_deliver: The same, as it arrives.
    """

    def __init__(
        self,
        graph: Graph,
        make: Callable[[int], Actor],
        *,
        seed: int = 0,
        delay: float | tuple[float, float] = LinkModel.delay,
        rate: float | None = None,
        loss: float = 0.0,
        duplication: float = 0.0,
        reordering: float = 0.0,
        stall: float = 0.0,
        starts: Mapping[int, float] | None = None,
        links: Links = "static",
        directed: bool = False,
        round_pace: float = 0.0,
        max_restarts: int = 0,
        failure_timeout: float = FAILURE_TIMEOUT,
        on_event: OnEvent | None = None,
    ) -> None:
        check_failure_timeout(failure_timeout)
        self._lives = Lives(graph, make, seed, links, directed, round_pace, max_restarts)
        super().__init__(self._lives, on_event)
        self.now = 0.0
        self.traffic = Counters()
        self.on_send: Tap | None = None
        self.on_deliver: Tap | None = None
        self._world = world = World(self, self._lives.emit, self._ended, seed, failure_timeout)
        reliable = LinkModel().changed(delay=delay, rate=rate, stall=stall)
        link = reliable.changed(loss=loss, duplication=duplication, reordering=reordering)
        for a, peers in self._lives.graph.items():
            for b in [*peers, *([CONTROLLER] if self._lives.scheduled else [])]:
                controls = self._lives.scheduled and b == CONTROLLER  # the clock allows for no loss
                world.links[a, b] = world.links[b, a] = reliable if controls else link
        self._lives.check(*starts or ())
        for id in sorted(self._lives.graph):
            start = max((starts or {}).get(id, 0.0), 0.0)
            world.push(start, None, self.restart, (id,))
            if not start:
                world.starting.add(id)

    @property
    def running(self) -> set[int]:
        """The ids that have started, and have neither stopped nor crashed."""
        return self._world.processes.keys() & self._lives.graph.keys()

    def at(
        self, time: float, action: Callable[..., object], *arguments: Any, **keywords: Any
    ) -> None:
        """Call `action` at a virtual time, as in `at(2.0, network.cut, 1, 2, one_way=True)`.

        If it is one of this network's faults, an unknown id raises ValueError at once.
        """
        self._lives.check_call(self, time, action, arguments, keywords)
        if getattr(action, "__func__", None) is Simulation.set_link:
            LinkModel().changed(**{k: keywords[k] for k in keywords.keys() - {"a", "b", "one_way"}})
        if keywords:
            action = functools.partial(action, **keywords)
        self._world.push(max(time, self.now), None, action, arguments)

    def run(self, seconds: float = math.inf, until: Callable[[], object] | None = None) -> bool:
        """Run until `until()` holds, every actor has stopped, or `seconds` have passed.

        `until` is asked after each event, but never while an actor's `on_start` is about to run.

        Returns False in the last case. Raises ActorError as soon as an actor fails for good.
        """
        check_plain("`until`", until)
        queue, processes, deadline = self._world.queue, self._world.processes, self.now + seconds
        starting = self._world.starting
        while queue and not (until and not starting and until()):
            if queue[0][0] > deadline:
                self.now = deadline
                return False
            self.now, _, process, action, arguments = heapq.heappop(queue)
            if process is None:
                action(*arguments)
            elif process.frozen is not None:
                process.frozen.append((action, arguments))
            elif not process.cell.stopped:
                action(*arguments)
            if not processes:
                queue[:] = sorted(event for event in queue if event[2] is None)
        return True

    def crash(self, id: int) -> None:
        """End an actor without a word, as SIGKILL would. Its connections close."""
        if process := self._process(id):
            process.die()
            self._ended(id, None)

    def restart(self, id: int, *, forget: bool = False) -> None:
        """Crash an actor if it runs, and start a new one. With `forget`, its saved state goes."""
        self.crash(id)
        world = self._world
        if self._lives.scheduled and not world.processes and id != CONTROLLER:
            self.restart(CONTROLLER)  # it comes with the first actor, and goes with the last
        world.processes[id] = Process(world, self._lives.new_life(id, forget))

    def pause(self, id: int) -> None:
        """Freeze an actor, as SIGSTOP would. Its heartbeats stop too."""
        if (process := self._process(id)) and process.frozen is None:
            process.frozen = []
            self._world.starting.discard(id)

    def resume(self, id: int) -> None:
        """Let a frozen actor go on."""
        if process := self._process(id):
            process.thaw()

    def hang(self, id: int) -> None:
        """Have a handler never return. Heartbeats go on, and only a restart helps."""
        if process := self._process(id):
            process.hang()

    def cut(self, a: int, b: int, *, one_way: bool = False, in_flight: bool = False) -> None:
        """Let nothing more pass from `a` to `b`, nor back unless `one_way`. Nobody is told.

        What is on its way still arrives, unless `in_flight` has that held up too.
        """
        self._lives.check_cut(a, b)
        for arc in [(a, b)] if one_way else [(a, b), (b, a)]:
            self._lives.cut_arcs.add(arc)
            self._world.cuts.setdefault(arc, [])
            if in_flight:
                self._world.recall(arc)

    def restore(self, a: int, b: int, *, one_way: bool = False) -> None:
        """Undo `cut`. What it held up arrives, if its connection has lasted."""
        self._lives.check(a, b)
        for arc in [(a, b)] if one_way else [(a, b), (b, a)]:
            self._lives.cut_arcs.discard(arc)
            for end, size, action, arguments in self._world.cuts.pop(arc, ()):
                end.transmit(size, action, *arguments)

    def reset(self, a: int, b: int) -> None:
        """Break the connection, and lose what is on its way. The two connect again."""
        self._lives.check_link(a, b)
        for process, peer in [(self._process(a), b), (self._process(b), a)]:
            if process:
                process.drop(peer)

    def link(self, a: int, b: int) -> LinkModel:
        """How the direction from `a` to `b` behaves. Raises ValueError if there is no link."""
        self._lives.check_link(a, b)
        return self._world.links[a, b]

    def set_link(self, a: int, b: int, *, one_way: bool = False, **changes: Any) -> None:
        """Change one link, as in `set_link(1, 2, delay=0.1, loss=0.2)`.

        It takes `delay`, `rate`, `loss`, `duplication`, `reordering` and `stall`, as the
        constructor does. With `one_way`, only the direction from `a` to `b` changes.
        """
        for arc in [(a, b)] if one_way else [(a, b), (b, a)]:
            self._world.links[arc] = Simulation.link(self, *arc).changed(**changes)

    def _process(self, id: int) -> Process | None:
        self._lives.check(id)
        return self._world.processes.get(id)

    def _ended(self, id: int, error: ActorError | None) -> None:
        if self._lives.scheduled and self._world.processes.keys() == {CONTROLLER}:
            self._world.processes[CONTROLLER].die()
        if error and not self._lives.survives(id, error):
            raise error
        if error:
            self._world.push(self.now, None, self.restart, (id,))


def check_tasks(network: Simulation) -> None:
    """Raise ActorError if a running actor has a task that raised, and was never awaited.

    A timeout is passed over: under faults, it is how a question ends that is no longer needed.
    """
    for id, process in network._world.processes.items():
        for error in process.unheeded():
            if not isinstance(error, TimeoutError):
                what = f"{type(error).__name__}: {error}"
                raise ActorError(f"actor {id} never awaited a task that raised {what}") from error
