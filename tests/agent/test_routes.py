"""Sums that are timed to links which come up in turn."""

import networkx as nx
import pytest

from diht_actors.member.routes import Routes
from support.staged import Staged, blocks_for

GRAPH = {a + 1: [b + 1 for b in near] for a, near in nx.circulant_graph(14, [1, 3, 4]).adj.items()}
PERIOD = 8


def at_work(links=f"cycle:{PERIOD}", **options):
    blocks = blocks_for(GRAPH, rows=8, n=100)
    network = Staged(GRAPH, blocks, links=links, delay=0.001, k=6, **options)
    network.run(until=lambda: 1 in network.actors and network.actors[1].tree.round == 2)
    return network


def steps(network):
    outcome = network.first_outcome()
    network.assert_solved(outcome)
    return network.ends[1][1] - outcome.began


@pytest.mark.parametrize("private", [False, True])
def test_timed_trees_take_fewer_steps_than_the_tree_of_fewest_hops(monkeypatch, private):
    timed = steps(at_work(private=private))
    monkeypatch.setattr(Routes, "phase", lambda routes, step, trips: None)
    assert timed < 0.85 * steps(at_work(private=private))


def test_the_loss_of_a_link_that_only_a_timed_tree_uses_is_repaired():
    network = at_work()
    child, parent = next(
        (id, agent.wiring.routes.parent(phase))
        for id, agent in network.actors.items()
        for phase in range(PERIOD * (id > 1))
        if agent.wiring.routes.parent(phase) not in (agent.parent, *agent.children)
    )
    network.cut(child, parent, in_flight=True)
    network.reset(child, parent)
    outcome = network.first_outcome()
    network.assert_solved(outcome)
    assert outcome.epoch > 1


def test_links_without_a_period_keep_the_elections_tree():
    assert at_work("random:0.3").actors[1].wiring.next_phase() is None
