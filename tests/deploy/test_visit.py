"""`diht status` and `diht links` on a running network."""

import json

import pytest

from deploy.rig import LINE, PAIR, RING, until

SLOW = {"algorithm": "diht", "pace": 1000}  # the second iteration never comes


def status(rig):
    command = rig.diht("status", rig.file, "--json")
    command.wait()
    return json.loads(command.out)


def down(overview):
    return [(link["a"], link["b"]) for link in overview["links"] if not link["up"]]


@pytest.mark.parametrize(("tls", "links"), [(False, None), (True, None), (True, "static")])
def test_a_dropped_link_moves_the_tree_and_loses_no_agent(rig, tls, links):
    rig.lay_out(RING, links, {"tls": "certs"} if tls else {}, **SLOW)
    if tls:
        assert rig.diht("certs", rig.file).wait() == 0
    rig.start()
    rig.under_way()
    before = status(rig)
    assert (before["leader"], down(before), before["unreachable"]) == (1, [], [])
    assert before["tree"] == [[1, 2], [2, 3], [1, 4]]

    command = rig.diht("links", rig.file, "--down", "2-1")
    assert (command.wait(), command.out) == (0, "2-1 is down\n")
    rig.observe(lambda all_: {(one.leader, one.parent) for one in all_} == {(1, 3)}, [2])
    rig.under_way()
    after = status(rig)
    assert (after["tree"], down(after)) == ([[3, 2], [4, 3], [1, 4]], [(1, 2)])

    assert rig.diht("links", rig.file, "--up", "1-2").wait() == 0
    rig.observe(lambda all_: all(len(one.connected) == 2 for one in all_))
    command = rig.diht("status", rig.file)
    assert command.wait() == 0
    assert command.out.startswith("leader 1, epoch") and "links down: none" in command.out


def test_a_run_ends_whole_although_a_link_was_dropped_for_good(rig):
    rig.lay_out(RING, "cycle:2", algorithm="cb-diht")
    with rig.held():
        assert rig.diht("links", rig.file, "--down", "1-2").wait() == 0
    rig.check()


def test_status_tells_a_busy_agent_from_a_dead_one(rig):
    rig.lay_out(PAIR)
    with rig.held():
        rig.kill(2)
        overview = until(lambda: (one := status(rig))["busy"] and one)
    assert (overview["busy"], overview["unreachable"]) == ([1], [2])


def test_status_and_the_logs_name_whom_a_sum_waits_for(rig):
    rig.lay_out(LINE, network={"failure_timeout": 1.5})
    hold = rig.start_with_one_held(3)
    for agent in rig.agents[1], rig.agents[2]:
        agent.says("waiting for an answer from agent 3")
    command = rig.diht("status", rig.file)
    assert command.wait() == 0
    assert command.out.endswith("waiting for an answer from agent 3\n")
    hold.unlink()
    rig.check()


def test_status_shows_an_agent_that_only_dials_out_and_why_another_is_missing(rig):
    rig.lay_out(LINE, network={"start_timeout": 1}, **SLOW)
    del rig.entry(2)["address"]
    rig.write()
    rig.agent(2)
    rig.agent(1).says("elected leader of 2 agents")
    overview = status(rig)
    assert (overview["dialling_out"], overview["tree"]) == ([2], [[1, 2]])
    assert overview["reasons"] == {"3": "it has not connected to agent 2"}


def test_visitors_say_so_when_nobody_answers(rig):
    rig.lay_out(PAIR)
    asking, switching = rig.diht("status", rig.file), rig.diht("links", rig.file, "--down", "1-2")
    assert (asking.wait(), switching.wait()) == (4, 4)
    assert "no agent in" in asking.err
    assert f"agent-1 does not answer at {rig.entry(1)['address']}" in switching.err


@pytest.mark.parametrize(
    ("flags", "message"),
    [(["--down", "1-3"], "has no link 1-3"), (["--up", "1:2"], "is not a link"), ([], "Name a")],
)
def test_links_refuses_what_is_no_link(rig, flags, message):
    rig.lay_out(RING)
    command = rig.diht("links", rig.file, *flags)
    assert command.wait() == 2
    assert message in command.err


def test_visitors_tell_an_agent_of_another_run_from_their_own_and_leave_it_alone(rig):
    rig.lay_out(LINE, network={"run": "monday"})
    stale = rig.agent(3, file=rig.write("monday.toml"))
    rig.document["network"]["run"] = "tuesday"
    rig.write()
    stale.says("waiting")
    asking, switching = rig.diht("status", rig.file), rig.diht("links", rig.file, "--down", "2-3")
    assert asking.wait() == 4 and "belong to another run" in asking.err
    assert switching.wait() == 4
    rig.agent(1)
    rig.agent(2).says("different runs")
    rig.agents[1].says("waiting")
    overview = status(rig)
    assert (overview["other_run"], overview["unreachable"]) == ([3], [])
    assert [one["id"] for one in overview["agents"]] == [1, 2]
    assert overview["reasons"].keys() == {"3"}
