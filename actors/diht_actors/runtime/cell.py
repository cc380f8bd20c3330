"""What stands between an actor and either runtime: its connections, asks and saved state."""

import asyncio
import functools
import inspect
import itertools
import logging
import math
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass
from random import Random
from typing import Any

from diht_actors.actor import Actor, Answer, State, Then, attach, note_of, objection_of
from diht_actors.connection import Connection
from diht_actors.later_names import later_hook
from diht_actors.runtime.backlog import Backlog
from diht_actors.runtime.envelopes import Ask, Reply, check_size, fingerprint, make_schema
from diht_actors.runtime.storage import Storage
from diht_actors.runtime.supervisor import Host, Supervisor
from diht_transport import Message, PeerError
from diht_transport.codec import Schema

log = logging.getLogger("diht_actors")


@dataclass(frozen=True)
class Life:
    """One actor from its start to its end, and what a runtime gives it for that time."""

    actor: Actor
    id: int
    neighbors: Iterable[int]
    seed: str | None
    storage: Storage
    scheduled: bool = False  # the runtime adds a controller to the neighbours


async def _outcome(future: "asyncio.Future[Message | None]") -> Message | None:
    """A coroutine, since `create_task` takes no future."""
    return await future


_outcome.__qualname__ = "Actor.ask"  # as Python's warning of a forgotten `await` will call it


class _Loopback(Connection):
    """An actor's connection with itself."""

    def __init__(self, cell: "Cell") -> None:
        super().__init__(cell.id, 0, cell.note)
        self._cell = cell

    def send(self, message: Message) -> None:
        self._cell.host.post(self._cell.deliver, self, self._cell.copy(message)[0])


class Cell(Supervisor):
    def __init__(self, life: Life, host: Host) -> None:
        super().__init__(life.actor, life.id, host)
        self.neighbors = tuple(sorted(life.neighbors))
        self.peers = self.neighbors  # whom the runtime connects it with
        self.schema = make_schema(life.actor.messages)
        note = note_of(life.actor)
        self.note = fingerprint(life.actor.messages) if note is None else note
        self.connections: dict[int, Connection] = {}
        self.refusals: dict[int, str] = {}
        self.writable = self.connections  # those that take a message at once
        self.backlogs: dict[int, Backlog] = {}
        self._life = life
        self._warned = False
        self._checks_messages = note is None
        self._loopback = _Loopback(self)
        self._asks: dict[tuple[int, int], Then | asyncio.Future[Message | None]] = {}
        self._numbers = itertools.count()
        attach(life.actor, self)

    def schema_for(self, peer: int) -> Schema:
        return self.schema

    def start(self) -> None:
        self.call(self.actor.on_start)

    # What the runtime brings.

    def connect(self, connection: Connection) -> None:
        peer, theirs = connection.peer, connection.note
        # One list may go on beyond the other. In another order, classes would be mixed up.
        if self._checks_messages and theirs[: len(self.note)] != self.note[: len(theirs)]:
            fault = f"actor {peer} lists other `messages`, or in another order"
            if peer >= 0:
                raise TypeError(fault)
            connection.close(fault)  # a visitor must not be able to end the actor
            return
        if objection := objection_of(self.actor, peer, theirs):
            connection.close(objection)
            return
        if previous := self.connections.get(peer):
            self.disconnect(previous)
        self.connections[peer] = connection
        self.refusals.pop(peer, None)
        self.flush(peer)
        self.call_next(self.actor.on_connect, peer)

    def disconnect(self, connection: Connection) -> None:
        if self.connections.get(connection.peer) is connection:
            del self.connections[connection.peer]
            self.call(self.actor.on_disconnect, connection.peer)

    def receive(self, connection: Connection, message: Message) -> None:
        if self.connections.get(connection.peer) is connection:
            self.deliver(connection, message)

    def deliver(self, connection: Connection, message: Message) -> None:
        try:
            if type(message) is Reply:
                self._answered(connection.peer, message.number, message.body)
            elif self.stopping:
                pass
            elif type(message) is Ask:
                answer = self.actor.on_message(connection.peer, message.body)
                if answer is None or isinstance(answer, Message) or not inspect.isawaitable(answer):
                    self._reply(connection, message.number, answer)
                else:
                    self._await_handler(connection, answer, message.number)
            elif (
                result := self.actor.on_message(connection.peer, message)
            ) is not None and inspect.iscoroutine(result):
                self._await_handler(connection, result, None)
        except PeerError as error:
            self._expel(connection, error)

    def _await_handler(
        self, connection: Connection, handler: Awaitable[Any], number: int | None
    ) -> None:
        async def answer() -> None:
            try:
                body = await handler
            except PeerError as error:
                self._expel(connection, error)
            else:
                if number is not None:
                    self._reply(connection, number, body)

        self.follow(answer())

    def _reply(self, connection: Connection, number: int, body: Any) -> None:
        if not (body is None or isinstance(body, Message)):
            raise TypeError(f"on_message must answer with a Message or None, not {body!r:.60}")
        if connection is self._loopback or self.connections.get(connection.peer) is connection:
            self.tell(connection.peer, Reply(number, body))

    def _expel(self, connection: Connection, error: PeerError) -> None:
        if connection is self._loopback:
            raise error  # there is nobody else to blame
        connection.close(str(error))
        self.disconnect(connection)

    # Sending.

    def tell(self, peer: int, message: Message) -> None:
        if connection := self.writable.get(peer):
            connection.tell(message)
        elif peer == self.id:
            self._loopback.send(message)
        elif peer in self.neighbors:
            if peer not in self.backlogs:
                self.backlogs[peer] = Backlog()
            for dropped in self.backlogs[peer].add(*self.copy(message)):
                body = dropped.body if isinstance(dropped, Ask | Reply) else dropped
                if body is not None:
                    self.host.post(self.call, self._on_dropped, peer, body)
                    self._warn_of_drops(peer)
        elif peer >= 0:
            raise ValueError(f"{peer} is not a neighbour of {self.id}")

    @functools.cached_property
    def _on_dropped(self) -> Callable[[int, Message], object]:
        return later_hook(self.actor, "on_dropped")

    def _warn_of_drops(self, peer: int) -> None:
        """Nobody expects to lose messages to a connected peer, as under a schedule one can."""
        heeded = getattr(type(self.actor), "on_dropped", None) is not Actor.on_dropped
        if peer in self.connections and not (heeded or self._warned):
            self._warned = True
            log.warning(
                "actor %s drops its oldest messages to %s, since too many wait for that link. "
                "To handle this, override on_dropped",
                *(self.id, peer),
            )

    def copy(self, message: Message) -> tuple[Message, int]:
        """The message as it would arrive, and its size. Raises if it could not be sent."""
        payload, _ = self.schema.encode(message)
        check_size(payload, self.actor.message_limit)
        return self.schema.decode(payload), len(payload)

    def flush(self, peer: int) -> None:
        if connection := self.writable.get(peer):
            for message in self.backlogs.pop(peer, ()):
                connection.send(message)

    def ask(self, peer: int, body: Message, then: Then | None, timeout: float) -> Answer | None:
        if not (then is None or callable(then)):
            raise TypeError(f"`then` must be a function, not {then!r}. For seconds, say timeout=")
        number = next(self._numbers)
        self.tell(peer, Ask(number, body))
        if timeout < math.inf:
            self.host.schedule(timeout, self._time_out, peer, number, type(body).__name__, timeout)
        if then is not None:
            self._asks[peer, number] = then
            return None
        self._asks[peer, number] = future = self.host.event_loop().create_future()
        return _outcome(future)

    def _answered(self, peer: int, number: int, body: Message | None) -> None:
        waiter = self._asks.pop((peer, number), None)
        if isinstance(waiter, asyncio.Future):
            self.wake(waiter, body)
        elif waiter is not None:
            self.call(waiter, body)

    def _time_out(self, peer: int, number: int, name: str, timeout: float) -> None:
        waiter = self._asks.get((peer, number))
        if isinstance(waiter, asyncio.Future) and not waiter.done():
            waiter.set_exception(TimeoutError(f"{peer} did not answer {name} in {timeout:g} s"))
            waiter.exception()  # an answer that nobody waits for any more is worth no log line
            self.host.yield_turn()
        self._answered(peer, number, None)

    # The rest of the actor's context.

    @functools.cached_property
    def random(self) -> Random:
        return Random(self._life.seed)

    def now(self) -> float:
        return self.host.now()

    def schedule(self, seconds: float, timer: Callable[[], object]) -> None:
        self.host.schedule(seconds, self.call, timer)

    def save(self, state: Message) -> None:
        if not self.stopped:  # what a handler does after its crash has never happened
            self._life.storage.save(self.id, state, self.actor.messages)

    def load(self, kind: type[State]) -> State | None:
        return self._life.storage.load(self.id, kind, self.actor.messages)

    def emit(self, event: object) -> None:
        if not self.stopped:
            self.host.emit(event)

    def set_blocked(self, peer: int, blocked: bool) -> None:
        self.host.set_blocked(peer, blocked)
