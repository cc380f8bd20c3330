import networkx as nx
import pytest

from diht.errors import InputError, RecoveryWarning
from diht.graphs import build_graph

PATH = [(1, 2), (2, 3)]


@pytest.fixture
def read(tmp_path):
    def build(text, reach=None):
        (tmp_path / "graph").write_text(text, encoding="utf-8")
        return build_graph(tmp_path / "graph", None, default_agents=8, reach=reach)

    return build


@pytest.mark.parametrize(
    "text",
    [
        "0 1\n1 2\n",
        "9 10\n10\t11\n",
        "1 2\n2 1\n2 2\n3 2\n",
        "# a path\n1 2 # first\n\n2 3\n",
        "1 2 0.5\n2 3 7\n",
        "1 2 {'weight': 1, 'up': True}\n2 3 {}\n",
        "1.0e+00 2.0e+00\n2 3\n",
        "here;there\n1;2\n2;3\n",
        ",weight,Source,Target\n0,0.5,a,b\n1,2,b,c\n",
        "node1,node2\nBern,New York\nNew York,Oslo\n",
        'Bern "New York"\n"New York" Oslo\n',
        "a b\nb c\n",
        "1 -- 2\n2 -> 3\n",
        "1 2 1\n2 3 1\n",
        ",0,1\n0,5,6\n1,6,7\n",
        "source_id,target_id,weight\n1,2,1\n2,3,1\n",
    ],
)
def test_an_edge_list_reads_the_same_however_it_was_written(read, text):
    assert read(text).edges == PATH


def test_a_first_line_that_may_count_nodes_and_links_is_a_link_aloud(read):
    with pytest.warns(RecoveryWarning, match="numbers of nodes and links"):
        assert len(read("3 2\n0 1\n1 2\n").nodes) == 4


def test_gml_may_repeat_labels_and_edges_and_have_accents(read):
    nodes = "".join(f'node [ id {i} label "Zürich" ]\n' for i in (10, 9, 11))
    edges = "".join(f"edge [ source 10 target {i} ]\n" for i in (9, 9, 10, 11))
    topology = read(f"graph [\n{nodes}{edges}]")
    assert (topology.edges, topology.labels[1]) == (PATH, "Zürich")


def test_graphml_ids_sort_as_numbers(read):
    topology = read("\n".join(nx.generate_graphml(nx.path_graph([9, 10, 11]))))
    assert (topology.edges, topology.nodes) == (PATH, ("9", "10", "11"))


@pytest.mark.parametrize(
    ("text", "reach"),
    [
        ("1 0.1 0\n2 0.4 0\n3 0.7 0\n", 0.3),
        ("0,0\n3,4\n6,8\n", 5),
        ("name;y;x\nc;0;2,5\na;0;0\nb;0;1,25\n", 1.5),
        ("site,lat,lon\na,60,179\nb,60,-180\nc,60,-179\n", 56),
    ],
)
def test_places_are_linked_within_range(read, text, reach):
    assert read(text, reach).edges == PATH


@pytest.mark.parametrize(
    ("text", "reach", "message"),
    [
        ("", None, "empty"),
        ("1 2\n3\n2 4\n", None, "line 2"),
        ("1 2\n3 4\n", None, "2 parts"),
        ("a b\nc d\nd e\n", None, "2 parts"),
        ("Bern New York\nBern Oslo\n", None, "quotation marks"),
        ("0 1 0\n1 0 1\n0 1 0\n", None, "adjacency matrix"),
        ("1 1 0\n1 1 1\n0 1 1\n", None, "adjacency matrix"),
        ("1 -1 0\n-1 2 -1\n0 -1 1\n", None, "adjacency matrix"),
        ("1 2 3\n2 3 4\n3 4\n", None, "each node's neighbours"),
        ("1 2 4\n2 1 3\n3 2 4\n4 1 3\n", None, "each node's neighbours"),
        ('"V1" "V2"\n"1" 1 2\n"2" 1 3\n"3" 1 4\n', None, "may number the lines"),
        ("id,a,b\n1,1,2\n2,1,3\n3,1,4\n", None, "may number the lines"),
        ("id,x,y\n1,2,2\n2,1,1\n", None, "--range"),
        ("1 0 0\n1 1 1\n", 2, "used twice"),
        ("id,x,y\n1,0,0\n2,,1\n", 2, 'line 3.*column "x"'),
        ("graph [ node [ id 1 ", None, "not a readable GML"),
        ("<graphml><graph>", None, "not a readable GraphML"),
        ('<!DOCTYPE g [<!ENTITY a "b">]><graphml/>', None, "entities"),
    ],
)
def test_a_bad_graph_file_is_refused_with_its_cause(read, text, reach, message):
    with pytest.raises(InputError, match=message):
        read(text, reach)
