"""The name of a run, which keeps the agents of another out of it."""

import shutil
import signal

import numpy as np
import pytest

from deploy.rig import LINE, PAIR
from diht.deploy.network_file import load_network
from released.record import FILES, SMALL


def split(rig, *flags):
    assert rig.diht("split", "mine.npz", "-k", 2, "--agents", 3, "--out", "net", *flags).wait() == 0
    return load_network(rig.folder / "net/network.toml")


def test_a_second_split_names_the_same_run_unless_the_data_differs(rig):
    np.savez(rig.folder / "mine.npz", A=SMALL[0], b=SMALL[1])
    first, again = split(rig), split(rig)
    np.savez(rig.folder / "mine.npz", A=SMALL[0], b=-SMALL[1])
    assert first.network.run == again.network.run != split(rig).network.run


def test_the_name_of_a_private_run_does_not_come_from_its_rows(rig):
    np.savez(rig.folder / "mine.npz", A=SMALL[0], b=SMALL[1])
    assert split(rig, "--private").network.run != split(rig, "--private").network.run


def test_a_split_replaces_the_same_split_by_the_release(rig):
    shutil.copytree(FILES / "sparse", rig.folder / "net")
    np.savez(rig.folder / "mine.npz", A=SMALL[0], b=SMALL[1])
    assert split(rig, "--algorithm", "diht", "--quorum", 3).network.run


def test_nothing_listens_on_airplays_port_unless_an_earlier_split_chose_it(rig):
    np.savez(rig.folder / "mine.npz", A=SMALL[0], b=SMALL[1])
    assert split(rig, "--links", "cycle:2").controller.address[1] == 7004
    split(rig, "--links", "cycle:2", "--port", 7000, "--force")
    assert split(rig, "--links", "cycle:2").controller.address[1] == 7000


def test_an_agent_left_over_from_another_run_is_turned_away_and_ends_nothing(rig):
    rig.lay_out(LINE, network={"run": "monday"})
    stale = rig.agent(3, file=rig.write("monday.toml"))
    rig.document["network"]["run"] = "tuesday"
    rig.write()
    rig.agent(1)
    for agent in rig.agent(2), stale:
        agent.says("different runs")
        assert "monday" in agent.err and "tuesday" in agent.err
    rig.kill(3)
    rig.agent(3)
    rig.check()


@pytest.mark.parametrize(("old", "new"), [("monday", "tuesday"), ("", "tuesday"), ("monday", "")])
def test_a_controller_left_over_from_another_run_clocks_nobody(rig, old, new):
    rig.lay_out(PAIR, links="cycle:2", network={"run": old})
    stale = rig.diht("controller", rig.write("old.toml"))
    stale.says("ready")
    rig.document["network"]["run"] = new
    rig.write()
    rig.agent(1).says("names another run")
    check = rig.diht("check", rig.file, "--id", 2)
    assert check.wait() == 2 and "names another run" in check.out
    rig.agent(2).says("names another run")
    stale.signal(signal.SIGTERM)
    assert stale.wait() == 143 and "step" not in stale.err
    rig.diht("controller", rig.file)
    assert all(result["traffic"]["rounds"] for result in rig.check())


def test_an_agent_left_over_does_not_take_the_rightful_ones_place_at_the_controller(rig):
    rig.lay_out(PAIR, links="cycle:2", network={"run": "tuesday"})
    controller = rig.diht("controller", rig.file)
    rig.document["network"]["run"], rig.entry(2)["address"] = "monday", rig.address()
    rig.diht("agent", rig.write("monday.toml"), "--id", 2)
    controller.says("names another run")
    for id in PAIR:
        rig.agent(id)
    rig.check()
    assert controller.wait() == 0
