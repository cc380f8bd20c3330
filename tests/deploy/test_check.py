"""`diht check`."""

import datetime
import shutil
import socket

import pytest

from deploy.rig import LINE, NAMES, PAIR, RING
from diht.deploy import certs, probe
from diht.deploy.certs import write_certificates
from diht.deploy.check import check_site
from diht.deploy.network_file import load_network


def findings(rig, id, verdict="problem", listen=None):
    found = check_site(load_network(rig.write()), id, None, listen)
    return [f"{one.subject}: {one.text}" for one in found if one.verdict == verdict]


def with_tls(rig, graph, **recovery):
    rig.lay_out(graph, network={"tls": "certs"}, **recovery)
    write_certificates(rig.folder / "certs", graph)
    return rig.folder / "certs"


def test_every_problem_is_found_at_once(rig):
    keys = with_tls(rig, RING, loss="sqares")
    shutil.copy(keys / "agent-2.key", keys / "agent-1.key")
    (rig.folder / "agent-1.npz").unlink()
    with socket.create_server(("127.0.0.1", 0)) as taken:
        rig.entry(1)["address"] = f"127.0.0.1:{taken.getsockname()[1]}"
        command = rig.diht("check", rig.write(), "--id", 1)
        assert command.wait() == 2
    problems = [line.split()[1] for line in command.out.splitlines() if line.startswith("problem")]
    assert problems == ["settings:", "data:", "keys:", "port:"]
    for text in "Did you mean 'squares'", "agent-1.npz", "not the key of agent-1.pem", "in use":
        assert text in command.out
    assert "agent 1 has 4 problems" in command.err


def test_neighbours_that_have_not_started_are_no_problem(rig):
    with_tls(rig, RING)
    assert findings(rig, 1) == []
    assert [text.partition(" at ")[0] for text in findings(rig, 1, "note")] == [
        "agent 2: nothing listens",
        "agent 4: nothing listens",
    ]


def test_a_running_neighbour_shows_a_difference_and_is_not_disturbed(rig):
    with_tls(rig, PAIR, target="y")
    for id in PAIR:
        rig.entry(id)["data"] = f"{id}.csv"
        rig.write_table(id, f"{id}.csv", names=NAMES if id == 2 else ["gene", *NAMES[1:]])
    rig.write()
    rig.agent(2).says("waiting")
    (problem,) = findings(rig, 1)
    assert 'has other columns than agent 1 (1.csv) (missing: "gene"; extra: "gene0")' in problem
    (problem,) = findings(rig, 2)
    assert "in use" in problem
    rig.write_table(1, "1.csv")
    rig.agent(1)
    assert {result["epoch"] for result in rig.check()} == {1}


def test_a_check_beside_the_sites_own_running_agent_says_so_and_leaves_it_alone(rig):
    with_tls(rig, PAIR)
    del rig.entry(2)["address"]
    with rig.held():
        command = rig.diht("check", rig.file, "--id", 2)
        assert command.wait() == 2
    assert "an agent of this site is connected with it already" in command.out
    assert {result["epoch"] for result in rig.check()} == {1}


def test_a_neighbours_address_at_which_another_answers_is_a_problem(rig, monkeypatch):
    with_tls(rig, RING)
    rig.agent(3).says("waiting")
    monkeypatch.setattr(probe, "HANDSHAKE_TIMEOUT", 2)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        rig.entry(4)["address"] = f"127.0.0.1:{silent.getsockname()[1]}"
        rig.entry(2)["address"], rig.entry(3)["address"] = rig.entry(3)["address"], rig.address()
        second, fourth = findings(rig, 1)
    assert "it dialled agent-2 and reached agent-3" in second
    assert "takes the call, but does not greet" in fourth


def test_a_name_that_cannot_be_looked_up_is_a_problem(rig, monkeypatch):
    def unknown(*_):
        raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")

    with_tls(rig, PAIR)
    rig.entry(1)["address"] = "north.invalid:7001"
    del rig.entry(2)["address"]
    monkeypatch.setattr(socket, "getaddrinfo", unknown)
    (problem,) = findings(rig, 2)
    assert "north.invalid cannot be looked up" in problem


def test_an_address_of_another_machine_points_to_listen(rig):
    with_tls(rig, PAIR)
    rig.entry(1)["address"] = "192.0.2.1:7001"
    (problem,) = findings(rig, 1)
    assert "not an address of this machine" in problem and "--listen 0.0.0.0:7001" in problem
    assert findings(rig, 1, listen=("127.0.0.1", rig.port())) == []


@pytest.mark.parametrize(
    ("source", "files", "message"),
    [
        ("certs/agent-2", ["pem", "key"], "is the certificate of agent-2"),
        ("other/agent-1", ["pem", "key"], "was not signed by"),
        ("other/agent-1", ["key"], "is not the key of"),
    ],
)
def test_a_wrong_key_or_certificate_is_named(rig, source, files, message):
    keys = with_tls(rig, PAIR)
    write_certificates(rig.folder / "other", PAIR)
    for suffix in files:
        shutil.copy(rig.folder / f"{source}.{suffix}", keys / f"agent-1.{suffix}")
    (problem,) = findings(rig, 1)
    assert message in problem


def test_a_clock_that_is_far_off_and_a_key_that_others_can_read_are_named(rig, monkeypatch):
    (with_tls(rig, PAIR) / "agent-1.key").chmod(0o644)
    assert "chmod 600" in findings(rig, 1, "note")[0]
    monkeypatch.setattr(certs, "_now", lambda: datetime.datetime(2001, 1, 1, tzinfo=datetime.UTC))
    assert "this machine's date is 2001-01-01" in findings(rig, 1)[0]


def with_table(rig, text, graph=PAIR, **recovery):
    rig.lay_out(graph, target="y", **recovery)
    (rig.folder / "1.csv").write_text(text)
    rig.entry(1)["data"] = "1.csv"


GAPPY = "a,b,c,y\n1,red,,{}\n,red,,{}\n4,blue,,{}\n3,blue,,{}\n"


@pytest.mark.parametrize(
    ("targets", "recovery", "message"),
    [
        ([1, -2, 3, 0], {"loss": "poisson"}, "row 2 of b has -2"),
        ("xyzz", {"loss": "logistic"}, "two"),
        ([1, 2, 3, 0], {"start": "x.json"}, "x.json, which recovery.start names, does not exist"),
        ([1, 2, 3, 0], {"keep": "age"}, "age"),
    ],
)
def test_what_would_surface_only_once_the_sites_have_agreed_is_found(
    rig, targets, recovery, message
):
    with_table(rig, GAPPY.format(*targets), **recovery)
    (problem,) = findings(rig, 1)
    assert problem.startswith("data:") and message in problem


@pytest.mark.parametrize("targets", ["xxxx", "xyxy"])
def test_what_other_sites_may_bring_is_no_problem(rig, targets):
    with_table(rig, GAPPY.format(*targets), loss="logistic", k=9, keep=["c", "b=green"])
    assert findings(rig, 1) == []
    assert findings(rig, 1, "ok")[0] == "data: 1.csv has 4 rows, and 3 columns to choose from"
    assert any("Filled 1 empty cell" in note for note in findings(rig, 1, "note"))


def test_text_where_a_running_neighbour_has_numbers_is_a_problem_but_empty_cells_are_not(rig):
    def table(doses):
        return "dose,colour,y\n" + "".join(
            f"{dose},{['red', 'blue'][row % 2]},{row % 3}\n" for row, dose in enumerate(doses)
        )

    with_table(rig, table(["2.5kg", "3kg", "1kg", "7kg"]), k=1)
    (rig.folder / "2.csv").write_text(table([2.5, 3, 1, 7]))
    rig.entry(2)["data"] = "2.csv"
    rig.write()
    rig.agent(2).says("waiting")
    (problem,) = findings(rig, 1)
    assert '1.csv, line 2, column "dose"' in problem and "recovery.na_value" in problem
    (rig.folder / "1.csv").write_text(table([""] * 4))
    assert findings(rig, 1) == []
    rig.kill(2)
    rig.agent(1).says("waiting")
    assert any('it has no numbers in "dose"' in note for note in findings(rig, 2, "note"))


@pytest.mark.parametrize(("folds", "problems"), [(4, 0), (5, 1)])
def test_a_private_site_needs_a_row_for_each_fold(rig, folds, problems):
    with_table(rig, GAPPY.format(1, 2, 3, 0), LINE, private=True, folds=folds)
    assert ["has only 4" in problem for problem in findings(rig, 1)] == [True] * problems
