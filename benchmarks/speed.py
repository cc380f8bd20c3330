"""Time, against a bare asyncio loop, MPI and scikit-learn. Medians of interleaved runs.

usage: speed.py [loop] [dense]
"""

import asyncio
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import networkx as nx
import numpy as np
from baseline_asyncio import seconds_per_iteration
from report import heading, main, peak_bytes, show
from threadpoolctl import threadpool_limits

import diht
from diht.graphs import build_graph
from diht.problems import sparco7

ITERATIONS, REPEATS = 100, 21


def mpi_seconds(problem):
    """Seconds to 1e-5 and iterations; None without mpirun."""
    if not shutil.which("mpirun"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        np.savez(f"{folder}/problem.npz", A=problem.A, b=problem.b, x=problem.x)
        settings = {"pml": "ob1", "btl": "tcp,self", "mpi_yield_when_idle": "1"}
        settings |= {"btl_tcp_if_include": "lo", "oob_tcp_if_include": "lo"}
        command = ["mpirun", "-n", "40", "--oversubscribe", "--allow-run-as-root"]
        command += [word for pair in settings.items() for word in ("--mca", *pair)]
        command += [sys.executable, Path(__file__).with_name("baseline_mpi.py")]
        done = subprocess.run(
            [*command, f"{folder}/problem.npz"],
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            stdout=subprocess.PIPE,
            check=True,
        )
    return json.loads(done.stdout)


def loop():
    problem = sparco7(0)
    graph = nx.Graph(build_graph("ba", 40, default_agents=40).edges)
    depth = nx.shortest_path_length(graph, 1)
    parents = {id: min(graph[id], key=lambda p: (depth[p], p)) for id in graph if id != 1}
    pairs = zip(np.array_split(problem.A, 40), np.array_split(problem.b, 40), strict=True)
    blocks = dict(enumerate(pairs, 1))
    common = {"k": 20, "agents": 40}
    stepped = {"algorithm": "diht", "lipschitz": 2.01, "max_iterations": ITERATIONS, **common}
    ours, by_columns, bare, pursuit = [], [], [], []
    orders = (ours, problem.A), (by_columns, np.asfortranarray(problem.A))
    for _ in range(REPEATS):
        with threadpool_limits(1):
            seconds, x = asyncio.run(seconds_per_iteration(blocks, parents, 20, 2.01, ITERATIONS))
        for times, A in orders:
            result = diht.recover(A, problem.b, **stepped)
            assert np.allclose(result.x, x, atol=1e-10)
            times.append(result.seconds.solve / ITERATIONS)
        bare.append(seconds)
        result = diht.recover(problem.A, problem.b, truth=problem.x, stop_at_error=1e-5, **common)
        assert result.status == "converged"
        pursuit.append(result.seconds.solve)
    measured = ours, by_columns, bare, pursuit
    ours, by_columns, bare, pursuit = (1e3 * statistics.median(times) for times in measured)
    heading("Speed, Sparco 7, 40 agents")
    for order, each in (("row", ours), ("column", by_columns)):
        what, ratio = f"DIHT against a bare loop, {order}-major A", each / bare
        show(what, f"{each:.2f} ms", f"{bare:.2f} ms", f"{ratio:.2f}x", "<= 1.25x", ratio <= 1.25)
    if (mpi := mpi_seconds(problem)) is None:
        print("mpirun is not installed, so MPI is not measured")
        return
    total, each = 1e3 * mpi[0], 1e3 * mpi[0] / mpi[1]
    what = "DIHT iteration against MPI"
    show(what, f"{ours:.2f} ms", f"{each:.2f} ms", f"{ours / each:.2f}x", "<= 1x", ours <= each)
    what, ratio = "Time to 1e-5, pursuit against MPI", total / pursuit
    show(
        what, f"{pursuit:.0f} ms", f"{total:.0f} ms", f"{ratio:.1f}x faster", ">= 10x", ratio >= 10
    )


class PeakMemory:
    """A callback that reads the peak resident size of this process's children (Linux)."""

    bytes = 0

    def __call__(self, update):
        for listing in Path("/proc/self/task").glob("*/children"):
            for child in listing.read_text().split():
                self.bytes = max(self.bytes, peak_bytes(child))


def dense():
    from sklearn.linear_model import OrthogonalMatchingPursuit

    rng = np.random.default_rng(0)
    A, x = rng.standard_normal((2000, 50_000)), np.zeros(50_000)
    x[rng.choice(x.size, 100, replace=False)] = rng.standard_normal(100)
    b, peak = A @ x, PeakMemory()
    result = diht.recover(A, b, k=100, agents=8, runtime="processes", truth=x, callback=peak)
    began = time.perf_counter()
    omp = OrthogonalMatchingPursuit(n_nonzero_coefs=100, fit_intercept=False, precompute=False)
    omp.fit(A, b)
    theirs, ours = time.perf_counter() - began, result.seconds.solve
    assert result.error < 1e-8
    heading("Dense 2,000 x 50,000, K = 100, 8 processes")
    what, ratio = "Solve time against scikit-learn's OMP", theirs / ours
    show(what, f"{ours:.2f} s", f"{theirs:.2f} s", f"{ratio:.1f}x faster", ">= 3x", ratio >= 3)
    used, cap = peak.bytes / 1e6, 1.5 * A.nbytes / 8e6 + 150
    what = "An agent's peak memory against its cap"
    show(what, f"{used:.0f} MB", f"{cap:.0f} MB", f"{used / cap:.2f}x", "<= 1x", used <= cap)
    print(f"(writing the shards and starting took {result.seconds.startup:.1f} s more)")


if __name__ == "__main__":
    main(loop, dense)
