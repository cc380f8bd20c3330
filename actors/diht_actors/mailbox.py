"""A node's bounded mailbox, which runs the actor's handlers one at a time.

Back-pressure: while a link cannot take more, the mailbox holds its work; when the mailbox is
full, the links that fill it stop being read, and TCP slows their senders.
"""

import asyncio
import collections
import queue
import threading
from collections.abc import Callable
from typing import Any

from diht_actors.batch import Batch, Work
from diht_actors.cell import Cell
from diht_transport.link import Link

MAILBOX_MESSAGES = 1024
MAILBOX_BYTES = 64 << 20


class Mailbox:
    """Handlers run in `batch`; without one, on a thread of their own, and the loop stays free."""

    def __init__(self, cell: Cell, batch: Batch | None) -> None:
        self.congested: set[Link] = set()
        self.unread: set[Link] = set()
        self._cell = cell
        self._loop = asyncio.get_running_loop()
        self._held: collections.deque[tuple[Work, int]] = collections.deque()
        self._bytes = 0
        self._busy = False  # a handler is on the thread, or the batch is about to come
        self._batch = batch
        self._thread: queue.SimpleQueue[Work | None] = queue.SimpleQueue()
        if not batch:
            # A daemon, so that a long computation cannot hold up the process's exit.
            threading.Thread(target=self._work, daemon=True).start()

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
        if self._busy:
            return
        if self._batch:
            self._busy = True
            self._batch.add_drain(self._run_all)
        elif work := self._take():
            self._busy = True
            self._thread.put(work)

    def _take(self) -> Work | None:
        if not self._held:
            while self.unread:
                self.unread.pop().set_reading(True)
            return None
        if self.congested:
            self.congested = {link for link in self.congested if link.congested}
            if self.congested:
                return None
        work, size = self._held.popleft()
        self._bytes -= size
        return work

    def _run_all(self) -> None:
        while work := self._take():
            self._cell.run(work[0], *work[1])
        self._busy = False

    def on_loop(self, effect: Callable[..., object], *arguments: Any, size: int = 0) -> None:
        """Carry out what a handler asked for, on the loop's thread. It holds `size` bytes."""
        if self._batch:
            self._batch.add_effect((effect, arguments), size)
            return
        try:
            self._loop.call_soon_threadsafe(effect, *arguments)
        except RuntimeError:
            self._cell.stopped = True  # the loop closed under a long handler

    def close(self) -> None:
        self._cell.stopped = True
        self._held.clear()
        self._thread.put(None)

    def _work(self) -> None:
        while work := self._thread.get():
            self._cell.run(work[0], *work[1])
            self.on_loop(self._done)

    def _done(self) -> None:
        self._busy = False
        self.drain()
