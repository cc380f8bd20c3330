"""diht.dask.recover against IHT written as a loop of Dask tasks, on Sparco 7 in 40 row blocks.

    python benchmarks/dask_loop.py [--workers 2] [--repeats 3]

All contenders start from the same blocks in the same workers' memory, stop at the same relative
error, and are timed in turn after a warm-up: the loop once, and the others --repeats times.
The loop is written as a careful user would: one task for each block, an x that travels in sparse
form, and the paper's step.

Two more rows show where the gain comes from. One is the loop tuned as far as Dask allows, with
one task for each worker and diht's step rule. The other is diht with the loop's own algorithm.
"""

import argparse
import statistics
import time

import dask.array as da
import numpy as np
from distributed import Client, LocalCluster, futures_of, wait
from report import heading, show

import diht.dask
from diht.problems import sparco7

ERROR = 1e-5
LIPSCHITZ = 2.01  # the paper's
MOST_ITERATIONS = 1000
TARGET = 20  # times faster than the loop


def gradient(A, b, support, values):
    return A.T @ (A[:, support] @ values - b)


def task_loop(client, blocks, problem, secant=False):
    """Returns x and the number of iterations."""
    x, lipschitz, last = np.zeros(problem.x.size), LIPSCHITZ, None
    for iteration in range(1, MOST_ITERATIONS + 1):
        support = np.flatnonzero(x)
        parts = client.map(gradient, *blocks, support=support, values=x[support], pure=False)
        total = np.sum(client.gather(parts), axis=0)
        if secant and last:
            step, rise = x - last[0], total - last[1]
            lipschitz = max(lipschitz / 2, 2.2 * (rise @ step) / (step @ step))
        last, x = (x, total), x - total / lipschitz
        x[np.argpartition(np.abs(x), -problem.k)[: -problem.k]] = 0
        if np.linalg.norm(x - problem.x) <= ERROR * np.linalg.norm(problem.x):
            return x, iteration
    raise SystemExit("IHT stalls on this draw of the problem. Choose another --seed.")


def deal(client, array, blocks):
    """`array` in row blocks, with an equal run of them on each worker, and their futures."""
    workers, pieces = sorted(client.nthreads()), np.array_split(array, blocks)
    futures = [
        client.scatter(piece, workers=[workers[number * len(workers) // blocks]], hash=False)
        for number, piece in enumerate(pieces)
    ]
    parts = [da.from_delayed(f, p.shape, p.dtype) for f, p in zip(futures, pieces, strict=True)]
    whole = client.persist(da.concatenate(parts))
    wait(whole)
    return whole, sorted(futures_of(whole), key=lambda future: future.key[1])


def compare(client, problem, repeats):
    (A, of_A), (b, of_b) = (deal(client, one, problem.agents) for one in (problem.A, problem.b))
    joined = [deal(client, one, len(client.nthreads()))[1] for one in (problem.A, problem.b)]

    def agents(**options):
        aim = {"k": problem.k, "truth": problem.x, "stop_at_error": ERROR}
        result = diht.dask.recover(client, A, b, **aim, **options)
        return result.x, result.iterations

    contenders = {
        "Dask loop, a task for each block": lambda: task_loop(client, (of_A, of_b), problem),
        "Dask loop, tuned": lambda: task_loop(client, joined, problem, secant=True),
        "diht.dask, the loop's algorithm": lambda: agents(algorithm="diht", lipschitz=LIPSCHITZ),
        "diht.dask": agents,
    }
    for warm_up in ("Dask loop, tuned", "diht.dask"):
        contenders[warm_up]()
    seconds, ends = {name: [] for name in contenders}, {}
    for repeat in range(repeats):
        # The first takes thousands of tasks, so one timing of it is already an average.
        for name, contender in list(contenders.items())[bool(repeat) :]:
            began = time.perf_counter()
            ends[name] = contender()
            seconds[name].append(time.perf_counter() - began)
    baseline = statistics.median(next(iter(seconds.values())))
    print(f"{'':34}{'iterations':>10}{'error':>10}{'median s':>10}{'times faster':>14}")
    for name, (x, iterations) in ends.items():
        error = np.linalg.norm(x - problem.x) / np.linalg.norm(problem.x)
        median = statistics.median(seconds[name])
        print(f"{name:34}{iterations:10}{error:10.1e}{median:10.3f}{baseline / median:14.1f}")
    ours = statistics.median(seconds["diht.dask"])
    heading("Dask")
    figures = f"{ours:.3f} s", f"{baseline:.2f} s", f"{baseline / ours:.1f}× faster"
    show(
        "Sparco 7 in 40 blocks, against the loop",
        *figures,
        f"≥ {TARGET}×",
        baseline >= TARGET * ours,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    cluster = LocalCluster(
        n_workers=arguments.workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
    )
    with cluster, Client(cluster) as client:
        compare(client, sparco7(arguments.seed), arguments.repeats)


if __name__ == "__main__":
    main()
