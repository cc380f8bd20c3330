"""Which runs make up the paper's evaluation, and how far each may go."""

import functools
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

from diht.algorithms import find_algorithm
from diht.errors import InputError
from diht.graphs import KINDS, build_graph
from diht.problems import PROBLEMS, Problem
from diht.reproduce.experiment import Experiment

GRAPHS = ("ba", "er:0.25", "er:0.75", "geo:0.5", "geo:0.75")
STATIC, CHANGING = LINKS = ("static", "cycle:10")
INSTANCES = 5
FORWARD = "forward"  # the baseline: every row travels to the leader
ALGORITHMS = ("diht", "d-admm", "cb-diht", "subgradient", "pursuit", FORWARD)
_STATIC_ONLY = ("diht", "d-admm")

# The paper allows 200,000 iterations, and 300,000 rounds on changing links. The rivals get
# fewer here, or the grid would take days.
_CAPS = {"diht": 200_000, "cb-diht": 200_000, "d-admm": 2_000}
_SUBGRADIENT_CAPS = {"sparco902": 10_000, "sparco7": 5_000, "sparco11": 5_000}
_OTHER_CAP = 10_000


class Method(NamedTuple):
    """One column of a table."""

    algorithm: str
    lipschitz: float | None = None

    def __str__(self) -> str:
        return self.algorithm + (f" L={self.lipschitz:g}" if self.lipschitz else "")


class Run(NamedTuple):
    """Instance i draws its problem, its graph and its schedule from seed i."""

    problem: str
    links: str
    graph: str
    method: Method
    instance: int

    def __str__(self) -> str:
        return f"{self.problem} {self.links} {self.graph} {self.method} #{self.instance}"

    @property
    def default_cap(self) -> int:
        if self.method.algorithm == "subgradient":
            return _SUBGRADIENT_CAPS[self.problem]
        return _CAPS.get(self.method.algorithm, _OTHER_CAP)

    def experiment(self) -> Experiment:
        return Experiment(_draw(self.problem, self.instance), self.graph, self.links, self.instance)


@functools.lru_cache(maxsize=1)  # drawing sparco7 takes longer than most of its runs
def _draw(problem: str, seed: int) -> Problem:
    drawn = PROBLEMS[problem](seed)
    for shared in (drawn.A, drawn.b, drawn.x):
        shared.setflags(write=False)
    return drawn


def methods(problem: str, links: str, algorithm: str) -> list[Method]:
    """The algorithm with each of the paper's values of L, or nothing where it cannot run."""
    if links != STATIC and algorithm in _STATIC_ONLY:
        return []
    if algorithm not in ("diht", "cb-diht"):
        return [Method(algorithm)]
    if problem != "sparco11":
        return [Method(algorithm, 2.01)]
    return [Method(algorithm, 4570.0), Method(algorithm, 500.0 if links == STATIC else 600.0)]


def select(
    problems: Sequence[str] | None = None,
    links: Sequence[str] | None = None,
    graphs: Sequence[str] | None = None,
    algorithms: Sequence[str] | None = None,
    instances: int | None = None,
) -> list[Run]:
    """The grid, or part of it. It goes instance by instance, to fill every cell early."""
    problems = _among("--problem", problems, tuple(PROBLEMS))
    links = _among("--links", links, LINKS)
    graphs = list(dict.fromkeys(graphs or GRAPHS))
    algorithms = list(dict.fromkeys(algorithms or ALGORITHMS))
    if unknown := [name for name in algorithms if name not in ALGORITHMS and ":" not in name]:
        raise InputError(
            f"--algorithm {unknown[0]} is not in the evaluation. "
            f"Choose from {', '.join(ALGORITHMS)}, or give your own as module:name."
        )
    for name in algorithms:
        if name not in ALGORITHMS:
            find_algorithm(name)
    sizes = [PROBLEMS[problem](0).agents for problem in problems]
    for agents, graph in product(sizes, graphs):
        if graph.partition(":")[0] not in KINDS:
            raise InputError(f"--graph {graph} is no kind of graph. Try {', '.join(GRAPHS)}.")
        build_graph(graph, agents, default_agents=agents)  # refuses now, not hours into the run
    runs = [
        Run(problem, kind, graph, method, instance)
        for instance, problem, kind, graph, algorithm in product(
            range(instances or INSTANCES), problems, links, graphs, algorithms
        )
        for method in methods(problem, kind, algorithm)
    ]
    if not runs:
        raise InputError(
            f"Nothing to run: {', '.join(algorithms)} cannot work on changing links. "
            "Add --links static, or another --algorithm."
        )
    return runs


def _among(option: str, given: Sequence[str] | None, known: Sequence[str]) -> list[str]:
    for name in given or ():
        if name not in known:
            raise InputError(
                f"{option} {name} is not in the evaluation. Choose from {', '.join(known)}."
            )
    return list(dict.fromkeys(given or known))
