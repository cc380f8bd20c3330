"""What an agent refuses. All of it is sent to agents that the test has started on loopback."""

import asyncio
import contextlib
import random
import shutil
import socket
from pathlib import Path

import numpy as np
import pytest

from deploy.rig import PAIR, PATIENCE, until
from diht.agent.outcome import Progress
from diht.deploy.address import parse_address
from diht.deploy.certs import write_certificates
from diht.deploy.network_file import load_network
from diht.deploy.serve import load_agent, make_node
from diht.errors import InputError
from diht.vectors import SparseVector
from diht_actors.member.tree import Share
from diht_actors.member.waves import Checkpoint
from diht_transport.frames import encode_frames
from diht_transport.handshake import VERSION, Hello, encode_hello

HELLO = encode_frames(encode_hello(Hello(VERSION, -5, 1, 0, b"")))[0]
ENDLESS = ((1 << 31) + (1 << 20)).to_bytes(4) + bytes(1 << 20)  # a frame that promises another
RUBBISH = {
    "noise": random.Random(0).randbytes(10_000),
    "another protocol": b"GET / HTTP/1.1\r\n\r\n",
    "an oversized frame": (2**31 - 1).to_bytes(4) + bytes(100),
    "noise after a handshake": HELLO + encode_frames(b"\xc1" * 100)[0],
    "an oversized frame after a handshake": HELLO + (2**31 - 1).to_bytes(4),
    "an endless message": HELLO + ENDLESS * 70,
}


def connect(rig, id):
    address = parse_address(rig.entry(id)["address"])
    return socket.create_connection(address, timeout=PATIENCE)


def is_dropped(connection, data=b""):
    """Raises TimeoutError if the agent keeps the connection."""
    with connection, contextlib.suppress(ConnectionError):
        connection.sendall(data)
        while connection.recv(1 << 16):
            pass
    return True


def peak_megabytes(command):
    lines = Path(f"/proc/{command.process.pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) / 1024


@pytest.mark.parametrize("tls", [False, True])
def test_rubbish_costs_its_sender_the_connection_and_nothing_else(rig, tls):
    rig.lay_out(PAIR, network={"tls": "certs"} if tls else {})
    write_certificates(rig.folder / "certs", PAIR)
    agent = rig.agent(1)
    rig.observe(bool)
    measured = Path("/proc/self/status").exists()
    before = measured and peak_megabytes(agent)
    for _ in range(3):
        for name, data in RUBBISH.items():
            assert is_dropped(connect(rig, 1), data), name
    assert not measured or peak_megabytes(agent) < before + 150
    assert agent.err.count("dropped its connection") <= len(RUBBISH)  # the log is not flooded
    rig.agent(2)
    rig.check()


def latest_x(index, value):
    x = SparseVector(np.array([index], np.uint8), np.array([value]))
    return lambda: Checkpoint(5, Progress(0, x))


@pytest.mark.parametrize(
    ("algorithm", "method", "faulty", "complaint"),
    [
        ("diht", "share", lambda _: Share(np.zeros(999)), "a sum of shape (999,)"),
        ("pursuit", "share", lambda _: Share(np.zeros(999)), "where a sum belongs"),
        (
            "pursuit",
            "checkpoint",
            latest_x(20, 1.0),
            "indices that do not ascend from 0 to at most 19",
        ),
    ],
    ids=["a wrong shape", "a wrong kind", "an index out of range"],
)
async def test_a_neighbours_bad_numbers_never_reach_the_result(
    rig, algorithm, method, faulty, complaint
):
    rig.lay_out(PAIR, network={"partition_timeout": 40}, algorithm=algorithm)
    network = load_network(rig.file)
    broken = load_agent(network, 2)[0]
    setattr(broken.wiring, method, faulty)
    agent = rig.agent(1)
    running = asyncio.create_task(make_node(network, 2, broken).run())
    try:
        await asyncio.to_thread(until, lambda: "with agent-2" in agent.err, lambda: agent.err)
    finally:
        running.cancel()
        await asyncio.wait([running])
    assert complaint in agent.err
    rig.agent(2)
    rig.check()


def test_silent_connections_are_dropped_and_keep_no_neighbour_out(rig):
    rig.lay_out(PAIR, algorithm="diht", pace=1000)
    rig.agent(1)
    rig.observe(bool)
    silent = [connect(rig, 1) for _ in range(100)]
    rig.agent(2)
    rig.under_way()
    assert all(map(is_dropped, silent))
    rig.under_way()


def test_a_visitor_without_this_networks_certificate_can_do_nothing(rig):
    rig.lay_out(PAIR, "static", {"tls": "certs"}, algorithm="diht", pace=1000)
    write_certificates(rig.folder / "certs", PAIR)
    rig.start()
    rig.under_way()
    write_certificates(rig.folder / "foreign", PAIR)
    shutil.copy(rig.folder / "certs/ca.pem", rig.folder / "foreign")
    shutil.copytree(rig.folder / "certs", rig.folder / "borrowed")
    for suffix in ("pem", "key"):
        shutil.copy(
            rig.folder / f"certs/agent-2.{suffix}", rig.folder / f"borrowed/operator.{suffix}"
        )
    attempts = []
    for name in ("plain", "foreign", "borrowed"):
        rig.document["network"] = {} if name == "plain" else {"tls": name}
        file = rig.write(f"{name}.toml")
        attempts += [rig.diht("links", file, "--down", "1-2"), rig.diht("status", file)]
    assert [(command.wait(), command.out) for command in attempts] == [(4, "")] * 6
    rig.controller.says("it claims to be operator with the certificate of agent-2")
    assert all(report.connected for report in rig.under_way().values())


@pytest.mark.parametrize("key", ["address", "listen"])
def test_tls_is_required_off_loopback_unless_the_file_waives_it(rig, key):
    rig.lay_out(PAIR)
    rig.entry(2)[key] = "198.51.100.2:7000"
    with pytest.raises(InputError, match=r"198\.51\.100\.2:7000 is not a loopback.*TLS"):
        load_network(rig.write()).credentials(1)
    rig.document["network"]["insecure"] = True
    assert load_network(rig.write()).credentials(1) is None


def test_listen_on_the_command_line_cannot_get_round_tls(rig):
    rig.lay_out(PAIR)
    assert rig.agent(1, "--listen", f"0.0.0.0:{rig.port()}").wait() == 2
    assert "TLS is required" in rig.agents[1].err


def test_a_missing_or_damaged_key_is_named(rig):
    rig.lay_out(PAIR, network={"tls": "certs"})
    write_certificates(rig.folder / "certs", PAIR)
    (rig.folder / "certs/agent-1.key").unlink()
    (rig.folder / "certs/agent-2.key").write_text("not a key")
    rig.start()
    assert [agent.wait() for agent in rig.agents.values()] == [2, 2]
    assert "agent-1.key is missing" in rig.agents[1].err
    assert "of agent-2 in" in rig.agents[2].err and "damaged" in rig.agents[2].err
