"""Consensus and push-sum, round by round."""

import random

import networkx as nx
import numpy as np
import pytest

from diht_actors.control.schedule import make_schedule
from diht_actors.member.mixing import Metropolis, PushSum
from support.planted import random_graph


def set_up(seed, mixer, directed):
    graph = random_graph(random.Random(seed), 3 + seed % 8)
    schedule = make_schedule("cycle:4", nx.Graph(graph).edges, directed=directed, seed=seed)
    vectors = np.random.default_rng(seed).standard_normal((len(graph), 3))
    return schedule, dict(zip(graph, map(mixer, vectors), strict=True)), vectors.mean(axis=0)


def offers(mixers, arcs):
    return [
        (sender, receiver, offer)
        for sender, mixer in mixers.items()
        for receiver, offer in mixer.offer([b for a, b in sorted(arcs) if a == sender]).items()
    ]


def error(mixers, mean):
    return np.linalg.norm([mixer.estimate - mean for mixer in mixers.values()])


@pytest.mark.parametrize("seed", range(20))
def test_consensus_conserves_the_sum_and_its_error_falls_geometrically(seed):
    schedule, mixers, mean = set_up(seed, Metropolis, directed=False)
    first, rate = error(mixers, mean), 1 - 1 / len(mixers) ** 3  # for each cycle
    for step in range(1, 2001):
        sent = offers(mixers, schedule.up(step))
        for id, mixer in mixers.items():
            mixer.absorb({a: offer for a, b, offer in sent if b == id})
        if step % 40 == 0:
            now = np.mean([mixer.estimate for mixer in mixers.values()], axis=0)
            assert np.allclose(now, mean, rtol=0, atol=1e-13)
            assert error(mixers, mean) <= first * rate ** (step / 4) + 1e-13
    assert error(mixers, mean) < 1e-6


def under_loss(seed, mixer):
    """30% of messages are lost, each direction by itself; others are late, or come twice."""
    schedule, mixers, mean = set_up(seed, mixer, directed=mixer is PushSum)
    rng, due = random.Random(seed), {}
    for step in range(1, 2001):
        for message in offers(mixers, schedule.up(step)):
            for _ in range(rng.choices([0, 1, 2], [0.3, 0.5, 0.2])[0]):
                due.setdefault(step + rng.choice([0, 0, 3, 9]), []).append(message)
        for sender, receiver, offer in due.pop(step, ()):
            mixers[receiver].absorb({sender: offer})
    return error(mixers, mean)


@pytest.mark.parametrize("seed", range(10))
def test_push_sum_reaches_the_true_average_under_loss_duplicates_and_reordering(seed):
    assert under_loss(seed, PushSum) < 1e-6


def test_the_same_faults_lead_metropolis_astray():
    assert under_loss(5, Metropolis) > 1e-3
