"""A problem on a network: everything that a run needs but its algorithm."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from diht.graphs import Topology, build_graph
from diht.problems import Floats, Problem
from diht_actors.control.schedule import make_schedule

Links = NDArray[np.bool_]


@dataclass(frozen=True)
class Experiment:
    """`links` is `static` or `cycle:N`. The seed draws the graph and the schedule."""

    problem: Problem
    graph: str
    links: str
    seed: int
    first_step: int = 1  # of the schedule, for the matrix forms, which hold no election first

    def shards(self) -> list[tuple[Floats, Floats]]:
        A, b, agents = self.problem.A, self.problem.b, self.problem.agents
        return list(zip(np.array_split(A, agents), np.array_split(b, agents), strict=True))

    def topology(self) -> Topology:
        agents = self.problem.agents
        return build_graph(self.graph, agents, default_agents=agents, seed=self.seed)

    def phases(self) -> list[Links]:
        """The adjacency matrices that take turns, from the first step. Row p is agent p + 1."""
        agents = self.problem.agents
        spec = "cycle:1" if self.links == "static" else self.links
        schedule = make_schedule(spec, self.topology().edges, seed=self.seed)
        phases = np.zeros((int(spec.removeprefix("cycle:")), agents, agents), dtype=bool)
        for step, phase in enumerate(phases, self.first_step):
            for a, b in schedule.up(step):
                phase[a - 1, b - 1] = True
        return list(phases)


class Round(NamedTuple):
    """One round of averaging over some links: its weights, and how many vectors travel."""

    weights: Floats
    messages: int
    senders: int

    @classmethod
    def over(cls, sends: Links) -> "Round":
        """Row p marks those to whom p sends. Two agents mix if each sends to the other."""
        degrees = sends.sum(axis=1)
        weights = (sends & sends.T) / (1 + np.maximum.outer(degrees, degrees))  # Metropolis
        np.fill_diagonal(weights, 1 - weights.sum(axis=1))
        return cls(weights, int(degrees.sum()), int(np.count_nonzero(degrees)))
