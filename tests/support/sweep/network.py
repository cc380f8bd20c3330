"""What a seed draws, and the simulation of it, which keeps a record for the checks."""

import collections
import functools
import random
from dataclasses import dataclass
from typing import NamedTuple

import networkx as nx

from diht.agent.agent import Agent
from diht.agent.config import AgentConfig
from diht.agent.outcome import Decided, Outcome
from diht.algorithms import find_algorithm
from diht.launch.agents import build_controller
from diht.model.shard import Shard
from diht.private.credentials import Credentials
from diht.settings import Recovery, Timing
from diht_actors import Simulation
from diht_actors.control.controller import CONTROLLER
from diht_actors.control.links import choose_schedule
from support.planted import random_graph
from support.sweep.audit import Audited, AuditedPrivate
from support.sweep.problem import SLOPES, K, Problem

TIMING = Timing(start_timeout=15, answer_timeout=8)
GOOD = 0.5  # the least chance of a radio link that counts as healthy
LOOK_EVERY, LONG_ENOUGH = 20.0, 200.0  # seconds; for a run that cannot do without the other links


@dataclass(frozen=True)
class Draw:
    graph: dict
    n: int
    columns: int  # of b
    settings: dict
    quorum: int | None
    links: object
    directed: bool
    delay: float  # the longest
    starts: dict
    seconds: float  # in which faults strike; about as long as the run


@functools.lru_cache(1)
def draw(seed):
    """What costs the most time is drawn the least often."""
    rng = random.Random(seed)

    def pick(weights):
        return rng.choices(list(weights), list(weights.values()))[0]

    algorithm = pick({"pursuit": 62, "diht": 30, "cb-diht": 6})
    links = pick({"static": 86, "cycle:2": 3, "cycle:4": 5, "random:0.6": 3, "radio": 3})
    costly = algorithm == "cb-diht" or links != "static"
    sizes = {(2, 4): 57, (5, 7): 36, (8, 14): 5, (15, 30): 2}
    if costly:
        sizes = {(2, 4): 70, (5, 7): 27, (8, 12): 3}
    graph = random_graph(rng, rng.randint(*pick(sizes)))
    if links == "radio":
        links = _radio_chances(rng, graph)
    loss = "squares"
    if rng.random() < 0.2:
        loss = rng.choice(list(SLOPES)[: 3 if algorithm == "pursuit" else 2])
    settings = {"algorithm": algorithm, "loss": loss, "intercept": rng.random() < 0.3}
    settings["tolerance"] = 1e-4 if loss == "squares" else 1e-5
    settings["private"] = algorithm != "cb-diht" and len(graph) >= 3 and rng.random() < 0.15
    lowered = settings["private"] and rng.random() < 0.3
    quorum = max(3, len(graph) // 2 + 1) if lowered else None
    if algorithm == "pursuit" and not settings["private"] and rng.random() < 0.05:
        settings["folds"] = 2
    n = pick({6: 6, 40: 3, 90: 1}) if algorithm == "pursuit" else 6
    columns = 1 if costly or "folds" in settings else pick({1: 88, 3: 12})
    delay = rng.choice([0.02, 0.1, 0.3])
    starts = {id: rng.random() * 20 * delay for id in graph if rng.random() < 0.2}
    seconds = delay * rng.choice([20, 60]) * columns * (3 if costly else 1)
    directed = isinstance(links, str) and links != "static" and rng.random() < 0.4
    return Draw(graph, n, columns, settings, quorum, links, directed, delay, starts, seconds)


def _radio_chances(rng, graph):
    """Good links on a spanning tree, and any other may be poor."""
    chances, reached = {}, {min(graph)}
    while edges := [(a, b) for a in sorted(reached) for b in sorted(graph[a] - reached)]:
        a, b = rng.choice(edges)
        reached.add(b)
        chances[a, b], chances[b, a] = rng.uniform(GOOD, 0.9), rng.uniform(GOOD, 0.9)
    return {(a, b): 10 ** rng.uniform(-3, 0) for a in graph for b in graph[a]} | chances


class Report(NamedTuple):
    time: float
    agent: Agent
    outcome: Outcome
    lives: set  # the agents that answered the roll of its epoch


class Network(Simulation):
    """With `only`, the network is just those agents."""

    def __init__(self, seed, only=None):
        self.seed, self.draw = seed, draw(seed)
        drawn, self.random = self.draw, random.Random(f"faults {seed}")
        self.ids = sorted(only or drawn.graph)
        self.neighbors = {id: sorted(drawn.graph[id].intersection(self.ids)) for id in self.ids}
        settings = Recovery(k=K, **drawn.settings)
        timing = TIMING.model_copy(update={"quorum": None if only else drawn.quorum})
        self.problem = Problem(
            seed, sorted(drawn.graph), drawn.n, drawn.columns, settings.loss, settings.intercept
        )
        self.config = AgentConfig(
            *(settings, timing, frozenset(self.ids), drawn.n, drawn.columns, False),
            algorithm=find_algorithm(settings.algorithm),
        )
        self.schedule = choose_schedule(
            drawn.links, drawn.graph, directed=drawn.directed, seed=seed
        )
        self.reports, self.elections = [], {}
        self.masks = set()  # those drawn
        self.rolls = collections.defaultdict(dict)  # agents by id, for each election's name
        self._credentials = collections.defaultdict(Credentials.draw)
        self.versions = collections.defaultdict(lambda: [0])  # of each agent's data, as it changes
        self.fatal_question, self.frozen, self.unsteady = {}, set(), set()
        self.companions = set()  # agents that are struck along with one that a fault names
        chances = drawn.links if isinstance(drawn.links, dict) else {}
        # Links that are poor, or struck by faults that name an agent only.
        self.spoiled = {frozenset(arc) for arc, chance in chances.items() if chance < GOOD}
        self.poor, self.needs_poor_links = set(self.spoiled), False
        self.at_the_end = []  # faults that wait for the first decision
        self.slowed = []  # calls of `set_link`
        super().__init__(
            self.neighbors | ({CONTROLLER: self.ids} if self.schedule else {}),
            self._make,
            seed=seed,
            delay=(drawn.delay / 20, drawn.delay),
            starts={id: time for id, time in drawn.starts.items() if id in self.ids},
            on_event=self._record,
        )
        if self.poor:
            self.at(LOOK_EVERY, self._look_at_links)

    def _look_at_links(self):
        """An agent that has only poor links left still counts, and so it sets the pace."""
        awake = self.running - self.frozen - {CONTROLLER}
        graph = nx.Graph([(a, b) for a in awake for b in self.actors[a].wiring.usable & awake])
        parts = nx.number_connected_components(graph)
        graph.remove_edges_from(map(tuple, self.poor))
        self.needs_poor_links |= nx.number_connected_components(graph) > parts
        if awake:
            self.at(self.now + LOOK_EVERY, self._look_at_links)

    def _make(self, id):
        self.frozen.discard(id)
        if id == CONTROLLER:
            return build_controller(self.neighbors, self.schedule, TIMING, 0.0)
        version = self.versions[id][-1]
        A, b = self.problem.A[id], self.problem.b[version][id]
        if self.config.settings.private:
            agent = AuditedPrivate(self.config, Shard(A, b), self._credentials[id])
        else:
            agent = Audited(self.config, A, b)
        agent.network, agent.version = self, version
        return agent

    def _record(self, id, event):
        if type(event) is Decided:
            while self.at_the_end:
                self.at(0, self.at_the_end.pop())
            outcome = event.outcome
            lives = set(self.rolls[outcome.epoch, outcome.leader, outcome.life].values())
            self.reports.append(Report(self.now, self.actors[id], outcome, lives))

    def pause(self, id):
        self.frozen.add(id)
        super().pause(id)

    def resume(self, id):
        self.frozen.discard(id)
        super().resume(id)

    def hang(self, id):
        """The controller runs no code of the user's."""
        (self.crash if id == CONTROLLER else super().hang)(id)

    def has_steady_agents(self):
        return bool(self.running - self.frozen - self.unsteady - {CONTROLLER})


def all_have_stopped(network):
    if network.needs_poor_links and network.now > LONG_ENOUGH:
        return True
    return len(network.running) <= len(network.frozen) + 1 and not (
        network.running - network.frozen - {CONTROLLER}
    )
