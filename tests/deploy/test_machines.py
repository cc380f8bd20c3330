"""Agents as separate processes that share nothing but a network file."""

import json
import re
import signal
import socket
import time

import numpy as np
import pytest

from deploy.rig import LINE, NAMES, PAIR, SUPPORT, check_sparco902
from diht.deploy.network_file import load_network
from diht.deploy.serve import load_rows
from diht.errors import InputError, RecoveryWarning
from support.pages import ROOT


def write_table(rig, id, *columns):
    rig.write_table(id, f"site-{id}.csv", *columns)
    rig.entry(id)["data"] = f"site-{id}.csv"


def test_agents_start_in_any_order_and_say_whom_they_wait_for(rig):
    rig.lay_out(LINE, "cycle:2")
    rig.agent(3).says("waiting for agent 2")
    rig.agent(1)
    rig.agent(2)
    rig.agents[1].says("waiting for the controller")
    controller = rig.diht("controller", rig.file)
    rig.check()
    assert controller.wait() == 0


def test_a_quorum_goes_on_without_an_agent_that_never_starts(rig):
    rig.lay_out(LINE, network={"start_timeout": 0.5, "partition_timeout": 2})
    rig.agent(3)
    rig.agent(2)
    rig.check(missing=[1])


def test_an_agent_that_starts_after_the_others_began_is_counted(rig):
    rig.lay_out(LINE, network={"start_timeout": 0.3, "partition_timeout": 40})
    rig.agent(3)
    rig.agent(2).says("going on without agent 1")
    rig.agent(1)
    rig.check()


def test_an_agent_alone_gives_up_and_a_controller_alone_too(rig):
    rig.lay_out(LINE, "cycle:2", {"start_timeout": 0.2, "partition_timeout": 0.2})
    assert rig.agent(2).wait() == 4
    assert "no-quorum" in rig.agents[2].err
    controller = rig.diht("controller", rig.file)
    assert controller.wait() == 4
    assert "no agent has been connected for 0.4 s" in controller.err


def test_an_agent_needs_no_data_file_but_its_own(rig):
    rig.lay_out(PAIR)
    for id in PAIR:
        (rig.folder / f"agent-{id}.npz").rename(rig.folder / f"mine-{id}.npz")
        rig.agent(id, "--data", f"mine-{id}.npz", "--out", f"x-{id}.json")
    result = rig.check()[0]
    assert json.loads((rig.folder / "x-2.json").read_text())["values"] == result["values"]


def test_host_names_and_ipv6_work(rig):
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("this machine has no IPv6 loopback")
    rig.lay_out(LINE)
    rig.entry(1)["address"] = f"[::1]:{rig.port()}"
    rig.entry(2)["address"] = f"localhost:{rig.port()}"
    rig.write()
    rig.start()
    rig.check()


def test_a_port_that_is_taken_is_named(rig):
    rig.lay_out(PAIR)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        assert rig.agent(1, "--listen", address).wait() == 2
    assert f"cannot listen on {address}" in rig.agents[1].err


@pytest.mark.parametrize(
    ("order", "names", "message"),
    [
        (
            range(19),
            NAMES,
            "agent 3 (site-3.csv) has 19 columns, but agent 2 (site-2.csv) has 20 "
            '(missing: "gene19")',
        ),
        (
            range(20),
            [*NAMES[:19], "other"],
            "agent 3 (site-3.csv) has other columns than agent 2 (site-2.csv) "
            '(missing: "gene19"; extra: "other")',
        ),
    ],
    ids=["count", "names"],
)
def test_agents_with_other_columns_all_stop_and_name_both_sides(rig, order, names, message):
    rig.lay_out(LINE, target="y")
    write_table(rig, 1)
    write_table(rig, 2)
    write_table(rig, 3, order, names)
    rig.write()
    rig.start()
    for agent in rig.agents.values():
        assert (agent.wait(), agent.out) == (2, "")
        assert message in agent.err


def test_an_agent_that_starts_late_still_hears_of_a_disagreement(rig):
    rig.lay_out(LINE, "cycle:2")
    rig.document["recovery"]["k"] = 4
    rig.agent(1, file=rig.write("other.toml"))
    rig.agent(2).says("k is 3")
    rig.agent(3)
    for agent in rig.agents.values():
        assert agent.wait() == 2
        assert "k is 3 at agent 2 (agent-2.npz), but 4 at agent 1 (agent-1.npz)" in agent.err


def test_a_newcomers_mistake_does_not_end_a_run_under_way(rig):
    rig.lay_out(LINE, network={"start_timeout": 0.3, "partition_timeout": 40})
    rig.agent(1).says("in reach")
    rig.agent(2)
    rig.agents[1].says("going on without agent 3")
    rig.document["recovery"]["algorithm"] = "diht"
    rig.document["network"] = {}
    assert rig.agent(3, file=rig.write("other.toml")).wait() == 2
    rig.agents[2].says("turned agent 3 away")
    rig.agent(3)
    rig.check()


def test_columns_in_another_order_are_matched_by_name(rig):
    rig.lay_out(LINE, target="y")
    write_table(rig, 1)
    write_table(rig, 2, range(19, -1, -1))
    write_table(rig, 3, np.random.default_rng(0).permutation(20))
    rig.write()
    rig.start()
    for result in rig.check():
        assert result["names"] == [NAMES[place] for place in SUPPORT]


def test_libsvm_files_agree_on_n_through_the_network_file(rig):
    rig.lay_out(PAIR, columns=20)
    rig.blocks[2][0][:, 19] = 0
    for id, (A, b) in rig.blocks.items():
        rows = [" ".join(f"{j + 1}:{value}" for j, value in enumerate(row) if value) for row in A]
        text = "".join(f"{y} {row}\n" for y, row in zip(b, rows, strict=True))
        (rig.folder / f"{id}.svm").write_text(text)
        rig.agent(id, "--data", f"{id}.svm")
    rig.check()


def test_libsvm_files_that_count_from_0_must_say_so(rig):
    rig.lay_out(PAIR)
    (file := rig.folder / "site.svm").write_text("1 0:1 2:5\n")
    with pytest.warns(RecoveryWarning, match="lacks index 0"):
        load_rows(load_network(rig.file), 1, file)
    rig.document["recovery"]["columns"] = 3
    network = load_network(rig.write())
    with pytest.raises(InputError, match="lacks index 0") as refusal:
        load_rows(network, 1, file)
    file.write_text(str(refusal.value).partition("the line: ")[2] + "\n1 2:5\n")
    assert load_rows(network, 1, file)[0].A.toarray().tolist() == [[0, 0, 5]]


@pytest.mark.parametrize("links", [None, "cycle:2"])
def test_heartbeats_flow_through_a_long_computation(rig, links):
    rig.lay_out(PAIR, links, {"failure_timeout": 1})
    with rig.held():
        time.sleep(2.5)
    assert {result["epoch"] for result in rig.check()} == {1}


def test_sigterm_is_a_clean_exit_even_in_a_long_computation(rig):
    rig.lay_out(PAIR, "cycle:2")
    with rig.held():
        for command in (rig.controller, *rig.agents.values()):
            command.signal(signal.SIGTERM)
            assert (command.wait(), command.out) == (143, "")
            assert "stopped by SIGTERM" in command.err


def test_ctrl_c_is_a_clean_exit(rig):
    rig.lay_out(PAIR)
    with rig.held():
        rig.agents[1].signal(signal.SIGINT)
        assert rig.agents[1].wait() == 130


def test_ctrl_c_after_the_result_keeps_its_exit_status(rig):
    rig.lay_out(LINE, network={"partition_timeout": 40})
    rig.entry(1)["neighbors"] = [2, 3]
    rig.write()
    rig.document["recovery"]["k"] = 4
    rig.agent(2, file=rig.write("other.toml"))
    rig.agent(1).says("error: ")  # and it stays, to tell agent 3
    rig.agents[1].signal(signal.SIGINT)
    assert rig.agents[1].wait() == 2


def test_the_result_never_replaces_an_agents_file_of_b(rig):
    rig.lay_out(PAIR)
    np.save(rig.folder / "b.npy", rig.blocks[1][1])
    rig.entry(1)["b"] = "b.npy"
    rig.write()
    assert rig.agent(1, "--out", "b.npy").wait() == 2
    assert "is an input" in rig.agents[1].err


@pytest.mark.parametrize(
    ("name", "flags", "message"),
    [
        ("agent-1.npz", "agent-1.npz -k 1 --force", "is an input"),
        ("agent-2.npz", "sparco902", "--force"),
        ("start.npy", "sparco902 --start zero.npy", "--force"),
    ],
)
def test_split_does_not_replace_a_users_data(rig, name, flags, message):
    np.save(rig.folder / "zero.npy", np.zeros(1000))
    with (rig.folder / name).open("wb") as file:
        np.savez(file, A=np.eye(4), b=np.ones(4))
    before = (rig.folder / name).read_bytes()
    command = rig.diht("split", *flags.split(), "--agents", 2, "--out", ".")
    assert command.wait() == 2
    assert message in command.err
    assert (rig.folder / name).read_bytes() == before


def test_what_split_writes_runs_as_it_says(rig):
    flags = "--agents", 2, "--links", "cycle:2", "--port", 9000
    assert rig.diht("split", "sparco902", "--out", ".", *flags).wait() == 0
    assert re.findall(r"127\.0\.0\.1:(\d+)", rig.file.read_text()) == ["9000", "9001", "9002"]
    rig.adopt(rig.file.read_text())
    rig.start()
    check_sparco902(rig.results(0))


@pytest.mark.parametrize("name", ["loopback.toml", "changing-links.toml"])
def test_the_files_in_config_run_without_preparation(rig, name):
    rig.adopt((ROOT / "config" / name).read_text(), pace=0)
    rig.start()
    check_sparco902(rig.results(0))
