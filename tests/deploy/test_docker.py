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

import diht
from deploy.rig import RING, SUPPORT, check_sparco902, until
from deploy.study import CHOICES, READING, flags, write_sites
from support.pages import ROOT, commands, page

pytestmark = [pytest.mark.docker, pytest.mark.timeout(1800)]

AGENTS = range(1, 9)
SLIM, HOME_MADE = "debian:12-slim", "diht-test-base:12"
# As in Debian's own slim image.
SPARE = [f"/usr/share/{folder}/*" for folder in ("doc", "info", "locale", "man")]
DPKG_OPTIONS = "force-unsafe-io\n" + "".join(f"path-exclude {files}\n" for files in SPARE)


def run(*command, check=True, **options):
    words = list(map(str, command))
    done = subprocess.run(
        words, stdin=subprocess.DEVNULL, capture_output=True, text=True, **options
    )
    assert not (check and done.returncode), done.stdout + done.stderr
    return done


def succeeds(*command):
    return bool(shutil.which(command[0])) and run(*command, check=False).returncode == 0


def says(container, pattern):
    def log():
        done = run("docker", "logs", container)
        return done.stdout + done.stderr

    return until(lambda: re.search(pattern, log()), log, pause=0.2)


def find_base_image(scratch, unavailable):
    for image in SLIM, HOME_MADE:
        if succeeds("docker", "image", "inspect", image):
            return image
    # Debian's mirror is needed for the build anyway; an image registry may be out of reach.
    if not shutil.which("debootstrap") or os.geteuid() != 0:
        if succeeds("docker", "pull", SLIM):
            return SLIM
        unavailable(
            f"a base image, and {SLIM} cannot be pulled. Set DIHT_BASE_IMAGE, or install "
            "debootstrap and run them as root"
        )
    root, archive = scratch / "root", scratch / "root.tar"
    (root / "etc/dpkg/dpkg.cfg.d").mkdir(parents=True)
    (root / "etc/dpkg/dpkg.cfg.d/slim").write_text(DPKG_OPTIONS)
    try:
        run("debootstrap", "--variant=minbase", "bookworm", root)
        excluded = [f"--exclude=.{files}" for files in (*SPARE, "/var/lib/apt/lists/*")]
        run("tar", "-C", root, "--exclude=*.deb", *excluded, "-cf", archive, ".")
        run("docker", "import", archive, HOME_MADE)
    finally:
        run("rm", "-rf", "--one-file-system", scratch, check=False)
    return HOME_MADE


@pytest.fixture(scope="session")
def engine(tmp_path_factory, pytestconfig):
    """The Compose command, and the variables with which it can build on this machine."""

    def unavailable(need):
        text = f"The container tests need {need}."
        # Whoever asks for just these tests must not take a skip for a pass.
        if pytestconfig.option.markexpr == "docker":
            pytest.exit(text, returncode=1)
        pytest.skip(text)

    if not succeeds("docker", "info"):
        unavailable("a Docker engine that answers `docker info`")
    tools = [
        one for one in (["docker-compose"], ["docker", "compose"]) if succeeds(*one, "version")
    ]
    if not tools:
        unavailable("Compose, as `docker-compose` or `docker compose`")
    # The authorities that this machine's owner has added, as a proxy may need.
    added = sorted(Path("/usr/local/share/ca-certificates").rglob("*.crt"))
    variables = {"DIHT_EXTRA_CA": "\n".join(path.read_text() for path in added)}
    if not os.environ.get("DIHT_BASE_IMAGE"):
        variables["DIHT_BASE_IMAGE"] = find_base_image(tmp_path_factory.mktemp("base"), unavailable)
    return tools[0], variables | os.environ


class Project:
    """Its image has a new name, so the first `up` must build it, as on a fresh clone."""

    def __init__(self, engine, folder):
        self.name, self.folder = f"diht-test-{os.urandom(3).hex()}", folder
        self.tool, self.variables = engine[0], engine[1] | {"DIHT_IMAGE": self.name}
        self.variables["DIHT_AGENT_FLAGS"] = "--json"

    def compose(self, *arguments, **variables):
        command = *self.tool, "-p", self.name, *arguments
        return run(*command, cwd=self.folder, env=self.variables | variables)

    def type(self, words, *more, **variables):
        """Run a line of the guide."""
        place = words.index("docker-compose")
        assigned = dict(word.split("=") for word in words[:place])
        return self.compose(*words[place + 1 :], *more, **assigned | variables)

    def container(self, service):
        labels = f"project={self.name}", f"service={service}"
        filters = [f"--filter=label=com.docker.compose.{label}" for label in labels]
        return run("docker", "ps", "-aq", *filters).stdout.strip()

    def inspect(self, *services):
        return json.loads(run("docker", "inspect", *map(self.container, services)).stdout)

    def results(self, ids, exit_status):
        containers = [self.container(f"agent-{id}") for id in ids]
        statuses = run("docker", "wait", *containers).stdout.split()
        assert statuses == [str(exit_status)] * len(ids), self.compose("logs").stdout
        outputs = [run("docker", "logs", container).stdout for container in containers]
        return [json.loads(output.splitlines()[-1]) for output in outputs]

    def close(self):
        self.type(commands(page("machines.md", "Disturbing it"))[-1], "--timeout", 1)
        run("docker", "rmi", "--no-prune", self.name, check=False)  # the layers stay, as a cache
        ours = f"--filter=label=com.docker.compose.project={self.name}"
        for listing in ["ps", "-a"], ["network", "ls"], ["volume", "ls"]:
            assert run("docker", *listing, "-q", ours).stdout == "", listing


@pytest.fixture(scope="module")
def clone(engine):
    project = Project(engine, ROOT)
    yield project
    project.close()


def test_up_recovers_x_with_cb_diht_and_a_second_up_works_too(clone):
    (up,) = commands(page("machines.md", "Compose"))
    done = clone.type(up, DIHT_AGENT_FLAGS="")
    printed = done.stdout + done.stderr  # Compose 2 keeps the containers' two streams apart
    assert printed.count("converged: cb-diht") == 8, printed
    assert "elected leader of 8 agents" in printed and "links up" in printed
    states = clone.inspect("setup", "controller", *(f"agent-{id}" for id in AGENTS))
    assert [one["State"]["ExitCode"] for one in states] == [0] * 10
    assert len({one["Image"] for one in states}) == 1
    for id, agent in zip(AGENTS, states[2:], strict=True):
        assert agent["Config"]["User"] == "10001:10001"
        mounts = [(one["Name"], one["RW"]) for one in agent["Mounts"]]
        assert mounts == [(f"{clone.name}_agent-{id}", False)]

    clone.type(up, DIHT_ALGORITHM="pursuit")
    results = clone.results(AGENTS, 0)
    assert {one["algorithm"] for one in results} == {"pursuit"}
    check_sparco902(results)


def test_survivors_finish_after_docker_kill_of_the_leader(clone):
    clone.compose("up", "-d", "--force-recreate", DIHT_LINKS="cycle:2", DIHT_PACE="0.3")
    leader = clone.container("agent-1")
    says(leader, "iteration")
    run("docker", "kill", leader)
    results = clone.results(AGENTS[1:], 3)
    assert {(one["status"], one["leader"], *one["missing"]) for one in results} == {
        ("partial", 2, 1)
    }
    check_sparco902(results)


def test_an_agent_that_is_disconnected_and_reconnected_counts_again(clone):
    clone.compose("up", "-d", "--force-recreate", DIHT_LINKS="cycle:2", DIHT_PACE="0.3")
    leader, agent = clone.container("agent-1"), clone.container("agent-4")
    network = f"{clone.name}_default"
    says(leader, "iteration")
    run("docker", "network", "disconnect", network, agent)
    says(leader, "going on without agent 4")
    run("docker", "network", "connect", "--alias", "agent-4", network, agent)
    results = clone.results(AGENTS, 0)
    assert all(one["epoch"] > 2 and one["contributors"] == list(AGENTS) for one in results)
    check_sparco902(results)


def test_the_operator_and_the_live_page_reach_an_agent(clone, rig):
    """One agent is started, and waits for the others: a whole run could end too soon."""
    up, status, kill, _ = commands(page("machines.md", "Disturbing it"))
    port = rig.port()
    clone.type(up, "--force-recreate", "agent-1", "watch", DIHT_WATCH_PORT=str(port))
    says(clone.container("agent-1"), "waiting for")
    assert re.search(r"^ +1 +waiting", clone.type(status).stdout, re.MULTILINE)

    published = clone.inspect("watch")[0]["NetworkSettings"]["Ports"]
    assert published == {f"{port}/tcp": [{"HostIp": "127.0.0.1", "HostPort": str(port)}]}
    path = says(clone.container("watch"), rf"http://\S+:{port}(/\S*)")[1]
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    assert direct.open(f"http://127.0.0.1:{port}{path}", timeout=30).status == 200
    clone.type(kill)
    assert run("docker", "wait", clone.container("agent-1")).stdout == "137\n"


@pytest.fixture(scope="module")
def own(engine):
    """Its tests share one image."""
    project = Project(engine, None)
    yield project
    project.folder /= "mine"
    project.close()


def test_split_compose_runs_a_users_own_data_and_loss(own, rig):
    split, up = commands(page("machines.md", "Your own data"))
    rig.lay_out(RING)
    A, b = (np.concatenate(parts) for parts in zip(*rig.blocks.values(), strict=True))
    np.savez(rig.folder / "mine.npz", A=A, b=b)
    shutil.copy(Path(__file__).with_name("gated.py"), rig.folder)
    run(sys.executable, "-m", *split, "--loss", "gated:Squares", cwd=rig.folder)
    own.folder = rig.folder
    own.type(up)
    for result in own.results([1, 2, 3], 0):
        assert result["support"] == SUPPORT
        np.testing.assert_allclose(result["values"], np.linalg.lstsq(A[:, SUPPORT], b)[0])


def test_private_sums_cross_validate_a_table_in_containers(own, rig):
    write_sites(rig.folder / "sites")
    options = READING | CHOICES["private"]
    assert rig.diht("split", "sites", "--compose", "--out", "mine", *flags(options)).wait() == 0
    own.folder = rig.folder
    own.type(commands(page("machines.md", "Your own data"))[1])
    with pytest.warns(diht.RecoveryWarning):
        expected = diht.recover(rig.folder / "sites", runtime="sim", **options)
    for id, result in enumerate(own.results([1, 2, 3], 0), 1):
        assert result["names"] == expected.names
        np.testing.assert_allclose(result["values"], expected.values, rtol=1e-6)
        assert list(result["rows"]) == [str(id)]  # in the clear, it would have everyone's
