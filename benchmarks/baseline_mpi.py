"""IHT on mpi4py, one rank for each agent: broadcast the K-sparse x, reduce the gradient.

speed.py runs this under mpirun. Rank 0 prints its times, which leave out starting up.
"""

import json
import sys
import time

import numpy as np
from mpi4py import MPI

LIPSCHITZ, TARGET, REPEATS = 2.01, 1e-5, 5


def solve(world, A, b, truth, k):
    x, total, message = np.zeros(truth.size), np.zeros(truth.size), np.zeros(2 * k + 1)
    world.Barrier()
    began, iterations = time.perf_counter(), 0
    while True:
        world.Bcast(message)
        if message[-1]:
            return time.perf_counter() - began, iterations
        support = message[:k].astype(int)
        world.Reduce(A.T @ (A[:, support] @ message[k:-1] - b), total)
        iterations += 1
        if world.rank == 0:
            moved = x - total / LIPSCHITZ
            support = np.argpartition(np.abs(moved), -k)[-k:]
            x = np.zeros_like(x)
            x[support] = moved[support]
            done = np.linalg.norm(x - truth) <= TARGET * np.linalg.norm(truth) or iterations > 999
            message[:] = *support, *x[support], done


if __name__ == "__main__":
    world = MPI.COMM_WORLD
    with np.load(sys.argv[1]) as problem:
        A, b = (np.array_split(problem[name], world.size)[world.rank].copy() for name in "Ab")
        truth = problem["x"]
    runs = [solve(world, A, b, truth, np.count_nonzero(truth)) for _ in range(REPEATS)]
    if world.rank == 0:
        print(json.dumps(sorted(runs)[REPEATS // 2]))
