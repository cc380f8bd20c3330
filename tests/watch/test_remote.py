import dataclasses

import numpy as np
import pytest

from diht.agent.outcome import Absence, Report
from diht.deploy.network_file import load_network
from diht.deploy.visit import Visitor
from diht.vectors import SparseVector
from diht.watch.remote import RemoteFeed


@pytest.fixture
def feed(tmp_path):
    """For two linked agents. Nothing is dialled."""
    file = tmp_path / "network.toml"
    file.write_text(
        '[[agents]]\nid = 1\naddress = "127.0.0.1:1"\nneighbors = [2]\n'
        '[[agents]]\nid = 2\naddress = "127.0.0.1:2"\n'
    )
    return RemoteFeed(Visitor(load_network(file)))


def report(id, **changes):
    plain = Report(
        **{"id": id, "state": "working", "leader": 1, "epoch": 1, "parent": id - 1 or None},
        **{"connected": (3 - id,), "up": (3 - id,), "awaited": (), "step": 0, "iteration": 5},
        **{"column": 0, "values": 0, "bytes": 100, "messages": 0, "n": 4},
        x=SparseVector.of([1, 4], np.array([2.0, 9.0])),
    )
    return dataclasses.replace(plain, **changes)


def see(feed, *reports):
    feed.take(0.0, {one.id: one for one in reports})
    return feed.picture.state()


def test_agents_that_vanish_are_not_taken_for_a_result(feed):
    assert see(feed)["status"] == "waiting"
    assert see(feed, report(1), report(2))["status"] == "working"
    assert see(feed)["status"] == "unreachable"


def test_the_last_picture_stays_until_the_agents_start_anew(feed):
    see(feed, report(1, state="converged"), report(2, state="converged"))
    state = see(feed)
    assert (state["status"], state["tree"], state["links"]) == ("converged", [0], ["up"])
    state = see(feed, report(1, state="waiting", leader=None, iteration=0, bytes=7))
    assert (state["status"], state["x"], state["traffic"]) == ("waiting", None, [[0, 7]])


def test_traffic_does_not_fall_when_an_agent_restarts(feed):
    see(feed, report(1), report(2))
    assert see(feed, report(1), report(2, bytes=30))["traffic"][-1][1] == 230


def test_a_link_dropped_from_elsewhere_is_down_and_a_scheduled_one_rests(feed):
    assert see(feed, report(1, connected=()), report(2, connected=()))["links"] == ["down"]
    assert see(feed, report(1, step=3, up=()), report(2, step=3, up=()))["links"] == ["resting"]
    assert see(feed, report(1, step=4), report(2, step=4, up=()))["links"] == ["up"]


def test_the_intercept_is_no_entry_of_x(feed):
    assert see(feed, report(1, names=("age",)))["x"]["entries"] == [[1, 2.0, "age"]]


def test_the_page_names_whom_a_sum_waits_for_until_it_answers(feed):
    state = see(feed, report(1, waiting_for=(2,)), report(2))
    assert state["cause"] == "Waiting for an answer from agent 2"
    assert [one["state"] for one in state["agents"]] == ["working", "awaited"]
    assert see(feed, report(1), report(2))["cause"] is None


def test_the_page_says_once_why_an_agent_is_missing(feed):
    alone = report(1, connected=(), reasons=(Absence(2, "it was set aside"),))
    see(feed, alone)
    state = see(feed, alone)
    assert state["agents"][1] == {"state": "lost", "reason": "it was set aside"}
    assert state["cause"] == "agent 2 is missing: it was set aside"
    assert [text for _, text in state["events"]].count(state["cause"]) == 1


def test_an_agent_that_only_dials_out_is_drawn_as_its_neighbour_sees_it(tmp_path):
    file = tmp_path / "network.toml"
    file.write_text(
        '[[agents]]\nid = 1\naddress = "127.0.0.1:1"\nneighbors = [2]\n[[agents]]\nid = 2\n'
    )
    feed = RemoteFeed(Visitor(load_network(file)))
    state = see(feed, report(1, children=(2,)))
    assert (state["agents"][1]["state"], state["tree"], state["links"]) == ("working", [0], ["up"])
    assert see(feed, report(1, connected=()))["agents"][1]["state"] == "lost"
    see(feed, report(1, state="converged"))
    assert see(feed)["agents"][1]["state"] == "converged"
