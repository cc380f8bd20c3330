"""Whom a sum waits for, for how long, and why an agent is missing."""

import re

import pytest

from diht.settings import Timing
from support.staged import RING, Staged


def at_work(links=None, **options):
    network = Staged(RING, algorithm="diht", links=links, **options)
    network.run(until=lambda: network.actors and network.actors[1].report().iteration == 2)
    return network


@pytest.mark.parametrize("links", [None, "cycle:2"])
@pytest.mark.parametrize("victim", [1, 2, 3])
def test_everyone_names_the_agent_that_hangs_and_no_other(victim, links):
    network = at_work(links)
    network.hang(victim)
    network.run(15)
    for id in RING.keys() - {victim}:
        assert network.actors[id].report().waiting_for == (victim,)
        assert network.logs[id].endswith(f"waiting for an answer from agent {victim}\n")
    assert not network.outcomes


@pytest.mark.parametrize("links", [None, "cycle:2"])
def test_answer_timeout_bounds_the_wait(links):
    network = at_work(links, timing=Timing(answer_timeout=20))
    network.hang(3)
    outcome = network.first_outcome(60)
    network.assert_solved(outcome, missing=(3,))
    assert outcome.reasons[0].reason == "it stopped answering, and then it was gone"


def test_a_timeout_names_whom_the_sum_waited_for():
    network = at_work(timeout=20)
    network.hang(3)
    assert network.first_outcome().cause.endswith("for want of an answer from agent 3")


@pytest.mark.parametrize(
    ("fault", "reason"), [("crash", "agent [24] was lost$"), ("pause", "lost: it has gone silent")]
)
def test_the_outcome_says_why_an_agent_is_missing(fault, reason):
    network = at_work()
    getattr(network, fault)(3)
    (absence,) = network.first_outcome().reasons
    assert absence.id == 3 and re.search(reason, absence.reason)


def test_agents_without_a_quorum_report_that_they_wait():
    network = at_work()
    assert network.actors[2].report().state == "working"
    for id in (3, 4, 5):
        network.crash(id)
    network.run(3)
    assert [network.actors[id].report().state for id in (1, 2)] == ["waiting", "waiting"]


def test_an_agent_says_why_it_stays_after_a_refusal():
    network = Staged(RING)
    network.at(0, network.crash, 5)
    network.run(1)
    network.actors[1].fail("refused", "a mistake")
    assert network.logs[1].endswith("staying for up to 10 s, to tell agent 5 why\n")
