"""One run on a Dask cluster, as its client sees it."""

import contextlib
import tempfile
import time
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from dask.base import is_dask_collection
from distributed import Client

from diht.algorithms import find_algorithm
from diht.dask import blocks, job
from diht.dask.pool import Lost, WorkerPool
from diht.deploy.address import is_loopback
from diht.deploy.network_file import credential_names
from diht.errors import InputError, RecoveryError
from diht.graphs import build_graph
from diht.launch.observer import Observer
from diht.launch.recorder import Listener, Recorder, unstarted
from diht.launch.scenario import warn_if_few_rows
from diht.model.losses import find_labels, make_loss
from diht.result import Result, Update
from diht.result.result import deliver
from diht.settings import Layout, Linking, Options, Running
from diht.settings.section import parse
from diht.status import WITH_RESULT
from diht_transport.counters import Counters

NOT_ON_DASK = {*Layout.model_fields, *Linking.model_fields, *Running.model_fields, "matrix"}
NOT_ON_DASK -= {"graph", "range"}
RETRIES = 2  # an adaptive cluster may retire a worker just as the data is ready

T = TypeVar("T")


def recover(
    client: Any,
    A: Any,
    b: Any = None,
    *,
    callback: Callable[[Update], object] | None = None,
    history: bool = False,
    **options: Any,
) -> Result:
    """`diht.recover`, with one agent on each of `client`'s workers that holds rows of `A`.

    `A` is a Dask array or data frame. `b` is a Dask collection or an array, or, in a frame, the
    column that `target` names. `result.agent_names` gives each agent's worker.
    """
    if not isinstance(client, Client) or client.asynchronous or client.status != "running":
        raise InputError("The first argument must be an open, blocking distributed.Client.")
    if not (is_dask_collection(A) and hasattr(A, "ndim")):
        raise InputError(
            f"A is a {type(A).__name__}, but it must be a Dask array or data frame. "
            "For data on this machine, use diht.recover."
        )
    settings = parse(Options, options)
    if unfit := sorted(NOT_ON_DASK.intersection(options)):
        raise InputError(
            f"{unfit[0]} does not apply on Dask, where each worker with rows is one agent, and "
            "the links are the cluster's own. Leave it out."
        )
    if find_algorithm(settings.algorithm).collective == "memory":
        raise InputError(f"{settings.algorithm} needs all rows in one place. Use diht.")
    make_loss(settings.loss)  # refused before any data is computed
    if (b is None) == (settings.target is None):
        raise InputError("Give either b, or a data frame and the name of its `target` column.")
    try:
        result = _execute(client, settings, A, b, callback, history)
    except blocks.Unavailable as error:
        result = unstarted(settings, A.shape[1], str(error))
        raise RecoveryError(f"{result.status}: {result.cause}", result) from None
    return deliver(result)


class _Moved(blocks.Unavailable):
    """A worker went before its agent had started. Dask may have its rows elsewhere."""


def _execute(client: Any, options: Options, *arguments: Any) -> Result:
    def attempt() -> Result:
        with WorkerPool(client, options) as pool:
            return _Run(client, pool, options).execute(*arguments)

    for _ in range(RETRIES):
        with contextlib.suppress(_Moved):
            return attempt()
    return attempt()


class _Run:
    def __init__(self, client: Any, pool: WorkerPool, options: Options) -> None:
        self._client, self._pool, self._options = client, pool, options
        self._started = time.perf_counter()

    def execute(self, A: Any, b: Any, callback: Listener | None, history: bool) -> Result:
        options = self._options
        lazy = [blocks.whole_rows(A, "A")]
        lazy += [blocks.whole_rows(b, "b")] if is_dask_collection(b) else []
        # The futures keep the blocks in the workers' memory for as long as this call lasts.
        of_A, of_b, *_ = *blocks.hold(self._client, lazy, options.start_timeout), []
        ready, rows = self._load(of_A, of_b, b)
        ids = {worker: id for id, worker in enumerate(ready, 1)}
        graph = _link(options, len(ids))
        observer = _agree(options, ready)
        warn_if_few_rows(options.k, rows, observer.n)
        recorder = Recorder(observer, dict(enumerate(ready, 1)), callback, history)
        recorder.started = self._started
        addresses = {ids[worker]: one.address for worker, one in ready.items()}
        exposed = not all(is_loopback(host) for host, _ in addresses.values())
        credentials = _issue(addresses) if exposed else {}
        for worker, id in ids.items():
            neighbors = {peer: addresses[peer] for peer in graph[id]}
            start = job.Start(
                id, neighbors, observer, credentials.get(id, {}), bool(recorder.listeners)
            )
            self._pool.order(worker, start)
        return self._watch(recorder, ids)

    def _load(self, of_A: list[Any], of_b: list[Any], b: Any) -> tuple[dict[str, job.Ready], int]:
        """Have each worker with rows check and join them. Also returns the number of rows."""
        places = blocks.place(self._client, of_A, of_b)
        for worker, keys in places.items():
            self._pool.open(worker, *keys)
        sizes = self._answers(job.Sizes, places)
        rows = {number: size for one in sizes.values() for number, size in one.A.items()}
        if not any(rows.values()):
            raise InputError("A has no rows.")
        pieces = weights = None
        lengths, options = [rows[number] for number in sorted(rows)], self._options
        if not isinstance(options.weights, str | None):
            lazy = [options.weights] * is_dask_collection(options.weights)
            held, *_ = *blocks.hold(self._client, lazy, options.start_timeout), []
            weights = blocks.deal(
                self._client, options.weights, held, lengths, options.start_timeout, "weights"
            )
            options = options.model_copy(update={"weights": None})
        if b is not None and any(one.b != one.A for one in sizes.values()):
            pieces = blocks.deal(self._client, b, of_b, lengths, self._options.start_timeout)
        workers = [worker for worker, one in sizes.items() if any(one.A.values())]
        for worker in workers:
            own = {number: pieces[number] for number in sizes[worker].A} if pieces else None
            weighed = {number: weights[number] for number in sizes[worker].A} if weights else None
            self._pool.order(worker, job.Load(options, own, weighed))
        return self._answers(job.Ready, workers), sum(rows.values())

    def _answers(self, kind: type[T], workers: Collection[str]) -> dict[str, T]:
        answers: dict[str, T] = {}
        while len(answers) < len(workers):
            worker, news = self._pool.hear()
            if isinstance(news, Lost) and worker in workers:
                kind_of_loss = blocks.Unavailable if news.silent else _Moved
                raise kind_of_loss(f"the worker {worker} was lost ({news.cause})")
            if isinstance(news, kind):
                answers[worker] = news
        return {worker: answers[worker] for worker in workers}

    def _watch(self, recorder: Recorder, ids: dict[str, int]) -> Result:
        traffic: dict[str, Counters] = {}
        awaited = set(ids)
        while awaited:
            worker, news = self._pool.hear()
            recorder.record(ids.get(worker, 0), news)
            if isinstance(news, Counters):
                traffic[worker] = news
            elif isinstance(news, job.Ended | Lost):
                awaited.discard(worker)
            elif (best := recorder.outcome) and best.status in WITH_RESULT and best.missing:
                break  # the agents would linger for those who will never answer
        total = Counters()
        for counters in traffic.values():
            total.add(counters)
        return recorder.result(total, "every worker with rows was lost")


def _link(options: Options, agents: int) -> dict[int, tuple[int, ...]]:
    """By default a ring with chords of 2, 4, 8… steps: shallow, and no one loss cuts it."""
    if options.model_fields_set & {"graph", "range"}:
        return build_graph(
            options.graph, agents, default_agents=agents, seed=options.seed, reach=options.range
        ).neighbors
    steps = [sign * 2**power for power in range((agents - 1).bit_length()) for sign in (1, -1)]
    return {
        place + 1: tuple(sorted({(place + step) % agents + 1 for step in steps}))
        for place in range(agents)
    }


def _agree(options: Options, ready: dict[str, job.Ready]) -> Observer:
    """What all agents are configured from."""
    (first, model), *others = ready.items()
    for worker, one in others:
        if one.b.shape != model.b.shape or not (model.is_table or one.A.shape == model.A.shape):
            raise InputError(
                f"The blocks on {first} and on {worker} differ in their columns. "
                "Every block needs the same ones."
            )
    labels = [one.labels for one in ready.values() if one.labels is not None]
    if labels and not options.labels:
        options = options.model_copy(update={"labels": find_labels(np.concatenate(labels))})
    sample = max(ready.values(), key=lambda one: np.iscomplexobj(one.A) or np.iscomplexobj(one.b))
    ids = range(1, len(ready) + 1)
    if not isinstance(options.weights, str | None):  # each worker has got its own
        options = options.model_copy(update={"weights": "weights"})
    observer = Observer(options, options, ids, sample.A, sample.b, pending=model.is_table)
    observer.check(changing_links=False)
    return observer


def _issue(ids: Collection[int]) -> dict[int, dict[str, bytes]]:
    """Each agent's TLS files, from an authority whose key is gone when this returns."""
    from diht.deploy.certs import write_certificates

    with tempfile.TemporaryDirectory(prefix="diht-") as folder:
        write_certificates(Path(folder), ids)
        return {
            id: {name: Path(folder, name).read_bytes() for name in credential_names(id)}
            for id in ids
        }
