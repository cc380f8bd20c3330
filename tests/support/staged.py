"""Agents in the simulator, with their logs and decisions kept, for a test to strike."""

import collections

import numpy as np

from diht.agent.agent import Agent
from diht.agent.config import AgentConfig
from diht.agent.outcome import Decided, Notice
from diht.algorithms import find_algorithm
from diht.launch.agents import build_controller
from diht.model.shard import Shard
from diht.private.agent import PrivateAgent
from diht.private.credentials import Credentials
from diht.settings import Recovery, Timing
from diht_actors import Simulation
from diht_actors.control.controller import CONTROLLER
from diht_actors.control.links import choose_schedule
from support.planted import least_squares, planted

LINE = {1: [2], 2: [3], 3: []}
RING = {1: [2], 2: [3], 3: [4], 4: [5], 5: [1]}


def blocks_for(graph, rows=30, n=20, k=3, columns=1):
    """The noise makes the answer depend on whose rows are in it."""
    A, _, x = planted(0, rows * len(graph), n, k)
    noise = 0.1 * np.random.default_rng(1).standard_normal((len(A), columns))
    b = np.outer(A @ x, np.linspace(1, 2, columns)) + noise
    parts = zip(np.split(A, len(graph)), np.split(b, len(graph)), strict=True)
    return dict(zip(sorted(graph), parts, strict=True))


class Staged(Simulation):
    """`blocks` holds each agent's (A, b), and may be changed before a restart."""

    def __init__(
        self, graph, blocks=None, *, delay=0.05, rate=None, links=None, timing=None, **settings
    ):
        self.blocks = blocks or blocks_for(graph)
        (A, b), settings = self.blocks[1], Recovery(**{"k": 3} | settings)
        self.config = AgentConfig(
            *(settings, timing or Timing(), frozenset(graph), A.shape[1], b.shape[1], False),
            algorithm=find_algorithm(settings.algorithm),
        )
        self.kinds = collections.defaultdict(lambda: Agent)
        self.logs, self.outcomes, self.ends = collections.defaultdict(str), {}, {}
        self.on_decided = lambda id: None
        self._layout = graph, choose_schedule(links, graph, directed=False, seed=0)
        everyone = graph | ({CONTROLLER: list(graph)} if links else {})
        super().__init__(everyone, self._make, delay=delay, rate=rate, on_event=self._record)

    def _make(self, id):
        if id == CONTROLLER:
            return build_controller(*self._layout, self.config.timing, 0.0)
        if self.config.settings.private:
            return PrivateAgent(self.config, Shard(*self.blocks[id]), Credentials.draw())
        return self.kinds[id](self.config, *self.blocks[id])

    def _record(self, id, event):
        if isinstance(event, Notice):
            self.logs[id] += event.text + "\n"
        elif isinstance(event, Decided):
            self.outcomes[id], self.ends[id] = event.outcome, (self.now, event.step)
            self.on_decided(id)

    def every(self, period, action, *arguments):
        """Until the first decision."""

        def again():
            if not self.outcomes:
                action(*arguments)
                self.at(self.now + period, again)

        self.at(self.now + period, again)

    def first_outcome(self, seconds=600):
        self.run(seconds, until=lambda: self.outcomes)
        assert self.outcomes, f"no decision in {seconds} s"
        return next(iter(self.outcomes.values()))

    def assert_solved(self, outcome, missing=()):
        """Each column is the least-squares fit to the contributors' rows as they are now."""
        assert (outcome.status, outcome.missing) == ("partial" if missing else "converged", missing)
        present = [block for id, block in self.blocks.items() if id not in missing]
        A, b = (np.concatenate(parts) for parts in zip(*present, strict=True))
        for solution, column in zip(outcome.solutions, b.T, strict=True):
            right = least_squares(A, column, solution.x.support)
            np.testing.assert_allclose(solution.x.dense(right.size), right, atol=1e-4)
