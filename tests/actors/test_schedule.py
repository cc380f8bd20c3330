import networkx as nx
import pytest

from diht_actors.control.schedule import Timetable, check_connected, make_schedule

EDGES = [(a + 1, b + 1) for a, b in nx.complete_graph(8).edges]


@pytest.mark.parametrize("directed", [False, True])
def test_a_cycle_gives_each_link_to_exactly_one_phase(directed):
    schedule = make_schedule("cycle:10", EDGES, directed=directed, seed=3)
    steps = [schedule.up(step) for step in range(1, 21)]
    assert steps[:10] == steps[10:]
    assert sorted(arc for arcs in steps[:10] for arc in arcs) == sorted(schedule.arcs)
    assert all((b, a) in arcs for arcs in steps for a, b in arcs) != directed


def test_random_links_are_up_with_the_given_chance():
    schedule = make_schedule("random:0.3", EDGES)
    ups = sum(len(schedule.up(step)) for step in range(1, 501))
    assert ups / (500 * len(schedule.arcs)) == pytest.approx(0.3, abs=0.02)


def test_a_timetable_starts_up_and_keeps_its_last_state():
    schedule = Timetable(EDGES, False, [(9, 1, 2, True), (5, 2, 1, False), (20, 1, 2, False)])
    states = [(1, 2) in schedule.up(step) for step in (4, 5, 9, 10**6, 8)]
    assert states == [True, False, True, False, False]


def test_links_that_end_up_leading_one_way_only_are_refused():
    schedule = Timetable([(1, 2), (2, 3)], True, [(7, 3, 2, False)])
    with pytest.raises(ValueError, match="after round 7, nothing leads from agent 3 to agent 1"):
        check_connected(schedule, [1, 2, 3])
