"""docker-compose.yml with real containers. `make compose-test` runs these."""

import json
import os
import re
import shutil
import subprocess
import sys
import urllib.request
from pathlib import Path

import numpy as np
import pytest

from deploy.rig import RING, ROOT, SUPPORT, check_sparco902, until

pytestmark = [pytest.mark.docker, pytest.mark.timeout(1800)]

AGENTS = range(1, 9)
SLIM, HOME_MADE = "debian:12-slim", "diht-test-base:12"


def run(*command, check=True, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert not (check and done.returncode), done.stdout + done.stderr
    return done


def succeeds(*command):
    return bool(shutil.which(command[0])) and run(*command, check=False).returncode == 0


def unavailable(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def find_base_image(scratch):
    for image in SLIM, HOME_MADE:
        if succeeds("docker", "image", "inspect", image):
            return image
    # Debian's mirror is needed for the build anyway; an image registry may be out of reach.
    if not shutil.which("debootstrap") or os.geteuid() != 0:
        if succeeds("docker", "pull", SLIM):
            return SLIM
        unavailable(f"{SLIM} cannot be pulled, and making its like needs root and debootstrap")
    root, archive = scratch / "root", scratch / "root.tar"
    run("debootstrap", "--variant=minbase", "bookworm", root)
    run("tar", "-C", root, "--exclude=*.deb", "--exclude=./usr/share/doc", "-cf", archive, ".")
    run("docker", "import", archive, HOME_MADE)
    shutil.rmtree(scratch)
    return HOME_MADE


@pytest.fixture(scope="session")
def engine(tmp_path_factory):
    """The Compose command, and the variables with which it can build on this machine."""
    if not succeeds("docker", "info"):
        unavailable("there is no Docker engine")
    tools = [
        one for one in (["docker-compose"], ["docker", "compose"]) if succeeds(*one, "version")
    ]
    if not tools:
        unavailable("Compose is not installed")
    # The authorities that this machine's owner has added, as a proxy may need.
    added = sorted(Path("/usr/local/share/ca-certificates").rglob("*.crt"))
    variables = {"DIHT_EXTRA_CA": "\n".join(path.read_text() for path in added)}
    if not os.environ.get("DIHT_BASE_IMAGE"):
        variables["DIHT_BASE_IMAGE"] = find_base_image(tmp_path_factory.mktemp("base"))
    return tools[0], variables | os.environ


class Project:
    def __init__(self, engine, folder, image):
        self.name, self.folder = f"diht-test-{os.urandom(3).hex()}", folder
        self.tool, self.variables = engine[0], engine[1] | {"DIHT_IMAGE": image}
        self.variables["DIHT_AGENT_FLAGS"] = "--json"

    def compose(self, *arguments, check=True, **variables):
        command = *self.tool, "-p", self.name, *arguments
        return run(*command, check=check, cwd=self.folder, env=self.variables | variables)

    def container(self, service):
        labels = f"project={self.name}", f"service={service}"
        filters = [f"--filter=label=com.docker.compose.{label}" for label in labels]
        return run("docker", "ps", "-aq", *filters).stdout.strip()

    def inspect(self, service):
        return json.loads(run("docker", "inspect", self.container(service)).stdout)[0]

    def log(self, service):
        done = run("docker", "logs", self.container(service))
        return done.stdout + done.stderr

    def says(self, service, text):
        until(lambda: text in self.log(service), lambda: self.log(service))

    def results(self, ids, exit_status):
        containers = [self.container(f"agent-{id}") for id in ids]
        statuses = run("docker", "wait", *containers).stdout.split()
        assert statuses == [str(exit_status)] * len(ids), self.compose("logs").stdout
        outputs = [run("docker", "logs", container).stdout for container in containers]
        return [json.loads(output.splitlines()[-1]) for output in outputs]

    def close(self):
        self.compose("--profile", "watch", "down", "--volumes", "--timeout", 1)


@pytest.fixture(scope="module")
def clone(engine):
    project = Project(engine, ROOT, "diht:test")
    project.compose("build")
    yield project
    project.close()


def test_up_recovers_x_with_cb_diht_and_a_second_up_works_too(clone):
    printed = clone.compose("up", "--no-color", DIHT_AGENT_FLAGS="").stdout
    assert printed.count("converged: cb-diht") == 8, printed
    assert "elected leader of 8 agents" in printed and "links up" in printed
    for service in "setup", "controller", *(f"agent-{id}" for id in AGENTS):
        assert clone.inspect(service)["State"]["ExitCode"] == 0
    agent = clone.inspect("agent-3")
    assert agent["Config"]["User"] == "10001:10001"
    assert [(one["Name"], one["RW"]) for one in agent["Mounts"]] == [
        (f"{clone.name}_agent-3", False)
    ]

    clone.compose("up", DIHT_AGENT_FLAGS="", DIHT_ALGORITHM="pursuit")
    assert all("converged: pursuit" in clone.log(f"agent-{id}") for id in AGENTS)


def test_survivors_finish_after_docker_kill_of_the_leader(clone):
    clone.compose("up", "-d", "--force-recreate", DIHT_LINKS="cycle:2")
    clone.says("agent-1", "iteration")
    run("docker", "kill", clone.container("agent-1"))
    results = clone.results(AGENTS[1:], 3)
    assert {(one["status"], one["leader"], *one["missing"]) for one in results} == {
        ("partial", 2, 1)
    }
    check_sparco902(results)


def test_an_agent_that_is_disconnected_and_reconnected_counts_again(clone, rig):
    port = rig.port()
    variables = {"DIHT_LINKS": "cycle:2", "DIHT_PACE": "0.5", "DIHT_WATCH_PORT": str(port)}
    clone.compose("--profile", "watch", "up", "-d", "--force-recreate", **variables)
    agent, network = clone.container("agent-4"), f"{clone.name}_default"
    clone.says("agent-1", "iteration")
    run("docker", "network", "disconnect", network, agent)
    clone.says("agent-1", "going on without agents 4")
    run("docker", "network", "connect", "--alias", "agent-4", network, agent)

    status = clone.compose("run", "--rm", "-T", "operator", "status", "network.toml", "--json")
    assert json.loads(status.stdout)["agents"]
    published = clone.inspect("watch")["NetworkSettings"]["Ports"]
    assert published == {f"{port}/tcp": [{"HostIp": "127.0.0.1", "HostPort": str(port)}]}
    url = until(lambda: re.search(rf"http://\S+:{port}(/\S*)", clone.log("watch")))
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    assert direct.open(f"http://127.0.0.1:{port}{url[1]}", timeout=30).status == 200

    results = clone.results(AGENTS, 0)
    assert all(one["epoch"] > 2 and one["contributors"] == list(AGENTS) for one in results)
    check_sparco902(results)


def test_split_compose_runs_a_users_own_data_and_loss(engine, rig):
    rig.lay_out(RING)
    A, b = (np.concatenate(parts) for parts in zip(*rig.blocks.values(), strict=True))
    np.savez(rig.folder / "mine.npz", A=A, b=b)
    shutil.copy(Path(__file__).with_name("gated.py"), rig.folder)
    flags = "mine.npz -k 3 --agents 3 --graph line --loss gated:Squares --compose --out mine"
    run(sys.executable, "-m", "diht", "split", *flags.split(), cwd=rig.folder)
    project = Project(engine, rig.folder / "mine", "diht:test-split")
    try:
        project.compose("up", "--build")
        results = project.results([1, 2, 3], 0)
    finally:
        project.close()
    for result in results:
        assert result["support"] == SUPPORT
        np.testing.assert_allclose(result["values"], np.linalg.lstsq(A[:, SUPPORT], b)[0])
