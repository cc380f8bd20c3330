"""How soon does work resume after a process is killed or frozen?

Four `diht agent` processes in a ring, with the default timeouts. Agent 1 leads, and agent 2 is
agent 3's parent. They solve sparco902 for thousands of right-hand sides, so that a fault finds
even pursuit at work. Each time runs from the signal until a visitor, which asks every 5 ms, has
seen the survivors' leader in a later epoch, and then with a newer x. Exits with 1 if a time is
beyond its promise.
"""

import argparse
import asyncio
import logging
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import numpy as np

from diht.deploy.network_file import format_network, load_network
from diht.deploy.visit import visit
from diht.problems import sparco902
from diht.settings import Timing

RING = {1: [2, 4], 2: [3], 3: [4], 4: []}
COLUMNS = 5000
FROZEN_LIMIT = Timing().failure_timeout + Timing().partition_timeout
FAULTS = [
    ("kill the leader", signal.SIGKILL, 1, 1.0),
    ("kill an inner node", signal.SIGKILL, 2, 1.0),
    ("freeze the leader", signal.SIGSTOP, 1, FROZEN_LIMIT),
    ("freeze an inner node", signal.SIGSTOP, 2, FROZEN_LIMIT),
]


def write_shards(folder: Path) -> None:
    problem, rng = sparco902(0), np.random.default_rng(0)
    b = problem.A @ np.stack([rng.permutation(problem.x) for _ in range(COLUMNS)], axis=1)
    for id, rows in zip(RING, np.array_split(np.arange(len(b)), len(RING)), strict=True):
        np.savez(folder / f"agent-{id}.npz", A=problem.A[rows], b=b[rows])


def write_network(folder: Path, algorithm: str, links: str) -> Path:
    sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(len(RING) + 1)]
    addresses = [f"127.0.0.1:{one.getsockname()[1]}" for one in sockets]
    for one in sockets:
        one.close()
    document = {
        "recovery": {"k": 3, "algorithm": algorithm},
        "agents": [
            {"id": id, "address": addresses[id], "data": f"agent-{id}.npz", "neighbors": near}
            for id, near in RING.items()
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

        # Or the visitor's own pause before it redials would be timed.
        while not (await visitor.reports()).keys() >= RING.keys():
            await asyncio.sleep(0.005)
        before, leader = await progress(1, 0, 2), 2 if victim == 1 else 1
        visitor.connected.discard(victim)  # it is not asked again, nor waited for
        struck = time.perf_counter()
        strike()
        repairing = await progress(leader, before.epoch, 0)
        await progress(leader, before.epoch, repairing.iteration)
        return time.perf_counter() - struck


def trial(algorithm: str, links: str, number: int, victim: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        write_shards(Path(folder))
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
    logging.disable(logging.WARNING)  # the visitor's, about the frozen agents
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
