"""A Dask worker's part in one run: it checks its rows, runs its agent, and reports.

A job has a thread of its own and is reached through `Client.run`, so it takes none of the
worker's task threads, and Dask never moves it or runs it twice. It ends when it is dismissed,
or when the client has not asked for news for the length of its lease. A task that only waits for
that end shows Dask that the worker is in use.
"""

import asyncio
import contextlib
import queue
import socket
import tempfile
import threading
import traceback
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from distributed import secede
from distributed.comm import get_address_host

from diht.agent.outcome import Began, Decided, Iterated
from diht.agent.table_messages import TableRead
from diht.dask.rows import join
from diht.deploy.network_file import credential_names
from diht.deploy.serve import serve
from diht.errors import InputError
from diht.launch.agents import build_agent
from diht.launch.observer import Observer
from diht.launch.site import Site
from diht.model.losses import make_loss
from diht.private.credentials import Credentials
from diht.settings import Options
from diht.tables import Encoding, Table, encode
from diht.vectors import Array
from diht_actors import ActorError, Node
from diht_actors.actor import Overdue
from diht_actors.runtime.node import Address
from diht_transport.counters import Counters

POLL = 0.2  # seconds that a request for news waits for some
LABELS_TOLD = 6  # enough to say what is wrong with more than two

# A job answers with Sizes when it opens, with Ready to Load, and with events and then Ended to
# Start. An exception may take the place of any answer.


@dataclass(frozen=True)
class Sizes:
    """The rows in each of this worker's blocks."""

    A: dict[int, int]
    b: dict[int, int]


@dataclass(frozen=True)
class Load:
    options: Options
    b: dict[int, Array] | None  # by block; None to use the blocks of b that the worker holds
    weights: dict[int, Array] | None = None


@dataclass(frozen=True)
class Ready:
    address: Address
    A: Array  # without rows, as is b: they give the columns and the type
    b: Array
    is_table: bool  # its columns and labels are then agreed on among the agents
    labels: Array | None


@dataclass(frozen=True)
class Start:
    id: int
    neighbors: dict[int, Address]
    observer: Observer
    credentials: dict[str, bytes]  # by file name; none on loopback
    with_updates: bool


@dataclass(frozen=True)
class Ended:
    pass


class _Dismissed(Exception):
    pass


class _Job:
    """Its public methods are for the worker's event loop."""

    def __init__(self, name: str, host: str, lease: float) -> None:
        self.orders: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._name, self._host, self._lease = name, host, lease
        self._loop = asyncio.get_running_loop()
        self._expiry = self._loop.call_later(lease, self.dismiss)
        self._news: asyncio.Queue[object] = asyncio.Queue()
        self._traffic = Counters()
        self.dismissed: Future[None] = Future()
        self.dismissed.set_running_or_notify_cancel()
        self.over = asyncio.Event()

    def begin(self, A: dict[int, Any], b: dict[int, Any]) -> None:
        threading.Thread(target=self._work, args=(A, b), name="diht-dask", daemon=True).start()

    async def news(self) -> list[object]:
        self._expiry.cancel()
        self._expiry = self._loop.call_later(self._lease, self.dismiss)
        news = []
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(POLL):
                news.append(await self._news.get())
        return [self._traffic, *news, *(self._news.get_nowait() for _ in range(self._news.qsize()))]

    def dismiss(self) -> None:
        if _jobs.pop(self._name, None):
            self._expiry.cancel()
            self.dismissed.set_result(None)
            self.orders.put(None)

    def _on_loop(self, effect: Callable[..., object], *arguments: object) -> None:
        with contextlib.suppress(RuntimeError):  # the worker has closed
            self._loop.call_soon_threadsafe(effect, *arguments)

    def _tell(self, news: object) -> None:
        self._on_loop(self._news.put_nowait, news)

    def _answer(self, news: object) -> Any:
        """Tell the client, and wait for its next order."""
        self._tell(news)
        if (order := self.orders.get()) is None:
            raise _Dismissed
        return order

    def _work(self, A: dict[int, Any], b: dict[int, Any]) -> None:
        try:
            load: Load = self._answer(Sizes(_sizes(A), _sizes(b)))
            labelled = make_loss(load.options.loss).labelled
            rows = join(A, b if load.b is None else load.b, load.weights, load.options, labelled)
            family = socket.AF_INET6 if ":" in self._host else socket.AF_INET
            with socket.create_server((self._host, 0), family=family) as listener:
                ready = Ready(
                    (self._host, listener.getsockname()[1]),
                    np.empty((0, rows.numbers.shape[1]), rows.numbers.dtype),
                    rows.b[:0].copy(),
                    rows.has_cells,
                    np.unique(rows.b)[:LABELS_TOLD] if labelled and not rows.has_cells else None,
                )
                asyncio.run(self._serve(self._make_node(self._answer(ready), rows, listener)))
            self._tell(Ended())
        except _Dismissed:
            pass
        except Overdue:  # as after a crash, the others go on
            self._tell(Ended())
        except InputError as error:
            self._tell(InputError(str(error)))
        except Exception:
            self._tell(ActorError(f"The agent on {self._host} failed:\n{traceback.format_exc()}"))
        finally:
            self._on_loop(self.over.set)

    def _make_node(self, start: Start, rows: Table, listener: socket.socket) -> Node:
        config = start.observer.config
        wanted = (Began, Decided, TableRead, *[Iterated] * start.with_updates)
        pems = [start.credentials[name] for name in credential_names(start.id) if start.credentials]
        credentials = Credentials.of(*pems) if pems else None
        if start.observer.pending:
            agent = Site(rows, start.observer).start(credentials)
        else:
            agent = build_agent(start.observer, encode(rows, Encoding())[0], credentials)
        # The ssl module reads keys only from files. A node reads them as it is made.
        with tempfile.TemporaryDirectory(prefix="diht-") as folder:
            for name, content in start.credentials.items():
                Path(folder, name).write_bytes(content)
            node = Node(
                *(agent, start.id, start.neighbors, listener),
                tls=Path(folder) if start.credentials else None,
                failure_timeout=config.timing.failure_timeout,
                on_event=lambda _, event: self._tell(event) if isinstance(event, wanted) else None,
            )
        self._traffic = agent.traffic = node.traffic
        return node

    async def _serve(self, node: Node) -> None:
        work = asyncio.create_task(serve(node))
        asyncio.wrap_future(self.dismissed).add_done_callback(lambda _: work.cancel())
        try:
            await work
        except asyncio.CancelledError:
            raise _Dismissed from None


def _sizes(blocks: dict[int, Any]) -> dict[int, int]:
    return {number: int(block.shape[0]) for number, block in blocks.items()}


_jobs: dict[str, _Job] = {}

# What the client calls. `Client.run` passes `dask_worker` to a function that names it.


async def open_job(
    name: str, lease: float, A: dict[int, Any], b: dict[int, Any], dask_worker: Any = None
) -> None:
    """`A` and `b` hold the Dask keys of blocks, by number."""
    blocks: tuple[dict[int, Any], dict[int, Any]] = {}, {}
    for keys, found in zip((A, b), blocks, strict=True):
        for number, key in keys.items():
            found[number] = dask_worker.data[key]
            await asyncio.sleep(0)  # it may have come from disk
    in_process = dask_worker.address.startswith("inproc:")
    host = "127.0.0.1" if in_process else get_address_host(dask_worker.address)
    _jobs[name] = job = _Job(name, host, lease)
    job.begin(*blocks)


async def order_job(name: str, order: Load | Start) -> None:
    _jobs[name].orders.put(order)


async def poll_job(name: str) -> list[object]:
    return await _jobs[name].news()


async def dismiss_job(name: str) -> None:
    if job := _jobs.get(name):
        job.dismiss()
        await job.over.wait()


def attend_job(name: str) -> None:
    """A task. Dask retires no worker that has a seceded one, and does not count itself idle."""
    if job := _jobs.get(name):
        secede()  # which also gives the worker its thread back
        job.dismissed.result()
