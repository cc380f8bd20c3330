"""BLAS threads. Many small products are slower with a pool, and agents must share the cores."""

import contextlib
import functools
import os
import threading
from collections.abc import Iterator
from typing import Any

VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
SMALL = 1 << 20  # entries of a matrix below which one thread is the fastest

_lock = threading.Lock()
_holders: list[Any] = []


def fair_share(agents: int) -> int:
    """The threads for each of this many agent processes on this machine."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, (cores or 1) // agents)


@functools.cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def limited(threads: int | None) -> Iterator[None]:
    """At most `threads`. The limit is the whole process's, so overlapping runs share the first."""
    with _lock:
        if _holders:
            _holders.append(_holders[0])
        else:
            now = [library["num_threads"] for library in _controller().info()]
            _holders.append(_controller().limit(limits=threads and min([threads, *now])))
    try:
        yield
    finally:
        with _lock:
            limiter = _holders.pop()
            if not _holders:
                limiter.restore_original_limits()
