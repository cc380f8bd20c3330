"""What Compose is given, checked without an engine. test_docker.py runs it."""

import os
import re
import stat
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

from diht.deploy.compose import HERE, compose_file
from diht.deploy.network_file import load_network
from diht.deploy.provision import provision
from diht.errors import InputError
from diht.problems import sparco902
from support.pages import ROOT

FILE = ROOT / "config/compose.toml"


def contents(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}


def test_the_clones_files_are_those_that_split_would_write():
    text = compose_file(load_network(FILE), source="./config", context=".", image="diht:local")
    assert (ROOT / "docker-compose.yml").read_text() == text
    assert (ROOT / "Dockerfile").read_text() == (HERE / "Dockerfile").read_text()


def test_each_member_gets_its_own_shard_and_key_and_no_other(tmp_path):
    provision(FILE, tmp_path, {})
    for name in ["controller", "operator", *(f"agent-{id}" for id in range(1, 9))]:
        keys = {"certs/ca.pem", f"certs/{name}.pem", f"certs/{name}.key"}
        shard = {f"{name}.npz"} if name.startswith("agent") else set()
        assert contents(tmp_path / name) == {"network.toml", *keys, *shard}
    shards = [np.load(tmp_path / f"agent-{id}/agent-{id}.npz")["A"] for id in range(1, 9)]
    np.testing.assert_array_equal(np.vstack(shards), sparco902(0).A)


def test_a_second_set_up_keeps_the_keys_and_takes_the_new_environment(tmp_path):
    provision(FILE, tmp_path, {"DIHT_ALGORITHM": "", "DIHT_PACE": ""})
    key = tmp_path / "agent-1/certs/agent-1.key"
    before = key.read_bytes()
    (tmp_path / "agent-1/stale.npz").touch()
    provision(FILE, tmp_path, {"DIHT_ALGORITHM": "diht", "DIHT_PACE": "2", "DIHT_LINKS": "static"})
    network = load_network(tmp_path / "agent-1/network.toml")
    assert (network.recovery.algorithm, network.recovery.pace) == ("diht", 2)
    assert network.controller.links == "static"
    assert (key.read_bytes(), stat.S_IMODE(key.stat().st_mode)) == (before, 0o600)
    assert not (tmp_path / "agent-1/stale.npz").exists()


@pytest.mark.parametrize(
    ("variable", "message"),
    [("ALGORITHM", "no algorithm called"), ("PACE", "recovery.pace is"), ("LINKS", "not static")],
)
def test_a_wrong_variable_stops_the_set_up(tmp_path, variable, message):
    with pytest.raises(InputError, match=message):
        provision(FILE, tmp_path, {f"DIHT_{variable}": "fast"})
    assert contents(tmp_path) == set()


def test_split_writes_a_project_that_needs_nothing_outside_its_folder(rig):
    (rig.folder / "gated.py").write_text(Path(__file__).with_name("gated.py").read_text())
    (rig.folder / "drops.csv").write_text("round,from,to,up\n5,1,2,0\n")
    flags = "--agents 3 --graph ring --loss gated:Squares --links drops.csv --basis db2"
    np.savez(rig.folder / "mine.npz", A=np.eye(16), b=np.ones(16))
    for _ in range(2):
        assert rig.diht(*f"split mine.npz -k 2 {flags} --compose --out p".split()).wait() == 0
    project = rig.folder / "p"
    assert {"gated.py", "image/Dockerfile", "image/diht_actors/runtime/node.py"} <= contents(
        project
    )
    ours, theirs = (
        tomllib.loads((folder / "pyproject.toml").read_text())["project"]
        for folder in (ROOT, project / "image")
    )
    needed = ours["dependencies"] + ours["optional-dependencies"]["wavelets"]
    assert sorted(map(str.lower, theirs["dependencies"])) == sorted(map(str.lower, needed))
    text = (project / "docker-compose.yml").read_text()
    assert "--id 3" in text and "--id 4" not in text and str(ROOT) not in text
    assert load_network(project / "network.toml").agents[3].address == ("agent-3", 7000)


def test_projects_in_folders_without_ascii_letters_get_names_of_their_own(rig):
    for folder in "данные", "数据":
        assert (
            rig.diht("split", "sparco902", "--agents", 2, "--compose", "--out", folder).wait() == 0
        )
    names = {path.read_text() for path in rig.folder.glob("*/.env")}
    assert len(names) == 2
    assert all(re.fullmatch("COMPOSE_PROJECT_NAME=[a-z0-9-]+\n", name) for name in names)


@pytest.mark.parametrize("name", ["docker-compose.yml", "image"])
def test_split_does_not_replace_a_users_own_files(rig, name):
    (rig.folder / name).write_text("mine")
    command = rig.diht("split", "sparco902", "--agents", 2, "--compose", "--out", ".")
    assert command.wait() == 2
    assert "--force" in command.err
    assert (rig.folder / name).read_text() == "mine"


def test_the_container_tests_fail_and_say_what_they_need_where_they_cannot_run(tmp_path):
    command = [sys.executable, "-m", "pytest", "-m", "docker", "tests/deploy/test_docker.py"]
    bare = os.environ | {"PATH": str(tmp_path), "CI": ""}
    done = subprocess.run(command, cwd=ROOT, env=bare, capture_output=True, text=True)
    assert done.returncode == 1
    assert "The container tests need a Docker engine" in done.stdout
