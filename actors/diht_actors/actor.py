"""The actor: plain synchronous code that handles one message or timer at a time.

An actor does no I/O and reads no clock. It asks its runtime through the methods here, so the
same class runs over TCP and in the simulator.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, ClassVar

from diht_transport import Message
from diht_transport.frames import MESSAGE_LIMIT

if TYPE_CHECKING:
    from diht_actors.runtime.cell import Cell


class ActorError(RuntimeError):
    """An actor raised an exception, which is this one's `__cause__`."""


class Timer:
    def __init__(self, callback: Callable[[], object]) -> None:
        self._callback: Callable[[], object] | None = callback

    def cancel(self) -> None:
        self._callback = None

    def __call__(self) -> None:
        callback, self._callback = self._callback, None
        if callback:
            callback()


class Actor:
    """Subclass this, list the message classes in `messages`, and override the `on_` hooks.

    Actors that talk to each other need the same `messages`, in the same order.
    """

    messages: ClassVar[tuple[type[Message], ...]] = ()
    message_limit: int = MESSAGE_LIMIT
    _note: bytes | None = None  # for the handshake, in place of the fingerprint of `messages`
    _cell: Cell

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for name, member in vars(cls).items():
            if name.startswith("on_") and inspect.iscoroutinefunction(member):
                raise TypeError(f"{cls.__name__}.{name} must not be async. To wait, use `after`")
        if not isinstance(cls.messages, tuple | list):
            raise TypeError(f"{cls.__name__}.messages must be a tuple, as in (Ping,)")

    @property
    def id(self) -> int:
        return self._cell.id

    @property
    def neighbors(self) -> tuple[int, ...]:
        return self._cell.neighbors

    @property
    def now(self) -> float:
        """Seconds, real or virtual, from an arbitrary origin."""
        return self._cell.host.now()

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
        timer = Timer(callback)
        self._cell.host.schedule(seconds, timer)
        return timer

    def emit(self, event: object) -> None:
        """Hand `event` to the runtime's `on_event`. No other actor sees it."""
        self._cell.host.emit(event)

    def stop(self) -> None:
        """Stop after this handler. What was told to connected peers is still sent."""
        self._cell.stopping = True

    def on_start(self) -> None:
        pass

    def on_message(self, sender: int, message: Message) -> Message | None:
        """Return the reply, if asked. Raise PeerError to drop the sender's connection."""
        return None

    def on_connect(self, peer: int) -> None:
        pass

    def on_disconnect(self, peer: int) -> None:
        pass

    def on_failure(self, error: Exception) -> None:
        """A handler raised `error`. The actor stops, and its runtime raises ActorError."""

    def on_stop(self) -> None:
        pass
