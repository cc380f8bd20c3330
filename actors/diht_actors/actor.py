"""The actor: plain synchronous code that handles one message or timer at a time.

An actor does no I/O and reads no clock. It asks its `Context`, which a runtime gives it, so the
same class runs over TCP and in the simulator.

Subclasses may use any attribute name that is not documented. So what serves this package and
diht is in functions, such as `context_of`, and not in further attributes.
"""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Protocol

from diht_actors.connection import Connection
from diht_transport import Message
from diht_transport.frames import MESSAGE_LIMIT


class ActorError(RuntimeError):
    """An actor raised an exception, which is this one's `__cause__`."""


class Timer:
    """A callback that is waiting for its time. `Actor.after` makes one."""

    def __init__(self, callback: Callable[[], object]) -> None:
        self._callback: Callable[[], object] | None = callback

    def cancel(self) -> None:
        """See that the callback never runs. After it has run, this does nothing."""
        self._callback = None

    def __call__(self) -> None:
        callback, self._callback = self._callback, None
        if callback:
            callback()


class Context(Protocol):
    """All that an actor sees of its runtime."""

    id: int
    neighbors: tuple[int, ...]
    stopping: bool  # the actor stops when its handler returns
    host: Any

    @property
    def connections(self) -> Mapping[int, Connection]:
        """The open connections, by peer."""

    def now(self) -> float: ...

    def tell(self, peer: int, message: Message) -> None: ...

    def ask(
        self, peer: int, body: Message, then: Callable[[Message | None], object], timeout: float
    ) -> None: ...

    def schedule(self, seconds: float, timer: Callable[[], None]) -> None: ...

    def emit(self, event: object) -> None: ...

    def set_blocked(self, peer: int, blocked: bool) -> None:
        """Close and refuse connections with `peer`, or allow them again."""


class Actor:
    """Subclass this, list the message classes in `messages`, and override the `on_` hooks.

    Attributes:
        messages: The classes that it sends and receives. Actors that talk to each other need
            the same ones, in the same order.
        message_limit: The most bytes in one message, in either direction.
    """

    messages: ClassVar[tuple[type[Message], ...]] = ()
    message_limit: int = MESSAGE_LIMIT
    _note: bytes | None = None
    _cell: Context

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for name, member in vars(cls).items():
            if name.startswith("on_") and inspect.iscoroutinefunction(member):
                raise TypeError(f"{cls.__name__}.{name} must not be async. To wait, use `after`")
        if not isinstance(cls.messages, tuple | list):
            raise TypeError(f"{cls.__name__}.messages must be a tuple, as in (Ping,)")

    @property
    def id(self) -> int:
        """This actor's id. Like all that comes from the runtime, it is there from `on_start` on."""
        return self._cell.id

    @property
    def neighbors(self) -> tuple[int, ...]:
        """The ids that it may talk to, connected or not, in rising order."""
        return self._cell.neighbors

    @property
    def now(self) -> float:
        """Seconds, real or virtual, from an arbitrary origin."""
        return self._cell.now()

    def tell(self, peer: int, message: Message) -> None:
        """Send `message`. It waits while `peer` is not connected, and is lost if a link breaks."""
        self._cell.tell(peer, message)

    def ask(
        self,
        peer: int,
        message: Message,
        then: Callable[[Message | None], object],
        timeout: float = 5.0,
    ) -> None:
        """Call `then` once: with what the peer's `on_message` returned, or None on time-out."""
        self._cell.ask(peer, message, then, timeout)

    def after(self, seconds: float, callback: Callable[[], object]) -> Timer:
        """Call `callback()` as a handler of its own, unless the timer is cancelled first."""
        timer = Timer(callback)
        self._cell.schedule(seconds, timer)
        return timer

    def emit(self, event: object) -> None:
        """Hand `event` to the runtime's `on_event`. No other actor sees it."""
        self._cell.emit(event)

    def stop(self) -> None:
        """Stop after this handler. What was told to connected peers is still sent."""
        self._cell.stopping = True

    def on_start(self) -> None:
        """The first hook to run. No neighbour is connected yet."""

    def on_message(self, sender: int, message: Message) -> Message | None:
        """Return the reply, if asked. Raise PeerError to drop the sender's connection."""
        return None

    def on_connect(self, peer: int) -> None:
        """A connection with `peer` has opened, for the first time or again."""

    def on_disconnect(self, peer: int) -> None:
        """The connection has closed or gone silent. What was on its way may be lost."""

    def on_failure(self, error: Exception) -> None:
        """A handler raised `error`. The actor stops, and its runtime raises ActorError."""

    def on_stop(self) -> None:
        """The last hook to run, after `stop` or a failure, but not after a crash."""


def attach(actor: Actor, context: Context) -> None:
    """For a runtime: give `actor` its context, before its first hook."""
    actor._cell = context


def context_of(actor: Actor) -> Context:
    """The context of an actor that has started."""
    return actor._cell


def set_note(actor: Actor, note: bytes) -> None:
    """Have the handshake carry `note`, in place of the check that `messages` agree."""
    actor._note = note


def note_of(actor: Actor) -> bytes | None:
    """What `set_note` gave it, if anything."""
    return actor._note
