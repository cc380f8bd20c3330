"""Standard output and standard error that may be full, closed or never read.

Writing to the log, which is standard error, never raises, and waits a second at most.
Writing to standard output raises OutputError once, and is dropped from then on.
"""

import contextlib
import io
import os
import queue
import select
import sys
import threading
from typing import Any

from diht.errors import InputError

OUTPUT, LOG = 1, 2
LOG_PATIENCE = 1.0  # seconds; well below any sensible failure_timeout
LOG_BACKLOG = 10_000  # lines that are kept for a reader who has paused


class OutputError(InputError):
    """Standard output cannot be written."""


class _Stream(io.RawIOBase):
    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor

    def fileno(self) -> int:
        return self._descriptor

    def isatty(self) -> bool:
        return os.isatty(self._descriptor)

    def writable(self) -> bool:
        return True

    def _send(self, data: bytes) -> None:
        rest = memoryview(data)
        while rest:
            try:
                rest = rest[os.write(self._descriptor, rest) :]
            except BlockingIOError:  # a pipe that its other owner has made non-blocking
                select.select([], [self._descriptor], [])


class _Output(_Stream):
    failed = False

    def write(self, data: Any) -> int:
        try:
            if not self.failed:
                self._send(data)
        except BrokenPipeError:  # the reader has all that it wants, as `head` has
            self.failed = True
        except OSError as error:
            self.failed = True
            raise OutputError(f"Standard output cannot be written: {error.strerror}.") from None
        return len(data)


class _Log(_Stream):
    """A thread does the writing. The caller waits for it, so lines keep their place among those
    of standard output, unless it is stuck on an earlier line."""

    def __init__(self) -> None:
        super().__init__(LOG)
        self._lines: queue.SimpleQueue[tuple[bytes, threading.Event]] = queue.SimpleQueue()
        self._late: threading.Event | None = None
        threading.Thread(target=self._work, name="diht-log", daemon=True).start()

    def write(self, data: Any) -> int:
        if self._lines.qsize() < LOG_BACKLOG:
            self._lines.put((bytes(data), written := threading.Event()))
            stuck = self._late and not self._late.is_set()
            if not stuck and not written.wait(LOG_PATIENCE):
                self._late = written
        return len(data)

    def _work(self) -> None:
        while True:
            data, written = self._lines.get()
            with contextlib.suppress(OSError):
                self._send(data)
            written.set()


def protect_streams() -> None:
    """Put these in the place of the process's own."""
    for descriptor in OUTPUT, LOG:
        _reserve(descriptor)
    sys.stdout = _text(_Output(OUTPUT), sys.stdout)
    sys.stderr = _text(_Log(), sys.stderr)


def _reserve(descriptor: int) -> None:
    """A closed descriptor would go to the next file or socket, and what is printed with it."""
    try:
        os.fstat(descriptor)
    except OSError:
        if (unwritable := os.open(os.devnull, os.O_RDONLY)) != descriptor:
            os.dup2(unwritable, descriptor)
            os.close(unwritable)


def _text(stream: Any, old: Any) -> Any:
    if old is not None and os.name == "nt" and stream.isatty():
        old.reconfigure(errors="backslashreplace")
        return old  # a Windows console takes text, not bytes
    encoding = getattr(old, "encoding", None)
    return io.TextIOWrapper(stream, encoding, "backslashreplace", line_buffering=True)
