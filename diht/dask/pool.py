"""The client's line to its jobs. Every call has a deadline, so a dead worker holds nobody up."""

import asyncio
import concurrent.futures
import contextlib
import queue
import uuid
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from typing import Any, Self

from diht.dask import job
from diht.settings import Timing

DISMISSAL = 3.0  # seconds to wait for jobs to end; one that is not reached outlives only its lease

# Calls go through the scheduler, which stalls for seconds while it replaces a dead worker. So
# short timeouts between agents must not make the client give up on a healthy one.
LEAST_PATIENCE = 30.0
ROLL_CALL = 1.0  # seconds between looks at who is in the cluster
FIRST = 1 << 30  # a priority above that of any task of the user


@dataclass(frozen=True)
class Lost:
    """News of a worker that has died, or no longer answers."""

    cause: str
    silent: bool = False  # it may still hold its rows, so Dask will not replace them


class WorkerPool:
    """Jobs by their worker's address. All end when the `with` block does."""

    def __init__(self, client: Any, timing: Timing) -> None:
        self.lost: set[str] = set()
        self._client = client
        self._opening = timing.start_timeout
        self._patience = max(timing.failure_timeout + timing.partition_timeout, LEAST_PATIENCE)
        self._token = uuid.uuid4().hex
        self._workers: list[str] = []
        self._calls: list[concurrent.futures.Future[None]] = []
        self._news: queue.SimpleQueue[tuple[str, object]] = queue.SimpleQueue()

    def __enter__(self) -> Self:
        self._calls.append(self._begin(self._notice_departures()))
        return self

    def __exit__(self, *_: object) -> None:
        for call in self._calls:
            call.cancel()
        dismissals = {worker: self._begin(self._dismiss(worker)) for worker in self._workers}
        awaited = [call for worker, call in dismissals.items() if worker not in self.lost]
        concurrent.futures.wait(awaited, DISMISSAL)

    def open(self, worker: str, A: dict[int, Any], b: dict[int, Any]) -> None:
        self._workers.append(worker)
        self._calls.append(self._begin(self._guard(worker, self._listen, A, b)))

    def order(self, worker: str, order: job.Load | job.Start) -> None:
        call = self._guard(worker, self._call, self._opening, job.order_job, order)
        self._calls.append(self._begin(call))

    def hear(self) -> tuple[str, object]:
        """A worker and its next news, which is None after a short silence. Raises its errors."""
        try:
            worker, news = self._news.get(timeout=job.POLL)
        except queue.Empty:
            return "", None
        if isinstance(news, Exception):
            raise news
        if isinstance(news, Lost):
            self.lost.add(worker)
        return worker, news

    # The rest runs on the client's event loop, where its methods are coroutines.

    def _begin(self, call: Coroutine[Any, Any, None]) -> "concurrent.futures.Future[None]":
        return asyncio.run_coroutine_threadsafe(call, self._client.loop.asyncio_loop)

    def _name(self, worker: str) -> str:
        return f"{self._token} {worker}"  # workers may share a process

    async def _call(
        self, worker: str, seconds: float, function: Callable[..., object], *arguments: object
    ) -> Any:
        name = self._name(worker)
        async with asyncio.timeout(seconds):
            return (await self._client.run(function, name, *arguments, workers=[worker]))[worker]

    async def _guard(self, worker: str, work: Callable[..., Any], *arguments: object) -> None:
        try:
            await work(worker, *arguments)
        except TimeoutError:
            self._news.put((worker, Lost("it does not answer", silent=True)))
        except OSError:
            self._news.put((worker, Lost("its connection broke")))
        except KeyError:
            self._news.put((worker, Lost("it no longer holds its rows")))
        except Exception as error:  # such as a worker on which diht is not installed
            error.add_note(f"This happened on the Dask worker {worker}, which needs diht too.")
            self._news.put((worker, error))

    async def _listen(self, worker: str, A: dict[int, Any], b: dict[int, Any]) -> None:
        await self._call(worker, self._opening, job.open_job, self._patience, A, b)
        # Nobody waits for it to start: while it is queued, other tasks keep the worker in use.
        task = self._client.submit(
            *(job.attend_job, self._name(worker)), workers=[worker], priority=FIRST, pure=False
        )
        try:
            while True:
                for news in await self._call(worker, self._patience, job.poll_job):
                    self._news.put((worker, news))
                    if isinstance(news, job.Ended):
                        return
        finally:
            task.release()

    async def _notice_departures(self) -> None:
        """A call to a worker that has left would be tried for half a minute."""
        while True:
            await asyncio.sleep(ROLL_CALL)
            expected = set(self._workers) - self.lost
            with contextlib.suppress(OSError):  # the calls to the workers report that
                for worker in expected.difference(await self._client.nthreads()):
                    self._news.put((worker, Lost("it has left the cluster")))

    async def _dismiss(self, worker: str) -> None:
        with contextlib.suppress(Exception):  # it must not hide the error that ended the run
            await self._call(worker, DISMISSAL, job.dismiss_job)
