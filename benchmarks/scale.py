"""Large runs, and what ten times N, M or P costs.

usage: scale.py [large] [growth]
"""

import concurrent.futures
import multiprocessing
import time

import numpy as np
import scipy.sparse
from report import heading, main, peak_bytes, show

import diht


def plant(A, k):
    rng = np.random.default_rng(1)
    x = np.zeros(A.shape[1])
    x[rng.choice(x.size, k, replace=False)] = rng.choice([-1, 1], k) * rng.uniform(1, 2, k)
    return A, A @ x, x


def dense(m, n, k=10):
    return plant(np.random.default_rng(0).standard_normal((m, n)), k)


def sparse(m, n, k, per_column=12):
    rng = np.random.default_rng(0)
    places = rng.integers(m, size=n * per_column), np.repeat(np.arange(n), per_column)
    return plant(scipy.sparse.csr_array((rng.standard_normal(n * per_column), places), (m, n)), k)


def large():
    heading("Large runs: seconds in all, and the error")
    for what, (A, b, x), agents, runtime in (
        ("sparse 20,000 x 1,000,000, 8 processes", sparse(20_000, 1_000_000, 20), 8, "processes"),
        ("250 agents over TCP", dense(500, 2000), 250, "tcp"),
        ("2,000 agents in the simulator", dense(2000, 2000), 2000, "sim"),
    ):
        began = time.perf_counter()
        result = diht.recover(A, b, k=np.count_nonzero(x), truth=x, agents=agents, runtime=runtime)
        seconds, met = time.perf_counter() - began, result.error <= 1e-8
        show(what, f"{seconds:.1f} s", "", f"{result.error:.0e}", "<= 1e-8", met)


def cost(m, n, agents):
    """In a fresh process: the best of three times, and the peak memory with the data."""
    diht.recover(*dense(40, 40, 2)[:2], k=2, runtime="sim")  # imports are not counted
    before = peak_bytes()
    A, b, x = dense(m, n)
    times = []
    for _ in range(3):
        result = diht.recover(A, b, k=10, truth=x, agents=agents, runtime="sim")
        assert result.error <= 1e-8
        times.append(result.seconds.startup + result.seconds.solve)
        if len(times) == 1:
            memory = peak_bytes() - before
    return min(times), memory / 1e6


def growth():
    heading("Ten times the size, in the simulator")
    fresh = {"max_tasks_per_child": 1, "mp_context": multiprocessing.get_context("spawn")}
    with concurrent.futures.ProcessPoolExecutor(1, **fresh) as pool:
        for what, sizes in (
            ("N, 20,000 to 200,000", [(400, 20_000, 8), (400, 200_000, 8)]),
            ("M, 2,000 to 20,000", [(2000, 4000, 8), (20_000, 4000, 8)]),
            ("P, 200 to 2,000", [(2000, 2000, 200), (2000, 2000, 2000)]),
        ):
            small, big = (pool.submit(cost, *size).result() for size in sizes)
            for measure, form, one, ten in zip(
                ("time", "memory"), ("{:.2f} s", "{:.0f} MB"), small, big, strict=True
            ):
                figures = form.format(ten), form.format(one), f"{ten / one:.1f}x"
                show(f"{what}: {measure}", *figures, "<= 12x", ten <= 12 * one)


if __name__ == "__main__":
    main(large, growth)
