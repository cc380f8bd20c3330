"""A run on a thread and loop of its own.

So it works inside a running loop, as in Jupyter, and its caller can leave at `timeout` even if
an agent's computation never returns.
"""

import asyncio
import concurrent.futures
import contextlib
import threading
from collections.abc import Callable, Coroutine
from typing import Any

from diht.result import Result
from diht.run.run import Run

Work = Callable[[], Coroutine[Any, Any, Result]]

WAKE_EVERY = 0.2  # seconds; waking lets Ctrl-C in
CLEAN_UP = 2.0  # seconds for a cancelled run to close its sockets and processes


class Background:
    """It ends when the `with` block does. `work` must await `run.execute`, the default."""

    def __init__(self, run: Run, work: Work | None = None) -> None:
        self._work = work or run.execute
        self._future: concurrent.futures.Future[Result] = concurrent.futures.Future()
        self._thread = threading.Thread(target=self._serve, name="diht", daemon=True)
        self._stuck = False
        run.on_stuck = self._leave_behind

    def __enter__(self) -> "concurrent.futures.Future[Result]":
        self._future.set_running_or_notify_cancel()
        self._loop = asyncio.new_event_loop()
        self._task = self._loop.create_task(self._work())
        self._thread.start()
        return self._future

    def __exit__(self, *_: object) -> None:
        with contextlib.suppress(RuntimeError):  # the loop has closed already
            self._loop.call_soon_threadsafe(self._task.cancel)
        self._thread.join(timeout=0 if self._stuck else CLEAN_UP)

    def wait(self) -> Result:
        with self as future:
            while not concurrent.futures.wait([future], timeout=WAKE_EVERY).done:
                pass
            return future.result()

    def _serve(self) -> None:
        late = contextlib.suppress(concurrent.futures.InvalidStateError)  # it was left behind
        with contextlib.closing(self._loop), late, contextlib.suppress(asyncio.CancelledError):
            try:
                self._future.set_result(self._loop.run_until_complete(self._task))
            except asyncio.CancelledError:
                raise
            except BaseException as error:
                self._future.set_exception(error)

    def _leave_behind(self, result: Result) -> None:
        self._stuck = True
        with contextlib.suppress(concurrent.futures.InvalidStateError):
            self._future.set_result(result)
