"""Does the simulator predict the time of real agents on slow links?

The real agents are the nodes that `diht agent` runs, from the files that `diht split` writes. They
share this process, so that all start at once. Each listens behind a proxy that delays every
connection and holds it to the rate. Both times run from the start until the last agent decides.
"""

import asyncio
import contextlib
import socket
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path

from report import heading, main, show

import diht
from diht.agent.outcome import Decided
from diht.deploy.network_file import format_network, load_network
from diht.deploy.serve import load_agent, make_node

sys.path.append(str(Path(__file__).resolve().parent.parent / "tests"))
from support.throttle import Throttle

PROBLEM, DELAY, RATE = "sparco7", 0.1, 250_000
CASES = [(40, "ba", 0), (40, "er:0.25", 1), (8, "line", 2)]  # agents, graph and seed
TARGET = 0.25


async def behind_proxies(file):
    document, decided = tomllib.loads(file.read_text()), {}

    def note(id, event):
        if type(event) is Decided:
            decided[id] = time.perf_counter(), event.outcome.status

    async with contextlib.AsyncExitStack() as stack:
        sockets = {}
        for entry in document["agents"]:
            own = sockets[entry["id"]] = socket.create_server(("127.0.0.1", 0))
            proxy = await stack.enter_async_context(Throttle(own.getsockname(), DELAY, RATE))
            entry["address"] = "{}:{}".format(*proxy.address)
        file.write_text(format_network(document))
        network = load_network(file)
        nodes = [
            make_node(network, id, load_agent(network, id)[0], own, note)
            for id, own in sockets.items()
        ]
        began = time.perf_counter()
        await asyncio.gather(*(node.run() for node in nodes))
    assert [status for _, status in decided.values()] == ["converged"] * len(nodes)
    return max(decided.values())[0] - began


def proxies():
    heading(f"{PROBLEM} at {DELAY} s and {RATE:,} bit/s: simulated, real")
    for agents, graph, seed in CASES:
        options = {"agents": agents, "graph": graph, "seed": seed}
        result = diht.recover(PROBLEM, runtime="sim", link_delay=DELAY, link_rate=RATE, **options)
        with tempfile.TemporaryDirectory() as folder:
            flags = [f"--{name}={value}" for name, value in options.items()]
            command = [sys.executable, "-m", "diht", "split", PROBLEM, *flags, "--out", folder]
            subprocess.run(command, check=True, capture_output=True)
            real = asyncio.run(behind_proxies(Path(folder) / "network.toml"))
        simulated = result.seconds.virtual
        error, times = simulated / real - 1, (f"{one:.2f} s" for one in (simulated, real))
        what = f"{agents} agents on {graph}"
        show(what, *times, f"{error:+.1%}", f"within {TARGET:.0%}", abs(error) <= TARGET)


if __name__ == "__main__":
    main(proxies)
