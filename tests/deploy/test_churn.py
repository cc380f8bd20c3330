"""Real processes that keep dying, or come back with other data."""

import shutil
from pathlib import Path

import numpy as np

from deploy.rig import LINE, RING, until


def doom(rig, graph, mark, **network):
    shutil.copy(Path(__file__).with_name("dying.py"), rig.folder)
    rig.lay_out(graph, network=network, loss="dying:Squares")
    (rig.folder / mark).touch()
    rig.start()


def change_data(rig, id):
    A, b = rig.blocks[id] = rig.blocks[id][0], 1.5 * rig.blocks[id][1]
    np.savez(rig.folder / f"agent-{id}.npz", A=A, b=b)


def test_an_agent_that_is_back_with_other_data_after_the_decision_prints_no_result(rig):
    doom(rig, LINE, "restore-3", partition_timeout=30)
    assert rig.agents[3].wait() == 9
    (rig.folder / "restore-3").unlink()
    change_data(rig, 3)
    assert rig.agent(3).wait() == 2
    assert "rests on other data" in rig.agents[3].err and not rig.agents[3].out


def test_data_that_changes_in_mid_run_restarts_the_search(rig):
    rig.lay_out(RING, network={"partition_timeout": 30})
    with rig.held():
        rig.kill(3)
    change_data(rig, 3)
    rig.agent(3)
    rig.check()


def test_an_agent_that_dies_at_each_first_question_is_set_aside(rig):
    doom(rig, RING, "share-3", partition_timeout=3)

    def supervise():
        if rig.agents[3].process.exitcode == 9:
            rig.agent(3)
        return not any(rig.agents[id].process.is_alive() for id in (1, 2, 4))

    until(supervise)
    del rig.agents[3]
    for result in rig.check(missing=[3]):
        assert "set aside" in result["reasons"]["3"]
