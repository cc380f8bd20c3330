"""An asyncio loop on the simulator's time, for the `async` handlers of one actor.

Tasks, futures, locks, queues, `gather` and timeouts are asyncio's own, and run in a fixed order.
Whatever would reach outside the process is refused.
"""

import asyncio
import collections
import contextvars
import itertools
import logging
from collections.abc import Callable
from typing import Any, NoReturn, Protocol

SPIN_LIMIT = 1_000_000  # callbacks in one instant, beyond which a handler must be polling
KEPT_FAILURES = 16  # of tasks that nobody has awaited yet

_REAL_IO = (
    *("add_reader", "add_writer", "add_signal_handler"),
    *("connect_accepted_socket", "connect_read_pipe", "connect_write_pipe", "create_connection"),
    *("create_datagram_endpoint", "create_server", "create_unix_connection"),
    *("create_unix_server", "getaddrinfo", "getnameinfo", "run_in_executor", "sendfile"),
    *("sock_accept", "sock_connect", "sock_recv", "sock_recv_into", "sock_recvfrom"),
    *("sock_recvfrom_into", "sock_sendall", "sock_sendfile", "sock_sendto", "start_tls"),
    *("subprocess_exec", "subprocess_shell"),
)

log = logging.getLogger("diht_actors")


class LoopOwner(Protocol):
    def now(self) -> float: ...

    def later(self, seconds: float, action: Callable[..., object], *arguments: Any) -> None: ...

    def first(self, action: Callable[[], object]) -> None:
        """Do `action` ahead of everything else that is due."""

    def is_inert(self) -> bool: ...

    def fail(self, error: BaseException) -> None: ...


class _Handle:
    def __init__(self, when: float, callback: Any, arguments: Any, context: Any) -> None:
        self._when, self._callback, self._arguments = when, callback, arguments
        self._context = contextvars.copy_context() if context is None else context

    def when(self) -> float:
        return self._when

    def cancel(self) -> None:
        self._callback = None

    def cancelled(self) -> bool:
        return self._callback is None

    def run(self) -> None:
        if self._callback:
            self._context.run(self._callback, *self._arguments)


class _Task(asyncio.Task[Any]):
    """Its hash is its number, so that a set of tasks has the same order in every run."""

    heeded = False  # someone has asked how it ended

    def __init__(self, number: int, coroutine: Any, **options: Any) -> None:
        self._number = number
        super().__init__(coroutine, **options)

    def __hash__(self) -> int:
        return self._number

    def __await__(self) -> Any:
        self.heeded = True
        return super().__await__()

    def result(self) -> Any:
        self.heeded = True
        return super().result()

    def exception(self) -> BaseException | None:
        self.heeded = True
        return super().exception()


class _Callbacks:
    """The part of a loop that needs no outside world."""

    def __init__(self, owner: LoopOwner) -> None:
        self.escaping: BaseException | None = None  # to be raised once no task would catch it
        self._owner = owner
        self._ready: collections.deque[_Handle] = collections.deque()
        self._due = self._running = False
        self._failed: list[tuple[_Task, Exception]] = []
        self._numbers = itertools.count()

    def time(self) -> float:
        return self._owner.now()

    def call_soon(self, callback: Any, *arguments: Any, context: Any = None) -> _Handle:
        handle = _Handle(self.time(), callback, arguments, context)
        self._add(handle)
        return handle

    def call_later(self, delay: float, callback: Any, *arguments: Any, context: Any = None) -> Any:
        handle = _Handle(self.time() + delay, callback, arguments, context)
        self._owner.later(max(delay, 0), self._add, handle)
        return handle

    def call_at(self, when: float, callback: Any, *arguments: Any, context: Any = None) -> Any:
        return self.call_later(when - self.time(), callback, *arguments, context=context)

    def create_future(self: Any) -> "asyncio.Future[Any]":
        return asyncio.Future(loop=self)

    def create_task(self: Any, coro: Any, **options: Any) -> "asyncio.Task[Any]":
        async def noting_failure() -> Any:
            try:
                return await coro
            except Exception as error:
                kept = (one for one in self._failed[:KEPT_FAILURES] if not one[0].heeded)
                self._failed = [*kept, (task, error)]
                raise

        if not asyncio.iscoroutine(coro):
            raise TypeError(f"a coroutine was expected, got {coro!r}")
        task = _Task(next(self._numbers), noting_failure(), loop=self, **options)
        task.add_done_callback(lambda _: coro.close())  # if it was cancelled before it began
        return task

    def unheeded(self) -> list[Exception]:
        """What tasks have raised that nobody has awaited. asyncio would log it, at some time."""
        return [error for task, error in self._failed if not task.heeded]

    def call_soon_threadsafe(self, *_: object, **__: object) -> None:
        """Raised on the caller's thread, the refusal would leave the handler waiting for ever."""
        self._owner.later(0, self._owner.fail, _unreplayable("call_soon_threadsafe"))

    def get_debug(self) -> bool:
        return False

    def is_running(self) -> bool:
        return self._running

    def is_closed(self) -> bool:
        return False

    def call_exception_handler(self, context: dict[str, Any]) -> None:
        if error := context.get("exception"):  # without one: a task that outlived its simulation
            log.error("%s", context["message"], exc_info=error)

    def _add(self, handle: _Handle) -> None:
        self._ready.append(handle)
        if not self._due:
            self._due = True
            self._owner.first(self._run_ready)

    def _run_ready(self: Any) -> None:
        # These three functions are what asyncio offers to those who write a loop. The simulation
        # may itself be running in a task of a real loop, which has to step aside meanwhile.
        outer: asyncio.AbstractEventLoop | None
        try:
            outer, task = asyncio.get_running_loop(), asyncio.current_task()
        except RuntimeError:
            outer = task = None
        if outer and task:
            asyncio._leave_task(outer, task)
        asyncio._set_running_loop(self)
        self._running = True
        try:
            self._run_callbacks()
        finally:
            self._running = self._due = False
            asyncio._set_running_loop(outer)
            if outer and task:
                asyncio._enter_task(outer, task)
        if self.escaping:
            error, self.escaping = self.escaping, None
            raise error

    def _run_callbacks(self) -> None:
        count = 0
        while self._ready and not self._owner.is_inert():
            count += 1
            try:
                if count % SPIN_LIMIT == 0:
                    raise RuntimeError(
                        "a handler keeps awaiting without letting virtual time pass. "
                        "To poll, use `await self.sleep(seconds)`"
                    )
                self._ready.popleft().run()
            except Exception as error:
                self._owner.fail(error)


def _unreplayable(name: str) -> RuntimeError:
    return RuntimeError(
        f"a handler awaits real I/O or a thread ({name}), which the simulator cannot replay. "
        "Run this actor in a TcpNetwork or a Node, or give it a stand-in for the test"
    )


def _refusal(name: str) -> Callable[..., NoReturn]:
    def refuse(*_: object, **__: object) -> NoReturn:
        raise _unreplayable(name)

    return refuse


VirtualLoop: Any = type(
    "VirtualLoop",
    (_Callbacks, asyncio.AbstractEventLoop),
    {name: _refusal(name) for name in _REAL_IO},
)
