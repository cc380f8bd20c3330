"""The work of nodes that share a loop, done kind by kind: all reads, all handlers, all writes.

Taken message by message, the kernel, the decoder and the handlers push each other out of the
processor's caches. That costs a DIHT iteration about a tenth of its time.
"""

import asyncio
from collections.abc import Callable
from typing import Any

HELD_BYTES = 1 << 20  # beyond this, writes go out at once, so that congestion shows in time

Work = tuple[Callable[..., object], tuple[Any, ...]]


class Batch:
    def __init__(self) -> None:
        self._drains: list[Callable[[], None]] = []
        self._effects: list[Work] = []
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
            self._flush()
        elif not self._due:
            self._schedule()

    def _schedule(self) -> None:
        self._due = True
        asyncio.get_running_loop().call_soon(self._run)

    def _run(self) -> None:
        try:
            while self._drains or self._effects:
                drains, self._drains = self._drains, []
                for drain in drains:
                    drain()
                self._flush()
        finally:
            self._due = False

    def _flush(self) -> None:
        effects, self._effects, self._bytes = self._effects, [], 0
        for effect, arguments in effects:
            effect(*arguments)
