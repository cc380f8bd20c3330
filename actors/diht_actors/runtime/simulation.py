"""The simulator: the same actors on virtual time, with random delays drawn from a seed.

It models TCP: connections are dialled, keep their order, carry heartbeats and can break.
Every message goes through the real codec, so actors share no objects and bytes are exact.
"""

import heapq
import itertools
import math
import random
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from diht_actors.actor import Actor, ActorError
from diht_actors.connection import FAILURE_TIMEOUT, TICKS, Connection, backoff, dials
from diht_actors.runtime.cell import Cell, make_schema
from diht_actors.runtime.tcp import Graph, symmetric
from diht_transport import Message, PeerError
from diht_transport.counters import Counters
from diht_transport.frames import HEARTBEAT, framed_size
from diht_transport.handshake import VERSION, Hello, encode_hello

Tap = Callable[[int, int, Message, int], object]


class Simulation:
    """Runs `make(id)` for each id in `graph`, which maps ids to their neighbours.

    Each message takes between `delay[0]` and `delay[1]` seconds. `starts` delays the start of
    some actors. `on_send` and `on_deliver`, if set, get (sender, receiver, message, values).
    """

    def __init__(
        self,
        graph: Graph,
        make: Callable[[int], Actor],
        *,
        seed: int = 0,
        delay: tuple[float, float] = (0.0005, 0.002),
        starts: Mapping[int, float] | None = None,
        failure_timeout: float = FAILURE_TIMEOUT,
        on_event: Callable[[int, object], object] | None = None,
    ) -> None:
        self.now = 0.0
        self.actors: dict[int, Actor] = {}
        self.traffic = Counters()
        self.on_send: Tap | None = None
        self.on_deliver: Tap | None = None
        self._graph = symmetric(graph)
        self._make = make
        self._random = random.Random(seed)
        self._delay = delay
        self._failure_timeout = failure_timeout
        self._on_event = on_event
        self._queue: list[tuple[float, int, _Process | None, Callable[..., object], Any]] = []
        self._order = itertools.count()
        self._processes: dict[int, _Process] = {}
        self._cuts: dict[tuple[int, int], list[tuple[_End, Callable[..., object], Any]]] = {}
        for id in sorted(self._graph):
            self.at((starts or {}).get(id, 0.0), self.restart, id)

    @property
    def running(self) -> set[int]:
        return set(self._processes)

    def at(self, time: float, action: Callable[..., object], *arguments: Any) -> None:
        """Call `action(*arguments)` at a virtual time, as in `at(2.0, network.crash, 1)`."""
        self._push(max(time, self.now), None, action, arguments)

    def run(self, seconds: float = math.inf, until: Callable[[], object] | None = None) -> bool:
        """Run until `until()` holds, every actor has stopped, or `seconds` have passed.

        Returns False in the last case. Raises ActorError as soon as an actor fails.
        """
        queue, deadline = self._queue, self.now + seconds
        while queue and not (until and until()):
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
            if not self._processes:
                queue[:] = sorted(event for event in queue if event[2] is None)
        return True

    def crash(self, id: int) -> None:
        if process := self._processes.get(id):
            process.finished(None)

    def restart(self, id: int) -> None:
        """Start a new actor with this id, which remembers nothing."""
        self.crash(id)
        self.actors[id] = self._make(id)
        self._processes[id] = _Process(self, id, self.actors[id])

    def pause(self, id: int) -> None:
        """Freeze an actor, as SIGSTOP would."""
        if (process := self._processes.get(id)) and process.frozen is None:
            process.frozen = []

    def resume(self, id: int) -> None:
        if (process := self._processes.get(id)) and process.frozen is not None:
            held, process.frozen = process.frozen, None
            # Ahead of everything else that is due now, so that connections keep their order.
            for place, (action, arguments) in enumerate(held, -len(held)):
                heapq.heappush(
                    self._queue, (self.now, place - (id + 1 << 32), process, action, arguments)
                )

    def cut(self, a: int, b: int, *, one_way: bool = False) -> None:
        """Let nothing more pass from `a` to `b`, nor back unless `one_way`. Nobody is told."""
        for arc in [(a, b)] if one_way else [(a, b), (b, a)]:
            self._cuts.setdefault(arc, [])

    def restore(self, a: int, b: int) -> None:
        for arc in ((a, b), (b, a)):
            for end, action, arguments in self._cuts.pop(arc, ()):
                end.transmit(action, *arguments)

    def _push(
        self, time: float, process: "_Process | None", action: Callable[..., object], arguments: Any
    ) -> None:
        heapq.heappush(self._queue, (time, next(self._order), process, action, arguments))


class _Process:
    """One life of one actor: the host of its cell."""

    def __init__(self, network: Simulation, id: int, actor: Actor) -> None:
        self.network = network
        self.id = id
        self.cell = Cell(actor, id, network._graph[id], self)
        self.ends: dict[_End, None] = {}
        self.blocked: set[int] = set()
        self.frozen: list[tuple[Callable[..., object], Any]] | None = None
        self.schema = make_schema(actor.messages)
        self.schedule(0, actor.on_start)
        for peer in self.cell.neighbors:
            if dials(id, peer):
                self.later(0, self.dial, peer, backoff(network._random))
        self.later(network._failure_timeout / TICKS, self._tick)

    def later(self, seconds: float, action: Callable[..., object], *arguments: Any) -> None:
        self.network._push(self.network.now + seconds, self, action, arguments)

    def dial(self, peer: int, pauses: Iterator[float]) -> None:
        network = self.network
        other = network._processes.get(peer)
        cut = (self.id, peer) in network._cuts or (peer, self.id) in network._cuts
        if other is None or cut or peer in self.blocked or self.id in other.blocked:
            self.later(next(pauses), self.dial, peer, pauses)
            return
        session = network._random.getrandbits(16)
        ours, theirs = _End(self, other, session), _End(other, self, session)
        ours.twin, theirs.twin = theirs, ours
        self.ends[ours] = None
        ours.greet()

    def _tick(self) -> None:
        self.later(self.network._failure_timeout / TICKS, self._tick)
        for end in list(self.ends):
            end.tick(end.sent, end.received)

    def now(self) -> float:
        return self.network.now

    def schedule(self, seconds: float, timer: Callable[[], None]) -> None:
        self.later(seconds, self.cell.run, timer)

    def emit(self, event: object) -> None:
        if self.network._on_event and not self.cell.stopped:
            self.network._on_event(self.id, event)

    def set_blocked(self, peer: int, blocked: bool) -> None:
        (self.blocked.add if blocked else self.blocked.discard)(peer)
        for end in list(self.ends):
            if blocked and end.peer == peer:
                end.close()

    def finished(self, error: ActorError | None) -> None:
        self.cell.stopped = True
        if self.network._processes.get(self.id) is self:
            del self.network._processes[self.id]
        for end in list(self.ends):
            end.close()
        if error:
            raise error


class _End(Connection):
    """One end of a simulated connection."""

    twin: "_End"

    def __init__(self, process: _Process, other: _Process, session: int) -> None:
        super().__init__(other.id, session, other.cell.note)
        self.process = process
        self.sent = self.received = 0
        self._network = process.network
        self._counters = self._network.traffic if other.id > 0 < process.id else Counters()
        self._arrival = 0.0
        self._closed = False

    def transmit(self, action: Callable[..., object], *arguments: Any) -> None:
        network = self._network
        if network._cuts and (held := network._cuts.get((self.process.id, self.peer))) is not None:
            held.append((self, action, arguments))
            return
        low, high = network._delay
        arrival = network.now + low + (high - low) * network._random.random()
        self._arrival = max(self._arrival, arrival)
        network._push(self._arrival, self.twin.process, action, arguments)

    def _write(self, size: int, action: Callable[..., object], *arguments: Any) -> None:
        self.sent += size
        self._counters.bytes += size
        self.transmit(action, *arguments)

    def greet(self) -> None:
        process = self.process
        hello = Hello(VERSION, process.id, self.peer, self.session, process.cell.note)
        self._counters.messages += 1
        self._write(framed_size(encode_hello(hello)), self.twin._greeted)

    def _greeted(self) -> None:
        process = self.process
        if self._closed or self.peer in process.blocked:
            self.close()
            return
        if self not in process.ends:
            if previous := process.cell.connections.get(self.peer):
                previous.close()
            process.ends[self] = None
            self.greet()
        self.received += 1
        process.cell.run(process.cell.connect, self)

    def send(self, message: Message) -> None:
        payload, values = self.process.schema.encode(message)
        if len(payload) > (limit := self.process.cell.actor.message_limit):
            raise ValueError(f"a message of {len(payload):,} bytes; the limit is {limit:,}")
        if self._closed:
            return
        self._counters.messages += 1
        self._counters.values += values
        if self._network.on_send:
            self._network.on_send(self.process.id, self.peer, message, values)
        self._write(framed_size(payload), self.twin.arrive, payload, values)

    def beat(self) -> None:
        self._write(len(HEARTBEAT), self.twin.arrive, b"", 0)

    def arrive(self, payload: bytes, values: int) -> None:
        self.received += 1
        if self._closed or not payload:
            return
        process = self.process
        try:
            message = process.schema.decode(payload)
        except PeerError:
            self.close()
            return
        if self._network.on_deliver:
            self._network.on_deliver(self.peer, process.id, message, values)
        process.cell.run(process.cell.receive, self, message)

    def close(self, fault: str = "") -> None:
        if self._closed:
            return
        self._closed = True
        process = self.process
        process.ends.pop(self, None)
        self.transmit(self.twin.close)
        process.later(0, process.cell.run, process.cell.disconnect, self)
        if dials(process.id, self.peer):
            pauses = backoff(self._network._random)
            process.later(next(pauses), process.dial, self.peer, pauses)
