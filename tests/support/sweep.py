"""One seed, one random network, random faults at random moments, and what must hold after.

Replay a failure with:  PYTHONPATH=tests python -m support.sweep SEED
Run many with:          PYTHONPATH=tests python -m support.sweep FIRST LAST
"""

import collections
import contextlib
import multiprocessing
import random
import sys

import numpy as np

from diht.agent.agent import Agent
from diht.agent.config import AgentConfig
from diht.agent.outcome import Decided
from diht.algorithms import find_algorithm
from diht.settings import Recovery, Timing
from diht_actors import PeerError, Simulation
from diht_actors.control.controller import Controller
from diht_actors.control.schedule import make_schedule
from diht_actors.member.tree import Partial, Query
from support.planted import least_squares, planted, random_graph

ROWS, N, K = 12, 10, 2
TIMING = Timing(start_timeout=2, failure_timeout=0.3, partition_timeout=1)
PATIENCE = 600  # virtual seconds for the run to end in, once the faults have stopped


class Audited(Agent):
    """Adds its own name, epoch and round to each sum, so that the leader can see who is in it."""

    def _mark(self, id):
        mark = np.zeros(3 * len(self.everyone))
        place = 3 * sorted(self.everyone).index(id)
        mark[place : place + 3] = 1, self.epoch, self.tree.round
        return mark

    @contextlib.contextmanager
    def blaming(self, peer):
        """Dropping the connection would start a new epoch, and so hide a fault of our own."""
        try:
            yield
        except PeerError as error:
            raise AssertionError(f"{peer} is honest, but is accused of {error}") from error

    def on_message(self, sender, message):
        with self.blaming(sender):
            return super().on_message(sender, message)

    def on_start(self):
        self.wiring.blaming = self.blaming
        contribute, ask = self.tree.contribute, self.tree.ask

        def marked(share):
            contribute(share._replace(exact=np.append(share.exact, self._mark(self.id))))

        def audited(question, then):
            def check(total):
                wanted = sum(map(self._mark, self.wiring.position.members))
                assert np.array_equal(total.exact[-wanted.size :], wanted), "a sum is miscounted"
                then(total._replace(exact=total.exact[: -wanted.size]))

            ask(question, check)

        self.tree.contribute, self.tree.ask = marked, audited
        super().on_start()


def _problem(seed, agents):
    """Each agent's columns are nearly orthogonal, so that thresholding cannot go astray.

    The noise makes the answer depend on exactly whose rows are in it.
    """
    rough, _, x = planted(seed, ROWS * agents, N, K)
    A = np.vstack([np.linalg.qr(block)[0] for block in np.split(rough, agents)]) + 0.02 * rough
    return A, A @ x + 0.08 * np.random.default_rng([seed, 1]).standard_normal(len(A)), x


class Scenario:
    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        self.graph = graph = random_graph(rng, rng.randint(2, 7))
        self.ids = sorted(graph)
        self.edges = sorted((a, b) for a in graph for b in graph[a] if a < b)
        self.A, self.b, self.x = _problem(seed, len(graph))
        algorithm = rng.choice(["diht", "cb-diht", "pursuit"])
        settings = Recovery(k=K, algorithm=algorithm, tolerance=1e-5)
        self.config = AgentConfig(
            settings,
            TIMING,
            frozenset(graph),
            N,
            1,
            False,
            algorithm=find_algorithm(settings.algorithm),
        )
        self.schedule = None
        if rng.random() < 0.3:
            links = rng.choice(["cycle:2", "cycle:3", "random:0.6"])
            self.schedule = make_schedule(links, self.edges, directed=rng.random() < 0.4, seed=seed)
        self.decisions, self.decided, self.faults = [], set(), []
        self.last_fault = 0.0
        self.network = Simulation(
            graph | ({0: self.ids} if self.schedule else {}),
            self._make,
            seed=seed,
            delay=(0.001, rng.choice([0.002, 0.02, 0.04])),
            starts={id: rng.random() * 0.3 for id in self.ids if rng.random() < 0.3},
            failure_timeout=TIMING.failure_timeout,
            on_event=self._on_event,
        )
        # Faults strike at the n-th message of some kind, so that short phases get their share.
        self.counts = collections.Counter()
        self.triggers = collections.Counter(
            rng.choice(
                [
                    ("any", rng.randint(1, 60)),
                    ("any", rng.randint(1, 1000)),
                    ("Roster", rng.randint(1, 8)),
                    (Query.__name__, rng.randint(1, 20)),
                    (Partial.__name__, rng.randint(1, 20)),
                    ("Decision", rng.randint(1, 4)),
                    ("decided", rng.randint(1, 3)),
                ]
            )
            for _ in range(rng.randint(1, 5))
        )
        self.network.on_send = self._on_send

    def rows(self, ids):
        return [ROWS * self.ids.index(id) + row for id in ids for row in range(ROWS)]

    def _make(self, id):
        self.decided.discard(id)
        if id == 0:
            return Controller(self.graph, self.schedule, patience=3)
        rows = self.rows([id])
        return Audited(self.config, self.A[rows], self.b[rows])

    def _on_event(self, id, event):
        if isinstance(event, Decided):
            actors, missing = self.network.actors, event.outcome.missing
            lives = {actors[one] for one in self.ids if one in actors and one not in missing}
            self.decisions.append((id, event.outcome, lives))
            self.decided.add(id)
            self._count("decided")

    def _on_send(self, sender, receiver, message, values):
        self._count("any")
        self._count(type(message).__name__)

    def _count(self, kind):
        self.counts[kind] += 1
        for _ in range(self.triggers.get((kind, self.counts[kind]), 0)):
            self.network.at(0, self._strike)

    def _strike(self):
        rng, network = self.rng, self.network
        victim = rng.choice([self.ids[0], *self.ids, *([0] if self.schedule else [])])
        later = network.now + rng.choice([0.0, 0.05, 0.2, 0.5, 2.0]) * rng.random()
        kind = rng.choice(["crash", "restart", "pause", "cut", "one-way", "partition"])
        heals = kind in ("restart", "pause") or rng.random() < 0.7
        self.faults.append((round(network.now, 3), kind, victim, heals and round(later, 3)))
        self.last_fault = max(self.last_fault, later)
        if kind in ("crash", "restart"):
            network.crash(victim)
            if kind == "restart":
                network.at(later, network.restart, victim)
        elif kind == "pause":
            network.pause(victim)
            network.at(later, network.resume, victim)
        else:
            side = set(rng.sample(self.ids, len(self.ids) // 2))
            crossing = [(a, b) for a, b in self.edges if (a in side) != (b in side)]
            for edge in crossing if kind == "partition" else [rng.choice(self.edges)]:
                a, b = rng.sample(edge, 2)
                network.cut(a, b, one_way=kind == "one-way")
                if heals:
                    network.at(later, network.restore, a, b)

    def check(self):
        network = self.network
        while not network.run(PATIENCE / 10):
            assert network.now < self.last_fault + PATIENCE, f"{network.running} never stop"
        crashed = {victim for _, kind, victim, _ in self.faults if kind in ("crash", "restart")}
        assert self.decided >= set(self.ids) - crashed, "an agent stopped without a decision"
        by_epoch = collections.defaultdict(list)
        for id, outcome, lives in self.decisions:
            if outcome.status == "no-quorum":
                assert self.faults, "no quorum, without any fault"
                assert not outcome.solutions
                continue
            members = [one for one in self.ids if one not in outcome.missing]
            assert outcome.status == ("partial" if outcome.missing else "converged"), outcome
            assert 2 * len(members) > len(self.ids), f"{id} reports a result without a quorum"
            assert outcome.leader in members
            x, rows = outcome.solutions[0].x.dense(N), self.rows(members)
            right = least_squares(self.A[rows], self.b[rows], np.flatnonzero(self.x))
            assert np.abs(x - right).max() < 5e-4, f"{id}'s result is not right for {members}"
            for earlier, their_lives in by_epoch[outcome.epoch]:
                # Once all of them have restarted, it is a new run, which counts from 1 again.
                same = np.array_equal(earlier, x) or not lives & their_lives
                assert same, f"results of epoch {outcome.epoch} differ"
            by_epoch[outcome.epoch].append((x, lives))
        return self


def violation(seed):
    """What went wrong with this seed, or None."""
    scenario = Scenario(seed)
    try:
        scenario.check()
    except Exception as error:
        return (
            f"seed {seed}: {type(error).__name__}: {error}; faults {scenario.faults}. "
            f"Replay: PYTHONPATH=tests python -m support.sweep {seed}"
        )
    return None


if __name__ == "__main__":
    if len(sys.argv) == 2:
        print(
            [
                (id, outcome.status)
                for id, outcome, _ in Scenario(int(sys.argv[1])).check().decisions
            ]
        )
    else:
        seeds = range(int(sys.argv[1]), int(sys.argv[2]) + 1)
        with multiprocessing.Pool() as pool:
            found = [print(text, flush=True) for text in pool.imap(violation, seeds, 20) if text]
        print(f"{len(seeds):,} seeds, {len(found)} violations")
        sys.exit(bool(found))
