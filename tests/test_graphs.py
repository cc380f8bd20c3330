import networkx as nx
import pytest

from diht.errors import InputError, RecoveryWarning
from diht.graphs import KINDS, build_graph


def build(graph, agents=None, **options):
    return build_graph(graph, agents, default_agents=8, **options)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("agents", [1, 2, 3, 4, 5, 7, 10, 64])
def test_every_kind_is_connected_symmetric_and_sorted_at_any_size(kind, agents):
    topology = build(kind, agents)
    graph = nx.Graph(topology.edges)
    graph.add_nodes_from(range(1, agents + 1))
    assert nx.is_connected(graph)
    assert topology.neighbors == {i: tuple(sorted(graph[i])) for i in range(1, agents + 1)}
    assert topology.nodes == tuple(range(1, agents + 1))
    assert topology.labels == {}


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("line", nx.path_graph(9)),
        ("ring", nx.cycle_graph(9)),
        ("star", nx.star_graph(8)),
        ("grid", nx.grid_2d_graph(3, 3)),
        ("Complete", nx.complete_graph(9)),
        ("er:1", nx.complete_graph(9)),
    ],
)
def test_fixed_kinds_have_their_shape(kind, expected):
    assert nx.is_isomorphic(nx.Graph(build(kind, 9).edges), expected)


def test_ba_adds_three_edges_for_each_new_node():
    assert len(build("ba", 2000).edges) == 3 * (2000 - 3)


def test_geo_links_the_points_within_its_radius():
    topology = build("geo:0.3", 40)
    assert topology.edges == sorted(
        nx.random_geometric_graph(range(1, 41), 0.3, pos=topology.positions).edges
    )


@pytest.mark.parametrize("kind", ["ba", "er:0.25", "geo:0.5"])
def test_the_seed_decides_a_random_graph(kind):
    assert build(kind, 30, seed=1) == build(kind, 30, seed=1) != build(kind, 30, seed=2)


def test_the_default_size_applies_to_generated_graphs_only():
    assert len(build("ring").nodes) == 8
    assert len(build(nx.path_graph(3)).nodes) == 3


@pytest.mark.parametrize(
    ("graph", "options", "message"),
    [
        ("er:2", {}, "at most 1"),
        ("geo:far", {}, "above 0"),
        ("ring:3", {}, "takes no number"),
        ("torus", {}, "The kinds are ba, er:0.25"),
        ("absent.gml", {}, "does not exist"),
        ("er:0.0001", {"agents": 20}, "not connected in any of"),
        ("ring", {"agents": 0}, "at least 1"),
        ("ba", {"agents": 100_000}, "100,000 agents, but the limit is 50,000"),
        ("complete", {"agents": 40_000}, "links, but the limit is 10,000,000"),
        ("er:0.25", {"agents": 40_000}, "links, but the limit is 10,000,000"),
        ("geo:0.5", {"agents": 40_000}, "links, but the limit is 10,000,000"),
        ("ring", {"reach": 2.0}, "file of coordinates"),
        (nx.path_graph(3), {"agents": 4}, "3 nodes, but there are 4 agents"),
        (nx.Graph(), {}, "no nodes"),
        (nx.Graph([("a", "b"), ("c", "d")]), {}, r"2 parts. They are \{a, b\}, \{c, d\}"),
        ([(1, 2)], {}, "networkx graph"),
    ],
)
def test_a_bad_graph_is_refused_with_its_cause(graph, options, message):
    with pytest.raises(InputError, match=message):
        build(graph, **options)


def test_a_networkx_graph_keeps_its_nodes_and_is_not_changed():
    graph = nx.MultiGraph([((1, 0), (0, 1)), ((0, 1), (1, 0)), ((0, 1), (0, 0)), ((0, 0), (0, 0))])
    before = graph.copy()
    topology = build(graph)
    assert topology.nodes == ((0, 0), (0, 1), (1, 0))
    assert topology.edges == [(1, 2), (2, 3)]
    assert nx.utils.graphs_equal(graph, before)


def test_nodes_that_cannot_be_compared_keep_their_order():
    assert build(nx.path_graph(["b", 1, (2, 3)])).nodes == ("b", 1, (2, 3))


def test_one_way_edges_become_links_with_a_warning():
    with pytest.warns(RecoveryWarning, match="one-way"):
        assert build(nx.DiGraph([(1, 2)])).neighbors == {1: (2,), 2: (1,)}


@pytest.mark.parametrize("agents", range(3, 17))
def test_a_small_default_graph_outlives_any_one_agent(agents):
    assert nx.is_biconnected(nx.Graph(build("ba", agents).edges))
