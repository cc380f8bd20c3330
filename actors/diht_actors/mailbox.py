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

from diht_actors.cell import Cell
from diht_transport.link import Link

MAILBOX_MESSAGES = 1024
MAILBOX_BYTES = 64 << 20

Work = tuple[Callable[..., object], tuple[Any, ...]]


class Mailbox:
    """With `threaded`, handlers run on a thread of their own and the loop stays free."""

    def __init__(self, cell: Cell, threaded: bool) -> None:
        self.congested: set[Link] = set()
        self.unread: set[Link] = set()
        self._cell = cell
        self._loop = asyncio.get_running_loop()
        self._held: collections.deque[tuple[Work, int]] = collections.deque()
        self._bytes = 0
        self._busy = False
        self._thread: queue.SimpleQueue[Work | None] | None = None
        if threaded:
            self._thread = queue.SimpleQueue()
            # A daemon, so that a long computation cannot hold up the process's exit.
            threading.Thread(target=self._work, args=(self._thread,), daemon=True).start()

    def post(
        self,
        handler: Callable[..., object],
        arguments: tuple[Any, ...] = (),
        source: Link | None = None,
        size: int = 0,
    ) -> None:
        if self._cell.stopped:
            return
        if not (self._busy or self._held or self.congested or self._thread):
            self._busy = True  # the usual case: nothing waits, so nothing need be queued
            self._cell.run(handler, *arguments)
            self._busy = False
            if self._held:
                self.drain()
            return
        self._held.append(((handler, arguments), size))
        self._bytes += size
        self.drain()
        if source and (len(self._held) >= MAILBOX_MESSAGES or self._bytes >= MAILBOX_BYTES):
            self.unread.add(source)
            source.set_reading(False)

    def drain(self) -> None:
        while self._held and not self._busy:
            if self.congested:
                self.congested = {link for link in self.congested if link.congested}
                if self.congested:
                    return
            work, size = self._held.popleft()
            self._bytes -= size
            self._busy = True
            if self._thread:
                self._thread.put(work)
            else:
                self._cell.run(work[0], *work[1])
                self._busy = False
        while self.unread and not self._held:
            self.unread.pop().set_reading(True)

    def on_loop(self, effect: Callable[..., object], *arguments: Any) -> None:
        """Carry out what a handler asked for, on the loop's thread."""
        if not self._thread:
            effect(*arguments)
            return
        try:
            self._loop.call_soon_threadsafe(effect, *arguments)
        except RuntimeError:
            self._cell.stopped = True  # the loop closed under a long handler

    def close(self) -> None:
        self._cell.stopped = True
        self._held.clear()
        if self._thread:
            self._thread.put(None)

    def _work(self, inbox: "queue.SimpleQueue[Work | None]") -> None:
        while work := inbox.get():
            self._cell.run(work[0], *work[1])
            self.on_loop(self._done)

    def _done(self) -> None:
        self._busy = False
        self.drain()
