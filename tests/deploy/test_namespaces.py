"""Real agents, with a network namespace for each machine."""

import json
import os
import shlex
import shutil
import subprocess
import sys

import pytest

from deploy.rig import LINE, PATIENCE, SUPPORT, check_sparco902, unavailable, until
from diht.deploy.certs import write_certificates
from diht.deploy.network_file import load_network
from support.pages import ROOT

FILE = ROOT / "config/machines.toml"


class Machines:
    """Hosts on a bridge that has a namespace of its own, so that nothing reaches the real one."""

    def __init__(self, folder):
        self.folder, self.prefix = folder, f"diht-{os.urandom(3).hex()}"
        self.namespaces, self.processes = [], []

    def ip(self, host, command):
        subprocess.run(["ip", "-n", f"{self.prefix}-{host}", *command.split()], check=True)

    def add(self, host):
        subprocess.run(["ip", "netns", "add", f"{self.prefix}-{host}"], check=True)
        self.namespaces.append(f"{self.prefix}-{host}")

    def wire(self, hosts):
        self.ip("switch", "link add hub up type bridge")
        for id, host in hosts.items():
            self.add(id)
            self.ip("switch", f"link add port{id} type veth peer eth0 netns {self.prefix}-{id}")
            self.ip("switch", f"link set port{id} master hub up")
            self.ip(id, f"address add {host}/24 dev eth0")
            self.ip(id, "link set eth0 up")

    def take_no_calls(self, id):
        """Drop what comes to any port below those that outgoing calls get, as a firewall does."""
        self.ip(id, "rule add priority 2 lookup local")
        self.ip(id, "rule add priority 1 iif eth0 ipproto tcp dport 1-32767 blackhole")
        self.ip(id, "rule delete priority 0")

    def start(self, id, certificate, key, authority):
        """In a folder that holds the network file and one key. Returns the process and its log."""
        home = self.folder / f"machine-{len(self.processes)}"
        (home / "certs").mkdir(parents=True)
        shutil.copy(FILE, home)
        shutil.copy(authority, home / "certs")
        shutil.copy(certificate, home / f"certs/agent-{id}.pem")
        shutil.copy(key, home / f"certs/agent-{id}.key")
        return self.type(id, home, f"diht agent {FILE.name} --id {id} --json")

    def type(self, id, home, line):
        command = [sys.executable, "-m", *shlex.split(line)]
        with (home / "log").open("w") as log:
            process = subprocess.Popen(
                ["ip", "netns", "exec", f"{self.prefix}-{id}", *command],
                cwd=home,
                stdout=subprocess.PIPE,
                stderr=log,
            )
        self.processes.append(process)
        return process, home / "log"

    def close(self):
        for process in self.processes:
            process.kill()
            process.communicate()
        for namespace in self.namespaces:
            subprocess.run(["ip", "netns", "delete", namespace], check=True)


@pytest.fixture
def machines(tmp_path):
    if not shutil.which("ip") or os.geteuid() != 0:
        unavailable("network namespaces need root, and the ip command of iproute2")
    machines = Machines(tmp_path)
    try:
        machines.add("switch")
    except subprocess.CalledProcessError:
        unavailable("this machine does not let root make network namespaces")
    yield machines
    machines.close()


def test_eight_machines_recover_x_over_tls_and_turn_wrong_certificates_away(machines, tmp_path):
    network = load_network(FILE)
    machines.wire({id: entry.address[0] for id, entry in network.agents.items()})
    ours, foreign = tmp_path / "ours", tmp_path / "foreign"
    for folder in ours, foreign:
        write_certificates(folder, network.agents)

    def start(id, folder=ours, owner=None):
        stem = folder / f"agent-{owner or id}"
        return machines.start(id, f"{stem}.pem", f"{stem}.key", ours / "ca.pem")

    # Agent 6 dials agent 5, and agents 7 and 8 dial it: both directions check a certificate.
    agents = {id: start(id) for id in network.agents if id != 6}
    for wrong, complaint in [
        ({"folder": foreign}, "its certificate is not from this network's authority"),
        ({"owner": 4}, "it claims to be agent-6 with the certificate of agent-4"),
    ]:
        impostor, _ = start(6, **wrong)
        for log in agents[5][1], agents[7][1]:
            until(lambda log=log, text=complaint: text in log.read_text(), log.read_text)
        impostor.terminate()
        assert (impostor.communicate(timeout=PATIENCE)[0], impostor.returncode) == (b"", 143)
    agents[6] = start(6)

    results = [json.loads(agent.communicate(timeout=PATIENCE)[0]) for agent, _ in agents.values()]
    assert [agent.returncode for agent, _ in agents.values()] == [0] * 8
    assert all(result["contributors"] == list(network.agents) for result in results)
    check_sparco902(results)


@pytest.mark.parametrize("island", ["island", "island=198.51.100.1:7001"])
def test_three_sites_go_from_init_to_a_result_though_one_takes_no_calls(machines, rig, island):
    """It has the lowest id, and leads. Whoever sets up need not even know of its firewall."""
    hosts = {id: f"198.51.100.{id}" for id in LINE}
    machines.wire(hosts)
    machines.take_no_calls(1)
    sites = f"--site {island} --site north={hosts[2]}:7001 --site south={hosts[3]}:7001"
    assert rig.diht(*f"init study {sites} --target y -k 3".split()).wait() == 0
    rig.lay_out(LINE)
    agents = {}
    for id, name in enumerate(["island", "north", "south"], 1):
        rig.write_table(id, f"study/{name}/{name}.csv")
        home = rig.folder / "study" / name
        note = (home / "README.txt").read_text()
        check, agent = (line for line in note.splitlines() if line.startswith(" "))
        if island == "island":
            checking, _ = machines.type(id, home, check)
            assert checking.communicate(timeout=PATIENCE)[0].endswith(b"is ready to start.\n")
        agents[home] = machines.type(id, home, agent)[0]
    for home, agent in agents.items():
        assert agent.wait(PATIENCE) == 0
        result = json.loads((home / "result.json").read_text())
        assert (result["leader"], result["contributors"]) == (1, [1, 2, 3])
        assert result["support"] == SUPPORT
