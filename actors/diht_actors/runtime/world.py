"""The inside of a simulation: its clock, its processes and their connections.

It models TCP: connections are dialled, keep their order, carry heartbeats and can break.
Every message goes through the real codec, so actors share no objects and bytes are exact.
"""

import asyncio
import heapq
import itertools
import random
from collections.abc import Callable, Iterator
from typing import Any, Protocol

from diht_actors.actor import ActorError, handler_limit_of
from diht_actors.connection import TICKS, Connection, backoff, dials
from diht_actors.runtime.cell import Life
from diht_actors.runtime.envelopes import check_size
from diht_actors.runtime.link_model import FIRST_STALL, LAG_IN_DELAYS, LEAST_LAG, LinkModel
from diht_actors.runtime.scheduled import make_cell
from diht_actors.runtime.virtual_loop import VirtualLoop
from diht_transport import Message, PeerError
from diht_transport.counters import Counters
from diht_transport.frames import HEARTBEAT, framed_size
from diht_transport.handshake import VERSION, Hello, encode_hello

Arc = tuple[int, int]
Action = Callable[..., object]
Tap = Callable[[int, int, Message, int], object]

POST_DELAY = 1e-5  # not 0, so that time passes for an actor that keeps telling itself
FIRST = -(1 << 62)  # an event's place, ahead of all others of its time


class Observer(Protocol):
    """The simulation, as its world sees it."""

    now: float
    traffic: Counters
    on_send: Tap | None
    on_deliver: Tap | None


class World:
    def __init__(
        self,
        observer: Observer,
        emit: Callable[[int, Any], object],
        ended: Callable[[int, ActorError | None], None],
        seed: int,
        failure_timeout: float,
    ) -> None:
        self.observer = observer
        self.emit, self.ended = emit, ended
        self.random = random.Random(seed)
        self.tick = failure_timeout / TICKS
        self.queue: list[tuple[float, int, Process | None, Action, Any]] = []
        self.order = itertools.count()
        self.processes: dict[int, Process] = {}
        self.starting: set[int] = set()  # whose `on_start` is about to run
        self.links: dict[Arc, LinkModel] = {}
        self.cuts: dict[Arc, list[tuple[End, int, Action, Any]]] = {}  # with what they hold up
        # Crashed processes with tasks. Collecting them would run their `finally` blocks.
        self.remains: list[Process] = []

    def push(self, time: float, process: "Process | None", action: Action, arguments: Any) -> None:
        heapq.heappush(self.queue, (time, next(self.order), process, action, arguments))

    def recall(self, arc: Arc) -> None:
        """Take back what is on its way over a cut arc, to wait ahead of what was sent later."""
        flying = sorted(event for event in self.queue if _arc_of(event[3]) == arc)
        if flying:
            self.queue[:] = sorted(event for event in self.queue if _arc_of(event[3]) != arc)
            held: list[Any] = [(_end_of(action), 0, action, rest) for *_, action, rest in flying]
            self.cuts[arc][:0] = held


def _end_of(action: Action) -> "End | None":
    """The sender, if `action` is an arrival. Only arrivals are queued as methods of an End."""
    receiver = getattr(action, "__self__", None)
    return receiver.twin if type(receiver) is End else None


def _arc_of(action: Action) -> Arc | None:
    return (end.process.id, end.peer) if (end := _end_of(action)) else None


class Process:
    """One life of one actor: the host of its cell."""

    def __init__(self, world: World, life: Life) -> None:
        self.world = world
        self.id = life.id
        self.cell = make_cell(life, self)
        self.ends: dict[End, None] = {}
        self.blocked: set[int] = set()
        self.frozen: list[tuple[Action, Any]] | None = None
        self._observer = world.observer
        self._loop: Any = None
        world.starting.add(self.id)
        self.schedule(0, self._start)
        for peer in self.cell.peers:
            if dials(self.id, peer):
                self.later(0, self.dial, peer, backoff(world.random))
        self.later(world.tick, self._tick)

    def _start(self) -> None:
        self.cell.start()
        self.first(self._started)  # behind the first step of an `async` hook

    def _started(self) -> None:
        if self.world.processes.get(self.id) is self:
            self.world.starting.discard(self.id)

    def later(self, seconds: float, action: Action, *arguments: Any) -> None:
        self.world.push(self._observer.now + seconds, self, action, arguments)

    def first(self, action: Action) -> None:
        place = FIRST + next(self.world.order)
        heapq.heappush(self.world.queue, (self._observer.now, place, self, action, ()))

    def thaw(self) -> None:
        held, self.frozen = self.frozen or [], None
        # Ahead of everything else that is due now, so that connections keep their order.
        for place, (action, arguments) in enumerate(held, -len(held)):
            event = (self.now(), place - (self.id + 1 << 32), self, action, arguments)
            heapq.heappush(self.world.queue, event)

    def dial(self, peer: int, pauses: Iterator[float]) -> None:
        world = self.world
        other = world.processes.get(peer)
        cut = (self.id, peer) in world.cuts or (peer, self.id) in world.cuts
        if other is None or cut or peer in self.blocked or self.id in other.blocked:
            self.later(next(pauses), self.dial, peer, pauses)
            return
        session = world.random.getrandbits(16)
        ours, theirs = End(self, other, session), End(other, self, session)
        ours.twin, theirs.twin = theirs, ours
        self.ends[ours] = None
        ours.greet()

    def drop(self, peer: int) -> None:
        for end in list(self.ends):
            if end.peer == peer:
                end.close()

    def hang(self) -> None:
        self.cell.hang()
        self._started()
        if (limit := handler_limit_of(self.cell.actor)) is not None:
            self.later(limit, self.finished, None)

    def die(self) -> None:
        self.cell.halt()
        self._started()
        if self.world.processes.get(self.id) is self:
            del self.world.processes[self.id]
        for end in list(self.ends):
            end.close()
        if self._loop:
            self.world.remains.append(self)

    def unheeded(self) -> list[Exception]:
        return self._loop.unheeded() if self._loop else []

    def _tick(self) -> None:
        self.later(self.world.tick, self._tick)
        for end in list(self.ends):
            midway = end.hear_the_flow()
            end.tick(end.sent, end.received, midway)

    # The host of the cell, and the owner of its loop.

    def now(self) -> float:
        return self._observer.now

    def schedule(self, seconds: float, work: Action, *arguments: Any) -> None:
        time = self._observer.now + (seconds if seconds > 0 else 0)
        self.world.push(time, self, self.cell.run, (work, *arguments))

    def post(self, work: Action, *arguments: Any) -> None:
        self.schedule(POST_DELAY, work, *arguments)

    def event_loop(self) -> asyncio.AbstractEventLoop:
        self._loop = loop = self._loop or VirtualLoop(self)
        assert isinstance(loop, asyncio.AbstractEventLoop)
        return loop

    def yield_turn(self) -> None:
        """The loop's callbacks always come first."""

    def is_holding(self) -> bool:
        return False  # the loop stands still with its process

    def is_inert(self) -> bool:
        return self.cell.inert

    def fail(self, error: BaseException) -> None:
        self.cell.fail(error)

    def emit(self, event: object) -> None:
        self.world.emit(self.id, event)

    def set_blocked(self, peer: int, blocked: bool) -> None:
        (self.blocked.add if blocked else self.blocked.discard)(peer)
        if blocked:
            self.drop(peer)

    def finished(self, error: ActorError | None) -> None:
        self.die()
        try:
            self.world.ended(self.id, error)
        except ActorError as fatal:
            if not (self._loop and self._loop.is_running()):
                raise
            self._loop.escaping = fatal


class End(Connection):
    """One end of a simulated connection."""

    twin: "End"

    def __init__(self, process: Process, other: Process, session: int) -> None:
        super().__init__(other.id, session, other.cell.note)
        self.process = process
        self.sent = self.received = 0
        self._world, self._observer = process.world, process.world.observer
        self._arc = process.id, other.id
        self._schema = process.cell.schema_for(other.id)
        self._counters = self._observer.traffic if other.id > 0 < process.id else Counters()
        self._arrival = 0.0  # of the last thing sent
        self._free = 0.0  # when that has left, on a link with a rate
        self._flow = (0.0, 0.0)  # the time in which its bytes, and those before, are arriving
        self._delivered = 0
        self._closed = False

    def transmit(self, size: int, action: Action, *arguments: Any, lags: bool = False) -> None:
        world = self._world
        if world.cuts and (held := world.cuts.get(self._arc)) is not None:
            held.append((self, size, action, arguments))
            return
        link, left = world.links[self._arc], self._observer.now
        low, high = link.delay
        if link.rate:
            start = max(left, self._free)
            self._free = start + 8 * size / link.rate
            if size > len(HEARTBEAT):
                self._flow = (
                    self._flow[0] if self._flow[1] > left else start + low,
                    self._free + low,
                )
            left = self._free
        arrival, pause = left + low + (high - low) * world.random.random(), FIRST_STALL
        while link.stall and world.random.random() < link.stall:
            arrival, pause = arrival + pause, 2 * pause
        arrival = max(self._arrival, arrival)
        if lags:
            arrival += max(LEAST_LAG, LAG_IN_DELAYS * high) * world.random.random()
        else:
            self._arrival = arrival
        world.push(arrival, self.twin.process, action, arguments)

    def hear_the_flow(self) -> bool:
        """Whether a message is partly here. On a slow link, its bytes are a sign of life."""
        since, until = self.twin._flow
        if midway := since <= self._observer.now < until:
            self.received += 1
            self._delivered += 1
        return midway

    def progress(self) -> int:
        return self._delivered + self.twin._delivered

    def _count(self, size: int) -> int:
        self.sent += size
        self._counters.bytes += size
        return size

    def greet(self) -> None:
        process = self.process
        hello = Hello(VERSION, process.id, self.peer, self.session, process.cell.note)
        self._counters.messages += 1
        self.transmit(self._count(framed_size(encode_hello(hello))), self.twin._greeted)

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
        payload, values = self._schema.encode(message)
        check_size(payload, self.process.cell.actor.message_limit)
        if self._closed:
            return
        self._counters.messages += 1
        self._counters.values += values
        if self._observer.on_send:
            self._observer.on_send(self.process.id, self.peer, message, values)
        size, link = self._count(framed_size(payload)), self._world.links[self._arc]
        if not (link.loss or link.duplication or link.reordering):
            self.transmit(size, self.twin.arrive, payload, values)
            return
        draw = self._world.random.random
        if draw() < link.loss:
            self.transmit(size, self.twin.arrive, b"", 0)  # it stood in for a heartbeat
            return
        for _ in range(1 + (draw() < link.duplication)):
            self.transmit(size, self.twin.arrive, payload, values, lags=draw() < link.reordering)

    def beat(self) -> None:
        self.transmit(self._count(len(HEARTBEAT)), self.twin.arrive, b"", 0)

    def arrive(self, payload: bytes, values: int) -> None:
        self.received += 1
        if self._closed or not payload:
            return
        self._delivered += 1
        process = self.process
        try:
            message = self._schema.decode(payload)
        except PeerError:
            self.close()
            return
        if self._observer.on_deliver:
            self._observer.on_deliver(self.peer, process.id, message, values)
        process.cell.run(process.cell.receive, self, message)

    def close(self, fault: str = "") -> None:
        if self._closed:
            return
        self._closed, self.fault = True, fault
        process = self.process
        process.ends.pop(self, None)
        self.transmit(0, self.twin.close)
        process.later(0, process.cell.run, process.cell.disconnect, self)
        if dials(process.id, self.peer):
            pauses = backoff(self._world.random)
            process.later(next(pauses), process.dial, self.peer, pauses)
