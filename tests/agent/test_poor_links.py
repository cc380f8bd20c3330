"""Links that keep breaking, are seldom up, or are narrow."""

import itertools
import math

import numpy as np
import pytest

from diht.settings import Timing
from support.staged import LINE, RING, Staged, blocks_for


@pytest.mark.parametrize("links", [None, "cycle:2"])
def test_cb_diht_ends_although_a_link_outside_the_tree_keeps_resetting(links):
    network = Staged(RING, algorithm="cb-diht", tolerance=1e-6, links=links)
    network.every(0.7, network.reset, 3, 4)
    network.assert_solved(network.first_outcome())


def test_a_link_that_keeps_resetting_is_still_used_where_it_is_the_only_one():
    network = Staged(LINE, algorithm="diht", tolerance=1e-6)
    network.every(2, network.reset, 2, 3)
    outcome = network.first_outcome()
    network.assert_solved(outcome)
    assert outcome.epoch > 3


def steps_on(chances, algorithm):
    graph = {a: [b for one, b in chances if one == a] for a, _ in chances}
    network = Staged(graph, links=chances, algorithm=algorithm, delay=0.001, tolerance=1e-6)
    network.assert_solved(network.first_outcome())
    return max(step for _, step in network.ends.values())


@pytest.mark.parametrize("algorithm", ["pursuit", "diht"])
def test_poor_links_do_not_slow_good_ones(data, algorithm):
    places = np.loadtxt(data / "graphs" / "intel_lab_motes.txt")[:12, 1:]
    chances = {
        (a, b): max(0.001, (0.8 if a < b else 0.6) * math.exp(-((math.dist(p, q) / 7) ** 3)))
        for (a, p), (b, q) in itertools.permutations(enumerate(places, 1), 2)
    }
    good = {(a, b): one for (a, b), one in chances.items() if min(one, chances[b, a]) > 0.3}
    assert steps_on(chances, algorithm) <= 2 * steps_on(good, algorithm)


def test_an_agent_that_has_only_poor_links_still_counts():
    chances = dict.fromkeys(itertools.permutations([1, 2, 3], 2), 0.8)
    chances |= {(3, 4): 0.05, (4, 3): 0.05, (1, 4): 0.002, (4, 1): 0.002}
    assert steps_on(chances, "pursuit") < 1000


@pytest.mark.parametrize("links", [None, "cycle:2"])
def test_a_decision_that_is_still_on_its_way_is_not_cut_off(links):
    timing = Timing(failure_timeout=0.3, partition_timeout=0.2)
    network = Staged(LINE, blocks_for(LINE, columns=20), links=links, timing=timing, delay=0.001)
    network.first_outcome()
    for link in [(1, 2), (2, 3)]:
        network.set_link(*link, rate=5000)
    assert network.run(600)
    network.assert_solved(network.outcomes[3])
    assert network.ends[3][0] > network.ends[1][0] + 5 * timing.partition_timeout


def test_a_good_path_through_an_agent_that_has_failed_twice_beats_a_very_poor_link():
    chances = dict.fromkeys([(1, 2), (2, 1), (2, 3), (3, 2)], 0.8) | {(1, 3): 0.02, (3, 1): 0.02}
    graph = {1: [2, 3], 2: [3], 3: []}
    network = Staged(graph, links=chances, algorithm="diht", delay=0.001, pace=2.0)
    for _ in range(2):
        network.run(3)
        network.crash(2)
        network.run(3)
        network.restart(2)
    network.run(6)
    assert network.actors[3].parent == 2
