"""A node's bounded mailbox, which runs the actor's handlers one at a time.

Back-pressure: while a link cannot take more, the mailbox holds its work; when the mailbox is
full, the links that fill it stop being read, and TCP slows their senders.
"""

import asyncio
import collections
import contextlib
import queue
import threading
from collections.abc import Callable
from typing import Any

from diht_actors.runtime.batch import Batch, Work
from diht_actors.runtime.cell import Cell
from diht_transport.link import Link

MAILBOX_MESSAGES = 1024
MAILBOX_BYTES = 64 << 20


class Mailbox:
    def __init__(self, cell: Cell) -> None:
        self.congested: set[Link] = set()
        self.unread: set[Link] = set()
        self.turn: Work | None = None  # what a thread is working on
        self._cell = cell
        self._held: collections.deque[tuple[Work, int]] = collections.deque()
        self._bytes = 0
        self._busy = False
        self._paused = False

    def post(
        self,
        handler: Callable[..., object],
        arguments: tuple[Any, ...] = (),
        source: Link | None = None,
        size: int = 0,
    ) -> None:
        if self._cell.stopped:
            return
        self._held.append(((handler, arguments), size))
        self._bytes += size
        if not self._busy:
            self.drain()
        if source and (len(self._held) >= MAILBOX_MESSAGES or self._bytes >= MAILBOX_BYTES):
            self.unread.add(source)
            source.set_reading(False)

    def drain(self) -> None:
        """Have the work that is held done, unless that is under way."""
        raise NotImplementedError

    def on_loop(self, effect: Callable[..., object], *arguments: Any, size: int = 0) -> None:
        """Carry out what a handler asked for, on the loop's thread. It holds `size` bytes."""
        raise NotImplementedError

    def event_loop(self) -> asyncio.AbstractEventLoop:
        """The loop of the thread that runs the handlers. Only a handler may ask for it."""
        raise NotImplementedError

    def yield_turn(self) -> None:
        """Let the tasks that are ready on that loop take a step, before the next handler."""

    def set_paused(self, paused: bool) -> None:
        self._paused = paused
        self.drain()

    def close(self) -> None:
        self._cell.halt()
        self._held.clear()

    def _is_blocked(self) -> bool:
        self.congested = {link for link in self.congested if link.congested}
        return bool(self.congested)

    def _read_on(self) -> None:
        while self.unread and not (self._held or self._paused):
            self.unread.pop().set_reading(True)


class BatchedMailbox(Mailbox):
    """Handlers run on the loop, together with those of the other nodes in `batch`."""

    def __init__(self, cell: Cell, batch: Batch) -> None:
        super().__init__(cell)
        self._batch = batch
        self._yielding = False

    def drain(self) -> None:
        if not self._busy:
            self._busy = True
            self._batch.add_drain(self._run_all)

    def on_loop(self, effect: Callable[..., object], *arguments: Any, size: int = 0) -> None:
        self._batch.add_effect((effect, arguments), size)

    def event_loop(self) -> asyncio.AbstractEventLoop:
        return asyncio.get_running_loop()

    def yield_turn(self) -> None:
        self._yielding = True
        asyncio.get_running_loop().call_soon(self._take_turn)

    def _take_turn(self) -> None:
        self._yielding = False
        self.drain()

    def _run_all(self) -> None:
        while self._held and not (
            self._yielding or self._paused or (self.congested and self._is_blocked())
        ):
            (handler, arguments), size = self._held.popleft()
            self._bytes -= size
            self._cell.run(handler, *arguments)
        self._busy = False
        if self.unread:
            self._read_on()


class ThreadedMailbox(Mailbox):
    """Handlers run on a thread of their own, and the loop stays free.

    That thread gets a loop of its own with the first `async` handler. Until then it has none,
    which is faster, and leaves a plain handler free to call `asyncio.run`.
    """

    def __init__(self, cell: Cell) -> None:
        super().__init__(cell)
        self._loop = asyncio.get_running_loop()
        self._inbox: queue.SimpleQueue[Work | None] = queue.SimpleQueue()
        self._own_loop: asyncio.AbstractEventLoop | None = None
        self._runner = asyncio.Runner()
        self._closed = asyncio.Event()
        # A daemon, so that a long computation cannot hold up the process's exit.
        threading.Thread(target=self._work, daemon=True).start()

    def drain(self) -> None:
        if self._held and not (self._busy or self._paused or self._is_blocked()):
            work, size = self._held.popleft()
            self._bytes -= size
            self._busy, self.turn = True, work
            if self._own_loop:
                with contextlib.suppress(RuntimeError):  # the actor has just stopped
                    self._own_loop.call_soon_threadsafe(self._run_on_own_loop, work)
            else:
                self._inbox.put(work)
        self._read_on()

    def on_loop(self, effect: Callable[..., object], *arguments: Any, size: int = 0) -> None:
        try:
            self._loop.call_soon_threadsafe(effect, *arguments)
        except RuntimeError:
            self._cell.halt()  # the loop closed under a long handler

    def event_loop(self) -> asyncio.AbstractEventLoop:
        self._own_loop = self._own_loop or self._runner.get_loop()
        return self._own_loop

    def close(self) -> None:
        super().close()
        self._inbox.put(None)
        if self._own_loop:
            with contextlib.suppress(RuntimeError):  # it has closed already
                self._own_loop.call_soon_threadsafe(self._closed.set)

    def _work(self) -> None:
        while work := self._inbox.get():
            self._run(work)
            if loop := self._own_loop:
                with contextlib.closing(self._runner):  # which cancels the tasks that are left
                    if not self._cell.stopped:
                        loop.call_soon(self.on_loop, self._done)
                        loop.run_until_complete(self._closed.wait())
                return
            self.on_loop(self._done)

    def _run(self, work: Work) -> None:
        try:
            self._cell.run(work[0], *work[1])
        except BaseException as error:  # sys.exit would end this thread alone, in silence
            self._cell.fail(error)

    def _run_on_own_loop(self, work: Work) -> None:
        self._run(work)
        self.event_loop().call_soon(self.on_loop, self._done)  # behind the tasks that it woke

    def _done(self) -> None:
        self._busy, self.turn = False, None
        self.drain()
