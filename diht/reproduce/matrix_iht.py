"""DIHT and the paper's CB-DIHT without messages, for runs of up to millions of rounds.

Each yields whenever the leader makes a new x. The tests hold them equal to the actors, in
iterates and in counts.
"""

import math
from itertools import count

import numpy as np
from numpy.typing import NDArray

from diht.problems import Floats
from diht.reproduce.experiment import Experiment, Links, Round
from diht.reproduce.outcome import Cost, Iterates
from diht.vectors import keep_largest, norm

_STILL = 1e-9  # x has stopped moving: what the actors use with --stop-at-error 1e-5

Counts = NDArray[np.int64]  # values, time steps, broadcasts


def _step(
    experiment: Experiment, x: Floats, row_weights: Floats | float, lipschitz: float
) -> Floats:
    A, b, support = experiment.problem.A, experiment.problem.b, np.flatnonzero(x)
    gradient = (row_weights * (A[:, support] @ x[support] - b)) @ A
    return keep_largest(x - gradient / lipschitz, experiment.problem.k).dense(x.size)


def _tree(links: Links) -> tuple[int, int]:
    """The height of the election's tree, and how many agents in it have children."""
    seen = level = np.arange(len(links)) == 0
    height = parents = 0
    while not seen.all():
        below = links[level].any(axis=0) & ~seen
        parents += np.unique((links[below] & level).argmax(axis=1)).size  # the lowest in reach
        seen, level, height = seen | below, below, height + 1
    return height, parents


def diht(experiment: Experiment, lipschitz: float) -> Iterates:
    (links,) = experiment.phases()
    height, parents = _tree(links)
    edges, n = len(links) - 1, experiment.problem.x.size
    x, counts = np.zeros(n), np.zeros(3, np.int64)
    for k in count(1):
        down = 2 * np.count_nonzero(x)
        counts += (edges * (down + n), height * (down + n), parents * down + edges * n)
        held, x = x, _step(experiment, x, 1.0, lipschitz)
        yield Cost(k, *counts.tolist()), np.array([x, held])
        if norm(x - held) <= _STILL * norm(x):
            return


def cb_diht(experiment: Experiment, lipschitz: float) -> Iterates:
    agents, n = experiment.problem.agents, experiment.problem.x.size
    rows = [len(b) for _, b in experiment.shards()]
    diffusion = _Diffusion(experiment.phases(), n)
    xs = {0: np.zeros(n), 1: np.zeros(n)}  # by question; 0 is that of an agent that has had none
    for k in count(1):
        steps = math.ceil((k - 1 + norm(xs[k]) ** 2) / 2)
        weights = diffusion.average(2 * int(np.count_nonzero(xs[k])), steps)
        x = _step(experiment, xs[k], agents * np.repeat(weights, rows), lipschitz)
        still = norm(x - xs[k]) <= _STILL * norm(x)
        xs = {k + 1: x} | {question: xs[question] for question in set(diffusion.at.tolist())}
        values, time_steps, broadcasts = diffusion.counts.tolist()
        yield Cost(k, values, time_steps, broadcasts, diffusion.rounds), np.array([*xs.values()])
        if still:
            return


class _Diffusion:
    """Diffusive consensus on weights: the leader's estimate is a weighted sum of gradients.

    Rounds are played one by one until every link is active. From there on the weights repeat
    with the schedule, and so does the next question's spread, so both are worked out only once.
    """

    def __init__(self, phases: list[Links], n: int) -> None:
        agents = len(phases[0])
        self.at = np.zeros(agents, np.int64)  # the question that each agent is on
        self.rounds = 0
        self.counts: Counts = np.zeros(3, np.int64)
        self._phases, self._n = phases, n
        self._links: Links = np.logical_or.reduce(phases)
        self._turns = [Round.over(links) for links in phases]
        self._turn_counts = n * np.array([(m, bool(m), s) for _, m, s in self._turns])
        self._active = np.zeros((agents, agents), bool)
        self._sizes = np.zeros(agents, np.int64)  # of the x in each agent's question
        self._spreads: dict[tuple[int, int], tuple[int, Counts, Floats]] = {}
        self._tails: list[list[Floats]] = [[np.eye(agents)[0]] for _ in phases]

    def average(self, size: int, steps: int) -> Floats:
        """Each agent's weight in the leader's estimate, `steps` rounds after a new question."""
        key = (self.rounds % len(self._phases), size) if self._is_steady() else None
        began, before = self.rounds, self.counts.copy()
        if key in self._spreads and self._spreads[key][0] <= steps:
            length, counts, mixed = self._spreads[key]
            self.at += 1
            self._sizes[:] = size
            self.rounds += length
            self.counts += counts
        else:
            self.at[0] += 1
            self._sizes[0], self._active[0] = size, False
            mixed = np.eye(len(self.at))
            while self.rounds < began + steps and not self._is_steady():
                mixed = self._play() @ mixed
            if key and self._is_steady():
                self._spreads[key] = self.rounds - began, self.counts - before, mixed
        return self._skip(began + steps - self.rounds) @ mixed

    def _is_steady(self) -> bool:
        return bool(self.at.min() == self.at[0] > 0 and np.array_equal(self._active, self._links))

    def _play(self) -> Floats:
        """One round. Returns its weights among the agents that are on the leader's question."""
        at, n = self.at, self._n
        sends = self._phases[self.rounds % len(self._phases)] & (at > 0)[:, None]
        mixes, initiates = sends & self._active, sends & ~self._active
        load = n * mixes + self._sizes[:, None] * initiates
        broadcasts = n * mixes.any(axis=1).sum() + self._sizes @ initiates.any(axis=1)
        self.counts += (load.sum(), load.max(), broadcasts)
        self.rounds += 1
        current = at == at[0]
        weights = Round.over(mixes & current[:, None]).weights
        heard = sends.T * at
        newest = heard.argmax(axis=1)
        moving = heard.max(axis=1) > at
        self.at = np.where(moving, at[newest], at)
        self._sizes = np.where(moving, self._sizes[newest], self._sizes)
        self._active = (self._active | sends) & ~moving[:, None]
        self._active |= sends.T & (heard == self.at[:, None])
        return weights

    def _skip(self, steps: int) -> Floats:
        """Rounds with every link active. Returns the leader's row of their product."""
        period = len(self._phases)
        cycles, rest = divmod(steps, period)
        self.counts += cycles * self._turn_counts.sum(axis=0)
        self.counts += self._turn_counts[(self.rounds + np.arange(rest)) % period].sum(axis=0)
        self.rounds += steps
        tail = self._tails[self.rounds % period]  # products that end here, by their length
        while len(tail) <= steps:
            tail.append(tail[-1] @ self._turns[(self.rounds - len(tail)) % period].weights)
        return tail[steps]
