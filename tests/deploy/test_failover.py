"""Real processes, killed and frozen in mid-run. In the ring, agent 2 is agent 3's parent."""

import json
from signal import SIGCONT, SIGKILL, SIGSTOP

import pytest

from deploy.rig import LINE, RING

ALGORITHMS = ["pursuit", "diht", "cb-diht"]
SOON_MISSING = {"partition_timeout": 2}
SOON_LOST = {"failure_timeout": 1, "partition_timeout": 15}


def cases(*on_changing_links):
    static = [(algorithm, None) for algorithm in ALGORITHMS]
    changing = [(algorithm, "cycle:2") for algorithm in on_changing_links]
    return pytest.mark.parametrize(("algorithm", "links"), static + changing)


@cases("cb-diht", "pursuit")
def test_survivors_of_a_killed_leader_elect_another(rig, algorithm, links):
    rig.lay_out(RING, links, SOON_MISSING, algorithm=algorithm)
    with rig.held():
        rig.kill(1)
    assert {result["leader"] for result in rig.check(missing=[1])} == {2}
    assert "lacks the data of agent 1" in rig.agents[3].err


@cases("diht")
def test_the_tree_is_repaired_around_a_killed_inner_node(rig, algorithm, links):
    rig.lay_out(RING, links, SOON_MISSING, algorithm=algorithm)
    with rig.held():
        rig.kill(2)
    assert {result["leader"] for result in rig.check(missing=[2])} == {1}


@cases("cb-diht")
def test_a_frozen_leader_is_replaced_and_counts_again_when_it_thaws(rig, algorithm, links):
    rig.lay_out(RING, links, SOON_LOST, algorithm=algorithm)
    with rig.held():
        rig.agents[1].signal(SIGSTOP)
    rig.agents[2].says("going on without agent 1")
    rig.agents[1].signal(SIGCONT)
    assert {result["leader"] for result in rig.check()} == {1}


@cases("pursuit", "diht")
def test_a_killed_agent_rejoins_when_it_is_restarted(rig, algorithm, links):
    rig.lay_out(RING, links, SOON_LOST, algorithm=algorithm)
    with rig.held():
        rig.kill(1)
    rig.agents[2].says("going on without agent 1")
    rig.agent(1)
    assert {result["leader"] for result in rig.check()} == {1}


def test_an_agent_that_thaws_after_the_end_reports_no_result(rig):
    rig.lay_out(RING, network=SOON_LOST | SOON_MISSING)
    with rig.held():
        frozen = rig.agents.pop(2)
        frozen.signal(SIGSTOP)
    rig.check(missing=[2])
    frozen.signal(SIGCONT)
    assert frozen.wait() == 4
    assert json.loads(frozen.out)["status"] == "no-quorum"


def test_a_side_without_a_quorum_never_reports(rig):
    rig.lay_out(LINE, network={"partition_timeout": 0.5})
    with rig.held():
        rig.kill(2)
    for result in rig.results(4):
        assert (result["status"], result["support"]) == ("no-quorum", [])
    assert "a result needs 2. Out of reach: agents 2, 3" in rig.agents[1].err


@pytest.mark.parametrize("blow", [SIGKILL, SIGSTOP], ids=["killed", "frozen"])
def test_agents_outlive_the_controller(rig, blow):
    rig.lay_out(RING, "cycle:2", SOON_LOST, algorithm="cb-diht")
    with rig.held():
        rig.controller.signal(blow)
    rig.check()
