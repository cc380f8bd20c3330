"""Properties of the election and the tree, on random graphs, ids, delays and start orders."""

import random

import networkx as nx
import numpy as np
import pytest

from diht_actors import ActorError, Member, Message, Simulation
from diht_actors.control.controller import Controller
from diht_actors.control.schedule import make_schedule
from support.planted import random_graph


class Count(Message):
    pass


class Census(Member):
    """Each answers with a 1 in its own place, so the total shows how often each was counted."""

    messages = (*Member.messages, Count)
    counted = None
    ends = decided = False

    def on_elected(self, members):
        self.counted = None
        self.total(Count(), self.record)

    def answer(self, question):
        return np.arange(100) == self.id

    def record(self, total):
        self.counted = {int(id): total[id] for id in np.flatnonzero(total)}
        if self.ends:
            self.finish(Count())

    def on_decision(self, outcome):
        self.decided = True


def simulate(graph, seed, schedule=None, ends=False):
    def make(id):
        actor = Census(graph) if id else Controller(graph, schedule)
        actor.ends = ends
        return actor

    rng = random.Random(seed)
    return Simulation(
        graph | ({0: list(graph)} if schedule else {}),
        make,
        seed=seed,
        delay=(0.0001, rng.choice([0.001, 0.05] if schedule else [0.001, 0.05, 0.5])),
        starts={id: rng.choice([0, 0.01, 5]) * rng.random() for id in graph},
    )


def assert_elected(network, graph):
    leader = min(graph)
    depth = nx.shortest_path_length(nx.Graph(graph), leader)
    assert network.actors[leader].counted == dict.fromkeys(graph, 1)
    for id in graph:
        actor = network.actors[id]
        assert actor.leader == leader
        nearer = [peer for peer in graph[id] if depth[peer] == depth[id] - 1]
        assert actor.parent == min(nearer, default=None)
        assert set(actor.children) == {p for p in graph[id] if network.actors[p].parent == id}


@pytest.mark.parametrize("seed", range(100))
def test_one_leader_a_breadth_first_tree_and_each_agent_counted_once(seed):
    graph = random_graph(random.Random(seed), 1 + seed % 20)
    network = simulate(graph, seed)
    network.run(55, until=lambda: getattr(network.actors.get(min(graph)), "counted", None))
    assert_elected(network, graph)
    assert {network.actors[id].epoch for id in graph} == {1}


@pytest.mark.parametrize("seed", range(30))
def test_on_changing_links_the_election_and_the_end_reach_everyone(seed):
    rng = random.Random(seed)
    graph = random_graph(rng, rng.randint(2, 10))
    links = rng.choice(["cycle:10", "random:0.2"])
    schedule = make_schedule(links, nx.Graph(graph).edges, directed=seed % 2, seed=seed)
    network = simulate(graph, seed, schedule, ends=True)
    assert network.run(600)
    assert_elected(network, graph)
    assert all(network.actors[id].decided for id in graph)


def test_survivors_elect_a_new_leader_and_the_old_one_returns():
    ring = nx.relabel_nodes(nx.cycle_graph(5), lambda node: node + 1)
    network = Simulation(ring.adj, lambda id: Census(ring), seed=1)
    network.run(1)
    network.crash(1)
    network.run(1)
    assert_elected(network, nx.to_dict_of_lists(ring.subgraph([2, 3, 4, 5])))
    network.restart(1)
    network.run(2)
    assert network.actors[1].counted == dict.fromkeys(ring, 1)
    assert {actor.leader for actor in network.actors.values()} == {1}


def test_a_seed_replays_exactly():
    def trace(seed):
        network, sent = simulate(random_graph(random.Random(0), 8), seed), []
        network.on_send = lambda *call: sent.append((network.now, *call[:2], type(call[2])))
        network.run(20)
        return sent

    assert trace(1) == trace(1) != trace(2)


@pytest.mark.parametrize("seed", range(10))
def test_nobody_waits_in_vain_for_a_neighbour_that_restarted_just_before_the_end(seed):
    ring = nx.relabel_nodes(nx.cycle_graph(4), lambda node: node + 1)
    network = Simulation(ring.adj, lambda id: Census(ring, partition_timeout=60), seed=seed)
    network.at(1, network.crash, 1)
    network.run(5)
    network.restart(1)
    network.actors[1].ends = True
    assert network.run(5)


def test_an_id_that_the_graph_names_only_as_a_neighbour_is_a_member_too():
    line = {1: [2], 2: [3]}
    network = Simulation(line, lambda id: Census(line))
    network.run(1)
    assert network.actors[1].counted == {1: 1, 2: 1, 3: 1}
    with pytest.raises(ActorError, match="3 is in the graph, but not"):
        Simulation(line, lambda id: Census([1, 2])).run(1)
