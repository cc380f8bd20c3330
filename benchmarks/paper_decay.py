"""Which exponent a of the subgradient method's step 1/k^a is fastest, on a small problem?

Prints the mean rounds until every agent is within 1e-2, over five instances of each graph.
"""

from functools import partial
from statistics import fmean

import numpy as np

from diht.problems import Problem
from diht.reproduce.experiment import Experiment
from diht.reproduce.grid import GRAPHS, INSTANCES
from diht.reproduce.matrix_rivals import subgradient
from diht.reproduce.outcome import follow
from diht.reproduce.paper import Figure
from diht.reproduce.tables import Table

DECAYS = (0.51, 0.6, 0.7, 0.8, 0.9, 1.0)
CAP = 20_000


def small_problem(seed: int) -> Problem:
    """sparco7 in small: 40 orthonormal rows, 100 columns, four spikes and ten agents."""
    rng = np.random.default_rng(seed)
    A = np.linalg.qr(rng.standard_normal((100, 40)))[0].T
    x = np.zeros(100)
    x[rng.choice(100, 4, replace=False)] = rng.choice([-1.0, 1.0], 4)
    return Problem(A, A @ x, x, 4, agents=10)


def rounds(graph: str, decay: float) -> Figure:
    counts = []
    for seed in range(INSTANCES):
        experiment = Experiment(small_problem(seed), graph, "static", seed)
        outcome = follow(
            partial(subgradient, experiment, decay), experiment.problem.x, CAP, until=1e-2
        )
        counts.append(outcome.spent.rounds)
    return Figure(fmean(counts), ">" if min(counts) == CAP else "≥" if CAP in counts else "")


if __name__ == "__main__":
    rows = [[graph, *(str(rounds(graph, decay)) for decay in DECAYS)] for graph in GRAPHS]
    print(Table("Rounds to 1e-2", ["graph", *(f"a = {a:g}" for a in DECAYS)], rows).markdown())
