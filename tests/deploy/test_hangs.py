"""An agent whose loss never returns."""

import json

import pytest

from deploy.rig import LINE, PAIR

NEVER = """
import re, time

def while_loading(A, b):
    time.sleep(1000)

def keeping_the_lock(A, b):
    re.match("(a*)*b", "a" * 100)
"""


def test_timeout_ends_the_process(rig):
    rig.lay_out(PAIR, timeout=1.5)
    with rig.held():
        for agent in rig.agents.values():
            assert (agent.wait(), json.loads(agent.out)["status"]) == (4, "timeout")
    last = [one.err.splitlines()[-1] for one in rig.agents.values()]
    cause = "no result within 1.5 s, since this agent's own computation has not returned"
    assert f"error: timeout: {cause}." in last


@pytest.mark.parametrize(
    ("loss", "status", "message"),
    [("while_loading", 4, "has not loaded its data within"), ("keeping_the_lock", 1, "never.py")],
)
def test_timeout_ends_a_process_that_hangs_before_it_starts(rig, loss, status, message):
    (rig.folder / "never.py").write_text(NEVER)
    rig.lay_out(PAIR, timeout=0.1, loss=f"never:{loss}")
    assert rig.agent(1).wait() == status
    assert message in rig.agents[1].err


def test_an_agent_that_outlasts_answer_timeout_stops_and_the_rest_go_on(rig):
    rig.lay_out(LINE, network={"answer_timeout": 2, "partition_timeout": 1})
    rig.start_with_one_held(3)
    assert rig.agents[3].wait() == 4
    assert "has not returned for 2 s" in rig.agents.pop(3).err.splitlines()[-1]
    for result in rig.check(missing=[3]):
        assert "stopped answering" in result["reasons"]["3"]
