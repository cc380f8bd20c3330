"""Runs an actor's handlers, plain or `async`, and sees it to its end.

An actor runs until it stops or a handler fails. From then on no handler starts. Those that are
waiting are cancelled, `on_failure` and `on_stop` run, and the host is told. Timers of `sleep` and
answers to `ask` still come in meanwhile, so that the last two hooks can await them.
"""

import asyncio
import functools
from collections.abc import Awaitable, Callable, Coroutine
from types import CoroutineType
from typing import Any, Protocol

from diht_actors.actor import Actor, ActorError
from diht_actors.runtime.tasks import held

CANCEL_PATIENCE = 5.0  # seconds for cancelled handlers to clean up
NO_LOOP = ". A plain handler has none: make it `async def`, or use `self.after(0, function)`"


class Host(Protocol):
    """A runtime, as one actor's cell sees it."""

    def now(self) -> float: ...

    def schedule(self, seconds: float, work: Callable[..., object], *arguments: Any) -> None:
        """Have the cell `run` this, that many seconds from now."""

    def post(self, work: Callable[..., object], *arguments: Any) -> None:
        """Have the cell `run` this soon, and in order."""

    def event_loop(self) -> asyncio.AbstractEventLoop:
        """The loop for `async` handlers. It never runs one beside another handler."""

    def yield_turn(self) -> None:
        """Let the tasks that are ready take a step, before the next handler starts."""

    def is_holding(self) -> bool:
        """Whether work that is posted now may have to wait, although the loop goes on."""

    def emit(self, event: object) -> None: ...

    def set_blocked(self, peer: int, blocked: bool) -> None:
        """Close and refuse connections with `peer`, or allow them again."""

    def finished(self, error: ActorError | None) -> None: ...


def _as_exception(error: BaseException) -> Exception:
    if isinstance(error, Exception):
        return error
    wrapped = RuntimeError(f"a handler raised {error!r}")
    wrapped.__cause__ = error
    return wrapped


def _nothing(*_: object) -> None:
    pass


class Supervisor:
    def __init__(self, actor: Actor, id: int, host: Host) -> None:
        self.actor = actor
        self.id = id
        self.host = host
        self.stopping = False  # no further handler starts
        self.stopped = False  # it has ended or crashed, and nothing that it does has any effect
        self.inert = False  # stopped, or hung
        self.error: Exception | None = None
        self._tasks: dict[asyncio.Task[None], None] = {}  # in order, for the simulator's sake
        self._adopted: set[asyncio.Task[Any]] = set()  # those that the handlers have started
        self._newborn = 0  # handlers that have yet to take their first step
        self._last_hooks: list[Callable[[], object]] | None = None

    def run(self, work: Callable[..., object], *arguments: Any) -> None:
        """Do one piece of work under supervision. A runtime enters the actor only through here."""
        if self.inert:
            return
        try:
            work(*arguments)
        except (KeyboardInterrupt, SystemExit):
            raise  # signals, which are for the whole process
        except BaseException as error:
            self.fail(error)
        else:
            if self.stopping and self._last_hooks is None:
                self._end()

    def call(self, hook: Callable[..., object], *arguments: Any) -> None:
        """Start one of the actor's own hooks or callbacks."""
        if not self.stopping and (result := hook(*arguments)) is not None:
            self.follow(result)

    def call_next(self, hook: Callable[..., object], *arguments: Any) -> None:
        """As `call`, for a second hook in one piece of work: it starts behind an `async` first."""

        async def behind() -> None:
            if not self.stopping and type(result := hook(*arguments)) is CoroutineType:
                await result

        if self._newborn:
            self.call(behind)
        else:
            self.call(hook, *arguments)

    def follow(self, result: object, then: Callable[[Any], object] | None = None) -> None:
        if type(result) is CoroutineType:
            self._start(result, functools.partial(self.call, then or _nothing))
        elif then:
            self.follow(then(result))

    def sleep(self, seconds: float) -> Awaitable[None]:
        future = self.host.event_loop().create_future()
        if seconds > 0:
            self.host.schedule(seconds, self.wake, future, None)
        else:  # in the simulator a little time passes, or a loop that polls would stop its clock
            self.host.post(self.wake, future, None)
        return future

    def turn(self) -> Awaitable[None] | None:
        return (
            self.sleep(0) if (self.inert or self.host.is_holding()) and not self.stopped else None
        )

    def adopt(self, task: "asyncio.Task[Any]") -> None:
        self._adopted.add(task)
        task.add_done_callback(self._adopted.discard)

    def stop(self) -> None:
        if not self.stopping:
            self.stopping = True
            self.host.post(_nothing)  # in case this is no handler's own code, but a task's

    def hang(self) -> None:
        """Behave as if the current handler never returned."""
        self.inert = True

    def halt(self) -> None:
        """End without a word, as in a crash. This may be called from any thread."""
        self.stopping = self.stopped = self.inert = True

    def cancel_tasks(self) -> None:
        for task in [*self._tasks, *self._adopted]:
            task.cancel()

    def fail(self, error: BaseException) -> None:
        if self.stopped:
            return
        if self.error and error is not self.error:
            error.__context__ = self.error
        self.error = _as_exception(error)
        if self._last_hooks is None:
            self._end()

    def finish(self) -> None:
        """The last hook has returned."""
        if self.stopped:
            return
        self.halt()
        failure = None
        if error := self.error:
            hint = NO_LOOP if str(error) == "no running event loop" else ""
            failure = ActorError(f"actor {self.id} failed: {type(error).__name__}: {error}{hint}")
            failure.__cause__ = error
        self.host.finished(failure)

    def wake(self, waiter: "asyncio.Future[Any]", value: object) -> None:
        if not waiter.done():
            waiter.set_result(value)
            self.host.yield_turn()

    def _end(self) -> None:
        self.stopping = True
        self._last_hooks = [self.actor.on_stop]
        if self.error:
            self._last_hooks.insert(0, functools.partial(self.actor.on_failure, self.error))
        if waiting := list(self._tasks):
            for task in waiting:  # what they have started lasts until after `on_stop`
                task.cancel()
            self._last_hooks.insert(0, lambda: asyncio.wait(waiting, timeout=CANCEL_PATIENCE))
        self._next_hook()

    def _next_hook(self, _: object = None) -> None:
        while self._last_hooks and not self.stopped:
            try:
                result = self._last_hooks.pop(0)()
            except KeyboardInterrupt:
                raise
            except BaseException as error:
                self.fail(error)
            else:
                if type(result) is CoroutineType:
                    self._start(result, self._next_hook, last=True)
                    return
        self.finish()

    def _start(
        self, handler: Coroutine[Any, Any, Any], then: Callable[[Any], None], last: bool = False
    ) -> None:
        async def supervise() -> None:
            self._newborn -= 1
            try:
                value = await held(self, handler)
            except (KeyboardInterrupt, GeneratorExit):
                raise
            except BaseException as error:
                del self._tasks[task]
                if not (self.stopping and isinstance(error, asyncio.CancelledError)):
                    self.fail(error)
                if last:
                    then(None)
            else:
                del self._tasks[task]
                if last:
                    then(value)
                else:
                    self.run(then, value)

        self._newborn += 1
        task = asyncio.Task(supervise(), loop=self.host.event_loop())
        task.add_done_callback(lambda _: handler.close())  # if it was cancelled before it began
        self._tasks[task] = None
        self.host.yield_turn()
