"""How soon does work resume after a process is killed or frozen?

Four `diht agent` processes in a ring, with the default timeouts. Agent 1 leads, and agent 2 is
agent 3's parent. Each time runs from the signal to the first new x that the survivors' leader
reports in a later epoch, as seen by a visitor that asks every 5 ms. Exits with 1 if a time is
beyond its promise.
"""

import argparse
import asyncio
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from diht.deploy.network_file import format_network, load_network
from diht.deploy.visit import visit
from diht.settings import Timing

RING = {1: [2, 4], 2: [3], 3: [4], 4: []}
FROZEN_LIMIT = Timing().failure_timeout + Timing().partition_timeout
FAULTS = [
    ("kill the leader", signal.SIGKILL, 1, 1.0),
    ("kill an inner node", signal.SIGKILL, 2, 1.0),
    ("freeze the leader", signal.SIGSTOP, 1, FROZEN_LIMIT),
    ("freeze an inner node", signal.SIGSTOP, 2, FROZEN_LIMIT),
]


def write_network(folder: Path, algorithm: str, links: str) -> Path:
    sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(len(RING) + 1)]
    addresses = [f"127.0.0.1:{one.getsockname()[1]}" for one in sockets]
    for one in sockets:
        one.close()
    document = {
        # At this pace, each epoch makes one iteration at once and no second: the fault
        # strikes in mid-run, even for pursuit, which needs only a few.
        "recovery": {"k": 3, "algorithm": algorithm, "pace": 1000},
        "agents": [
            {"id": id, "address": addresses[id], "data": "sparco902", "neighbors": neighbors}
            for id, neighbors in RING.items()
        ],
    }
    if links != "static":
        document["controller"] = {"address": addresses[0], "links": links}
    (folder / "network.toml").write_text(format_network(document))
    return folder / "network.toml"


async def seconds_to_resume(file: Path, victim: int, strike) -> float:
    async with asyncio.timeout(120), visit(load_network(file)) as visitor:

        async def progress(leader: int, epoch: int, iteration: int):
            while True:
                report = (await visitor.reports()).get(leader)
                if report and report.epoch > epoch and report.iteration > iteration:
                    return report
                await asyncio.sleep(0.005)

        before = await progress(1, 0, 0)
        # The leader alone has the newest x; a successor starts from the last that it sent.
        known = (await visitor.reports())[2 if victim == 1 else 1].iteration
        visitor.connected.discard(victim)  # it is not asked again, nor waited for
        struck = time.perf_counter()
        strike()
        await progress(2 if victim == 1 else 1, before.epoch, known)
        return time.perf_counter() - struck


def trial(algorithm: str, links: str, number: int, victim: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        file = write_network(Path(folder), algorithm, links)
        commands = {id: ["agent", file, "--id", str(id)] for id in RING}
        if links != "static":
            commands[0] = ["controller", file]
        processes = {
            id: subprocess.Popen(
                [sys.executable, "-m", "diht", *command], stderr=subprocess.DEVNULL
            )
            for id, command in commands.items()
        }
        try:
            pid = processes[victim].pid
            return asyncio.run(seconds_to_resume(file, victim, lambda: os.kill(pid, number)))
        finally:
            for process in processes.values():
                process.kill()
                process.wait()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--links", default="static")
    options, late = parser.parse_args(), False
    print(f"{'algorithm':10}{'fault':22}{'median':>9}{'worst':>9}{'promise':>9}")
    for algorithm in ("pursuit", "diht", "cb-diht"):
        for name, number, victim, limit in FAULTS:
            times = [
                trial(algorithm, options.links, number, victim) for _ in range(options.repeats)
            ]
            figures = "".join(f"{one:7.2f} s" for one in (median(times), max(times), limit))
            print(f"{algorithm:10}{name:22}{figures}", flush=True)
            late |= max(times) > limit
    return int(late)


if __name__ == "__main__":
    sys.exit(main())
