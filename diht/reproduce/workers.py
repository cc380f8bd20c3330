"""Runs on every core. A worker ends when its parent does, however that happens."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor, as_completed

from threadpoolctl import threadpool_limits

from diht.errors import InputError
from diht.reproduce.engines import perform
from diht.reproduce.grid import Run
from diht.reproduce.outcome import Outcome


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def perform_all(caps: Mapping[Run, int], jobs: int) -> Iterator[tuple[Run, Outcome | InputError]]:
    """Each run as it ends, with its outcome or with the algorithm's reason for refusing it."""
    if min(jobs, len(caps)) <= 1:
        for run, cap in caps.items():
            yield run, _attempt(run, cap)
        return
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _follow_parent)
    try:
        futures = {pool.submit(_attempt, run, cap): run for run, cap in caps.items()}
        for future in as_completed(futures):
            yield futures[future], future.result()
    finally:
        # A run can take minutes, and an interruption should not wait for it.
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()
        pool.shutdown()


def _attempt(run: Run, cap: int) -> Outcome | InputError:
    try:
        with threadpool_limits(1):
            return perform(run, cap)
    except InputError as refusal:
        return refusal


def _follow_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=wait, daemon=True).start()
