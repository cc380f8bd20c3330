"""Both rivals without messages: row p of one matrix is agent p + 1's estimate.

The tests hold these forms equal to the actors, in iterates and in counts.
"""

from itertools import count

import numpy as np

from diht.reproduce.experiment import Experiment, Links, Round
from diht.reproduce.outcome import Cost, Iterates
from diht.rivals.constraint import Constraint
from diht.rivals.updates import Admm, descend, first_free, precedence, step_size


def colour(links: Links) -> list[int]:
    """The colours that the agents would agree on."""
    colours: dict[int, int] = {}
    for p in sorted(range(len(links)), key=lambda p: precedence(p, int(links[p].sum()))):
        colours[p] = first_free(c for q, c in colours.items() if links[p, q])
    return [colours[p] for p in range(len(links))]


def dadmm(experiment: Experiment, rho: float) -> Iterates:
    (links,) = experiment.phases()
    agents, n = len(links), experiment.problem.x.size
    states = [
        Admm(Constraint(A, b), agents, int(row.sum()), rho)
        for (A, b), row in zip(experiment.shards(), links, strict=True)
    ]
    colours = np.array(colour(links))
    classes = [np.flatnonzero(colours == c) for c in range(colours.max() + 1)]
    adjacency, traffic = links.astype(float), Round.over(links)
    X = np.zeros((agents, n))
    arrival = np.zeros(agents, dtype=np.int64)  # of each agent's latest estimate, in time steps
    for k in count(1):
        for members in classes:
            for p, around in zip(members, adjacency[members] @ X, strict=True):
                X[p] = states[p].minimise(around)
            arrival[members] = (links[members] * arrival).max(axis=1) + n
        for state, around in zip(states, adjacency @ X, strict=True):
            state.reprice(around)
        values, broadcasts = k * n * traffic.messages, k * n * traffic.senders
        yield Cost(k, values, int(arrival.max()), broadcasts), X


def subgradient(experiment: Experiment, decay: float, scale: float = 1.0) -> Iterates:
    """`scale` multiplies every step; at P, the step is that of the paper's listing."""
    constraints = [Constraint(A, b) for A, b in experiment.shards()]
    agents, n = len(constraints), experiment.problem.x.size
    most = max(constraint.target.size for constraint in constraints)
    rows, target = np.zeros((agents, most, n)), np.zeros((agents, most))
    for p, constraint in enumerate(constraints):  # rows of zeros change nothing
        rows[p, : constraint.target.size] = constraint.rows
        target[p, : constraint.target.size] = constraint.target
    X = np.zeros((agents, n))
    values = time_steps = broadcasts = 0
    phases = experiment.phases()
    turns = [Round.over(links) for links in phases]
    # On changing links an agent joins when it first hears from one that has, from the leader on.
    joined = np.arange(agents) < (agents if experiment.links == "static" else 1)
    for k in count(1):
        step, phase = scale * step_size(k, decay, agents), (k - 1) % len(phases)
        if joined.all():
            turn = turns[phase]
            X = descend(rows, target, X, turn.weights @ X, step)
        else:
            turn = Round.over(phases[phase] & joined[:, None])
            X = descend(rows, target, X, turn.weights @ X, step) * joined[:, None]
            joined |= phases[phase][joined].any(axis=0)
        values += n * turn.messages
        time_steps += n * bool(turn.messages)
        broadcasts += n * turn.senders
        yield Cost(k, values, time_steps, broadcasts, k), X
