"""Dask collections as row blocks in workers' memory, and who holds which."""

import itertools
import time
from typing import Any

import numpy as np
from dask.base import is_dask_collection
from distributed import futures_of

from diht.dask.job import POLL
from diht.dask.rows import concatenate
from diht.errors import InputError

Keys = dict[int, Any]  # of blocks, by number


class Unavailable(Exception):
    """The cluster cannot supply the data."""


def whole_rows(data: Any, what: str) -> Any:
    """`data`, such that each of its blocks has all the columns."""
    if data.ndim > 2 or (what == "A" and data.ndim != 2):
        raise InputError(f"{what} has the shape {data.shape}, but it must be a matrix.")
    if data.ndim < 2 or not hasattr(data, "chunks") or data.numblocks[1] == 1:
        return data
    if np.isnan(data.shape[1]):
        raise InputError(
            f"{what} has chunks of unknown width. Call {what}.compute_chunk_sizes() first."
        )
    return data.rechunk({1: -1})


def hold(client: Any, collections: list[Any], patience: float) -> list[list[Any]]:
    """Compute the collections on the cluster, and return the futures of each one's blocks."""
    held = [
        sorted(futures_of(collection), key=lambda future: future.key[1])  # (name, row block, ...)
        for collection in (client.persist(collections) if collections else ())
    ]
    everything, busy = list(itertools.chain(*held)), time.monotonic()
    while pending := [future for future in everything if not future.done()]:
        try:
            for future in pending:  # distributed.wait serves the default client only
                future.exception(timeout=5 * POLL)
        except TimeoutError:
            # Dask itself would wait for ever for a worker that can run what is left.
            if any(client.processing().values()):
                busy = time.monotonic()
            elif time.monotonic() > busy + patience:
                raise Unavailable(f"no worker has taken on the data in {patience:g} s") from None
    for future in everything:
        if future.status == "error":
            future.result()  # the user's own error
        if future.status != "finished":
            raise Unavailable("some of the data was lost, and Dask cannot compute it again")
    return held


def place(client: Any, A: list[Any], b: list[Any]) -> dict[str, tuple[Keys, Keys]]:
    """Each worker's blocks of A, and those of b with the same numbers that it holds too."""
    holders = client.who_has([*A, *b])
    places: dict[str, tuple[Keys, Keys]] = {}
    for number, block in enumerate(A):
        if not (workers := holders.get(block.key)):
            raise Unavailable(f"the worker with row block {number + 1} was lost")
        # A block that several workers hold counts once.
        worker = min(sorted(workers), key=lambda one: len(places[one][0]) if one in places else 0)
        own_A, own_b = places.setdefault(worker, ({}, {}))
        own_A[number] = block.key
        if len(b) == len(A) and worker in holders.get(b[number].key, ()):
            own_b[number] = b[number].key
    return places


def deal(
    client: Any, b: Any, futures: list[Any], sizes: list[int], patience: float, what: str = "b"
) -> list[Any]:
    """b on the client, cut to match the blocks of A. A series keeps its index."""
    if is_dask_collection(b):
        try:
            b = concatenate(client.sync(client.gather, futures, callback_timeout=patience))
        except TimeoutError:
            raise Unavailable(f"{what} did not reach the client in {patience:g} s") from None
    rows, indexed = sum(sizes), hasattr(b, "iloc")
    try:
        b = b if indexed or np.ma.isMaskedArray(b) else np.asarray(b)
    except ValueError as error:
        raise InputError(f"{what} is not a rectangular array ({error}).") from error
    b = np.ravel(b) if b.shape == (1, rows) and not indexed else b
    if b.shape[:1] != (rows,):
        raise InputError(f"A has {rows:,} rows, but {what} has the shape {b.shape}.")
    edges = itertools.pairwise([0, *itertools.accumulate(sizes)])
    return [(b.iloc if indexed else b)[start:end] for start, end in edges]
