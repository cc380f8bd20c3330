"""The name of a run, which keeps the agents of another out of it."""

import shutil

import numpy as np

from deploy.rig import LINE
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
