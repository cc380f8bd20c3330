"""The work of nodes that share a loop, done kind by kind: all reads, all handlers, all writes.

Taken message by message, the kernel, the decoder and the handlers push each other out of the
processor's caches. That costs a DIHT iteration about a tenth of its time.
"""

import asyncio
import collections
from collections.abc import Callable
from typing import Any

HELD_BYTES = 1 << 20  # beyond this, writes go out at once, so that congestion shows in time

Work = tuple[Callable[..., object], tuple[Any, ...]]


class Batch:
    def __init__(self) -> None:
        self._drains: collections.deque[Callable[[], None]] = collections.deque()
        self._effects: collections.deque[Work] = collections.deque()
        self._bytes = 0
        self._due = False

    def add_drain(self, drain: Callable[[], None]) -> None:
        """Run a mailbox's handlers, once the loop has read all that is ready."""
        self._drains.append(drain)
        if not self._due:
            self._schedule()

    def add_effect(self, effect: Work, size: int = 0) -> None:
        """Carry out what a handler asked for, in order, after the batch's last handler."""
        self._effects.append(effect)
        self._bytes += size
        if self._bytes > HELD_BYTES:
            self.flush()
        elif not self._due:
            self._schedule()

    def flush(self) -> None:
        self._bytes = 0
        while self._effects:
            effect, arguments = self._effects.popleft()
            effect(*arguments)

    def _schedule(self) -> None:
        asyncio.get_running_loop().call_soon(self._run)
        self._due = True

    def _run(self) -> None:
        try:
            while self._drains:
                self._drains.popleft()()
            self.flush()
        finally:
            self._due = False
            if self._drains or self._effects:  # one node's exception must not strand the others
                self._schedule()
