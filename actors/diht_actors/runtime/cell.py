"""What stands between an actor and either runtime: its connections, asks and supervision."""

import binascii
import copy
import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterable
from typing import Any, Protocol

from diht_actors.actor import Actor, ActorError, attach, note_of
from diht_actors.connection import Connection
from diht_transport import Message, PeerError
from diht_transport.codec import Schema

WAITING_LIMIT = 1024  # messages held for one neighbour that is not connected
FINGERPRINTED = 100  # message classes, as many as fit in a handshake


class Ask(Message):
    number: int
    body: Message


class Reply(Message):
    number: int
    body: Message | None


class Host(Protocol):
    """A runtime, as one cell sees it."""

    def now(self) -> float: ...

    def schedule(self, seconds: float, timer: Callable[[], None]) -> None: ...

    def emit(self, event: object) -> None: ...

    def set_blocked(self, peer: int, blocked: bool) -> None:
        """Close and refuse connections with `peer`, or allow them again."""

    def finished(self, error: ActorError | None) -> None: ...


_compile = functools.lru_cache(maxsize=32)(Schema)


def make_schema(messages: Iterable[Any]) -> Schema:
    return _compile((Ask, Reply, *messages))


def _fingerprint(messages: Iterable[Any]) -> bytes:
    """Two bytes for each class, from its name and those of its fields."""
    texts = [
        " ".join([kind.__name__, *(field.name for field in dataclasses.fields(kind))])
        for kind in dict.fromkeys(messages)
    ]
    return b"".join(binascii.crc_hqx(t.encode(), 0).to_bytes(2) for t in texts[:FINGERPRINTED])


def _as_exception(error: BaseException) -> Exception:
    if isinstance(error, Exception):
        return error
    wrapped = RuntimeError(f"a handler raised {error!r}")
    wrapped.__cause__ = error
    return wrapped


class Cell:
    def __init__(self, actor: Actor, id: int, neighbors: Iterable[int], host: Host) -> None:
        self.actor = actor
        self.id = id
        self.neighbors = tuple(sorted(neighbors))
        self.host = host
        note = note_of(actor)
        self.note = _fingerprint(actor.messages) if note is None else note
        self._checks_messages = note is None
        self.connections: dict[int, Connection] = {}
        self.stopping = False
        self.stopped = False
        self._waiting: dict[int, list[Message]] = {}
        self._asks: dict[tuple[int, int], Callable[[Message | None], object]] = {}
        self._numbers = itertools.count()
        attach(actor, self)

    def now(self) -> float:
        return self.host.now()

    def schedule(self, seconds: float, timer: Callable[[], None]) -> None:
        self.host.schedule(seconds, timer)

    def emit(self, event: object) -> None:
        self.host.emit(event)

    def set_blocked(self, peer: int, blocked: bool) -> None:
        self.host.set_blocked(peer, blocked)

    def run(self, handler: Callable[..., object], *arguments: Any) -> None:
        """Run one handler under supervision. A runtime enters the actor only through here."""
        if self.stopped:
            return
        try:
            handler(*arguments)
        except (KeyboardInterrupt, SystemExit):
            raise  # signals, which are for the whole process
        except BaseException as error:
            self.fail(error)
        else:
            if self.stopping:
                self._end(None)

    def fail(self, error: BaseException) -> None:
        self._end(_as_exception(error))

    def _end(self, error: Exception | None) -> None:
        self.stopped = True
        hooks: list[Callable[[], None]] = [self.actor.on_stop]
        if error:
            hooks.insert(0, functools.partial(self.actor.on_failure, error))
        for hook in hooks:
            try:
                hook()
            except KeyboardInterrupt:
                raise
            except BaseException as later:
                if later is not error:
                    later.__context__ = error
                error = _as_exception(later)
        failure = None
        if error:
            failure = ActorError(f"actor {self.id} failed: {type(error).__name__}: {error}")
            failure.__cause__ = error
        self.host.finished(failure)

    def connect(self, connection: Connection) -> None:
        theirs = connection.note
        # One list may go on beyond the other. In another order, classes would be mixed up.
        if self._checks_messages and theirs[: len(self.note)] != self.note[: len(theirs)]:
            fault = f"actor {connection.peer} lists other `messages`, or in another order"
            if connection.peer >= 0:
                raise TypeError(fault)
            connection.close(fault)  # a visitor must not be able to end the actor
            return
        if previous := self.connections.get(connection.peer):
            self.disconnect(previous)
        self.connections[connection.peer] = connection
        for message in self._waiting.pop(connection.peer, ()):
            connection.send(message)
        self.actor.on_connect(connection.peer)

    def disconnect(self, connection: Connection) -> None:
        if self.connections.get(connection.peer) is connection:
            del self.connections[connection.peer]
            self.actor.on_disconnect(connection.peer)

    def receive(self, connection: Connection, message: Message) -> None:
        sender = connection.peer
        if self.connections.get(sender) is not connection:
            return
        try:
            if type(message) is Ask:
                connection.send(Reply(message.number, self.actor.on_message(sender, message.body)))
            elif type(message) is Reply:
                self._answer(sender, message.number, message.body)
            else:
                self.actor.on_message(sender, message)
        except PeerError as error:
            self.expel(sender, str(error))

    def expel(self, peer: int, fault: str = "") -> None:
        if connection := self.connections.get(peer):
            connection.close(fault)
            self.disconnect(connection)

    def tell(self, peer: int, message: Message) -> None:
        if connection := self.connections.get(peer):
            # A connection packs one object only once, but its arrays may have changed since.
            connection.send(copy.copy(message))
        elif peer in self.neighbors:
            waiting = self._waiting.setdefault(peer, [])
            if len(waiting) >= WAITING_LIMIT:
                raise OverflowError(f"{WAITING_LIMIT} messages wait for {peer}, which is not there")
            waiting.append(copy.deepcopy(message))  # its arrays may change meanwhile
        elif peer >= 0:
            raise ValueError(f"{peer} is not a neighbour of {self.id}")

    def ask(
        self, peer: int, body: Message, then: Callable[[Message | None], object], timeout: float
    ) -> None:
        number = next(self._numbers)
        self._asks[peer, number] = then
        self.tell(peer, Ask(number, body))
        self.actor.after(timeout, lambda: self._answer(peer, number, None))

    def _answer(self, peer: int, number: int, body: Message | None) -> None:
        if then := self._asks.pop((peer, number), None):
            then(body)
