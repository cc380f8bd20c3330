import math

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from diht.graphs import build_graph
from diht.watch import layout
from diht.watch.picture import MOST_POINTS, Series


def assert_clear(topology):
    points = np.array(list(layout.place(topology.neighbors, topology.positions).values()))
    size = layout.radius(len(points))
    assert (points > size).all() and (points + size < [layout.WIDTH, layout.HEIGHT]).all()
    assert pdist(points).min(initial=math.inf) > 2 * size


@pytest.mark.parametrize("agents", [1, 2, 8, 64])
@pytest.mark.parametrize("graph", ["ba", "geo:0.5", "line", "star", "grid", "complete"])
def test_agents_lie_inside_the_drawing_and_clear_of_each_other(graph, agents):
    assert_clear(build_graph(graph, agents, default_agents=agents))


def test_agents_without_coordinates_find_room_on_a_map(data):
    topology = build_graph(data / "graphs" / "Geant2012.graphml", None, default_agents=8)
    assert 0 < len(topology.positions) < len(topology.neighbors)
    assert_clear(topology)


def test_a_link_bends_only_around_an_agent_in_its_way():
    near, far = layout.bends({1: (0, 0), 2: (200, 0), 3: (400, 0)}, [(1, 2), (1, 3)])
    assert near == 0 and abs(far) > layout.radius(3)


def test_a_long_series_keeps_its_ends_and_is_thinned_evenly():
    series = Series()
    for number in range(5000):
        series.add(number, math.inf)
        assert series.points[-1] == [number, None] and len(series.points) <= MOST_POINTS
    kept = [point[0] for point in series.points]
    assert kept[0] == 0 and len(set(np.diff(kept[:-1]))) == 1
