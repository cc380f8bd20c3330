"""The actor: code that handles one message or timer at a time.

An actor reaches the network, the clock, chance and the disk through its `Context`, which a
runtime gives it. So the same class runs over TCP and in the simulator.

Subclasses may use any attribute name but those of the first release. So nothing here relies on
the `LATER_NAMES`, and what serves only this package and diht is in functions, such as `context_of`.
"""

import functools
import math
from collections.abc import Awaitable, Callable, Coroutine, Mapping
from random import Random
from typing import Any, ClassVar, Protocol, TypeVar, cast, overload

from diht_actors.checks import check_seconds
from diht_actors.connection import Connection
from diht_actors.later_names import give_way
from diht_transport import Message
from diht_transport.frames import MESSAGE_LIMIT

State = TypeVar("State", bound=Message)
Answer = Coroutine[Any, Any, Message | None]
Then = Callable[[Message | None], object]

ASK_TIMEOUT = 5.0
_HANDLER_LIMIT = "handler limit"  # no identifier, so that no subclass can have used it
_OBJECTION = "objection to notes"


class ActorError(RuntimeError):
    """An actor raised an exception, which is this one's `__cause__`."""


class Overdue(ActorError):
    """One handler ran for longer than `set_handler_limit` allows."""


class Timer:
    """A callback that is waiting for its time. `Actor.after` makes one."""

    def __init__(self, callback: Callable[[], object]) -> None:
        self._callback: Callable[[], object] | None = callback

    def cancel(self) -> None:
        """See that the callback never starts. Once it has started, this does nothing."""
        self._callback = None

    def __call__(self) -> object:
        callback, self._callback = self._callback, None
        return callback() if callback else None


class Context(Protocol):
    """All that an actor sees of its runtime. Most methods stand behind one of `Actor`'s."""

    id: int
    neighbors: tuple[int, ...]
    stopping: bool  # no further handler will start

    @property
    def connections(self) -> Mapping[int, Connection]:
        """The open connections, by peer."""

    @property
    def refusals(self) -> Mapping[int, str]:
        """Why the last handshake with a neighbour failed, such as over its version."""

    @property
    def random(self) -> Random: ...

    def now(self) -> float: ...

    def tell(self, peer: int, message: Message) -> None: ...

    def ask(self, peer: int, body: Message, then: Then | None, timeout: float) -> Answer | None: ...

    def schedule(self, seconds: float, timer: Callable[[], object]) -> None: ...

    def sleep(self, seconds: float) -> Awaitable[None]: ...

    def follow(self, result: object, then: Callable[[Any], object] | None = None) -> None:
        """Take what a hook returned. If it is a coroutine, run it as a handler.

        `then` gets the hook's value: at once, or when the coroutine has returned.
        """

    def save(self, state: Message) -> None: ...

    def load(self, kind: type[State]) -> State | None: ...

    def emit(self, event: object) -> None: ...

    def stop(self) -> None: ...

    def set_blocked(self, peer: int, blocked: bool) -> None:
        """Close and refuse connections with `peer`, or allow them again."""


class _NotStarted:
    """Stands in for the context of an actor that has none yet."""

    def __get__(self, actor: object, kind: type) -> Any:
        raise AttributeError(
            f"this {kind.__name__} has not started, and has no id, clock, chance or neighbours "
            "yet. Use them from on_start on, not in __init__"
        )


class Actor:
    """Subclass this, list the message classes in `messages`, and override the `on_` hooks.

    Any hook or callback may be `async def`. Handlers start in order, and each runs alone until
    it returns or awaits. While one waits, others start and go on.

    Attributes:
        messages: The classes that it sends and receives. Actors that talk to each other need
            the same ones, in the same order.
        message_limit: The most bytes in one message, in either direction.
    """

    messages: ClassVar[tuple[type[Message], ...]] = ()
    message_limit: int = MESSAGE_LIMIT
    _note: bytes | None = None
    _cell: Context = cast(Context, _NotStarted())

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if not isinstance(cls.messages, tuple | list):
            raise TypeError(f"{cls.__name__}.messages must be a tuple, as in (Ping,)")
        give_way(Actor, cls)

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

    @functools.cached_property
    def random(self) -> Random:
        """This actor's own generator, drawn from the runtime's seed, its id and its restarts."""
        return self._cell.random

    def tell(self, peer: int, message: Message) -> None:
        """Send `message` to a neighbour, or to this actor itself.

        It waits while `peer` is out of reach, and is lost if its connection breaks on the way.

        Raises:
            TypeError: Its class is not in `messages`, or a field holds the wrong type.
            ValueError: `peer` is no neighbour, or the message is beyond a limit.
        """
        self._cell.tell(peer, message)

    @overload
    def ask(self, peer: int, message: Message, then: Then, timeout: float | None = ...) -> None: ...

    @overload
    def ask(self, peer: int, message: Message, *, timeout: float | None = ...) -> Answer: ...

    def ask(
        self,
        peer: int,
        message: Message,
        then: Then | None = None,
        timeout: float | None = ASK_TIMEOUT,
    ) -> Answer | None:
        """Send `message` at once, as `tell` does, and get what the peer's `on_message` returns.

        Args:
            peer: A neighbour, or this actor itself.
            message: The question.
            then: Called once: with the answer, or with None when the time is up.
            timeout: Seconds to wait for the answer, or None to wait for ever.

        Returns:
            Without `then`, a coroutine. It gives the answer, which may be None, or
            raises TimeoutError.
        """
        timeout = math.inf if timeout is None else timeout
        check_seconds("timeout", timeout)
        return self._cell.ask(peer, message, then, timeout)

    def after(self, seconds: float, callback: Callable[[], object]) -> Timer:
        """Call `callback()` as a handler of its own, unless the timer is cancelled first."""
        if not callable(callback):
            raise TypeError(f"`after` needs a function to call, but got {callback!r}")
        check_seconds("the first argument of `after`", seconds)
        timer = Timer(callback)
        self._cell.schedule(seconds, timer)
        return timer

    async def sleep(self, seconds: float) -> None:
        """Wait, while other handlers run. In the simulator the seconds are virtual."""
        check_seconds("the argument of `sleep`", seconds)
        await self._cell.sleep(seconds)

    def save(self, state: Message) -> None:
        """Keep `state` for `load`, through crashes, in place of what was kept before.

        Under a `Node` it is on the disk when this returns, whole or not at all. Its class need
        not be in `messages`, and its fields are checked as a message's are.
        """
        self._cell.save(state)

    def load(self, kind: type[State]) -> State | None:
        """What this id last saved, or None. Raises ValueError if that is no `kind`."""
        return self._cell.load(kind)

    def emit(self, event: object) -> None:
        """Hand `event` to the runtime's `on_event`. No other actor sees it."""
        self._cell.emit(event)

    def stop(self) -> None:
        """Stop when this handler returns or awaits. Handlers that are waiting are cancelled.

        What was told to connected peers is still sent.
        """
        self._cell.stop()

    # A hook returns `Any` so that an override may be `def` or `async def`.

    def on_start(self) -> Any:
        """The first hook to run. No neighbour is connected yet."""

    def on_message(self, sender: int, message: Message) -> Any:
        """Return the reply, if asked. Raise PeerError to drop the sender's connection."""

    def on_connect(self, peer: int) -> Any:
        """A connection with `peer` has opened, for the first time or again."""

    def on_disconnect(self, peer: int) -> Any:
        """The connection has closed or gone silent. What was on its way may be lost."""

    def on_dropped(self, peer: int, message: Message) -> Any:
        """Too much was waiting for `peer`, and `message`, the oldest, will never be sent."""

    def on_step(self, step: int, up: tuple[int, ...]) -> Any:
        """Under a schedule: a step begins, in which the links to the ids in `up` carry messages.

        A `Member` follows the steps by itself, and does not get this call.
        """

    def on_failure(self, error: Exception) -> Any:
        """A handler raised `error`. The actor stops; its runtime restarts it or raises."""

    def on_stop(self) -> Any:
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


def set_objection(actor: Actor, objection: Callable[[int, bytes], str]) -> None:
    """Have a connection closed unseen if `objection(peer, its note)` gives a reason."""
    vars(actor)[_OBJECTION] = objection


def objection_of(actor: Actor, peer: int, note: bytes) -> str:
    objection = vars(actor).get(_OBJECTION)
    return objection(peer, note) if objection else ""


def set_handler_limit(actor: Actor, seconds: float | None) -> None:
    """Have the actor ended, as by a crash, if one handler neither returns nor awaits for so long.

    A network goes on without it, and a `Node` raises Overdue. It needs a runtime that the
    handler does not block: a thread of the actor's own, or the fault `hang`.
    """
    vars(actor)[_HANDLER_LIMIT] = seconds


def handler_limit_of(actor: Actor) -> float | None:
    return vars(actor).get(_HANDLER_LIMIT)


def note_of(actor: Actor) -> bytes | None:
    """What `set_note` gave it, if anything."""
    return actor._note
