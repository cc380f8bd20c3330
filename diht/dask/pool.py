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


@dataclass(frozen=True)
class Lost:
    """News of a worker that has died, or no longer answers."""

    cause: str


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

    async def _call(
        self, worker: str, seconds: float, function: Callable[..., object], *arguments: object
    ) -> Any:
        name = f"{self._token} {worker}"  # workers may share a process
        async with asyncio.timeout(seconds):
            return (await self._client.run(function, name, *arguments, workers=[worker]))[worker]

    async def _guard(self, worker: str, work: Callable[..., Any], *arguments: object) -> None:
        try:
            await work(worker, *arguments)
        except TimeoutError:
            self._news.put((worker, Lost("it does not answer")))
        except OSError:
            self._news.put((worker, Lost("its connection broke")))
        except KeyError:
            self._news.put((worker, Lost("it no longer holds its rows")))
        except Exception as error:  # such as a worker on which diht is not installed
            error.add_note(f"This happened on the Dask worker {worker}, which needs diht too.")
            self._news.put((worker, error))

    async def _listen(self, worker: str, A: dict[int, Any], b: dict[int, Any]) -> None:
        await self._call(worker, self._opening, job.open_job, self._patience, A, b)
        while True:
            for news in await self._call(worker, self._patience, job.poll_job):
                self._news.put((worker, news))
                if isinstance(news, job.Ended):
                    return

    async def _dismiss(self, worker: str) -> None:
        with contextlib.suppress(Exception):  # it must not hide the error that ended the run
            await self._call(worker, DISMISSAL, job.dismiss_job)
