"""Real `diht` processes on this machine, and a small noisy problem for them to solve."""

import asyncio
import contextlib
import fcntl
import gc
import json
import multiprocessing
import os
import shutil
import signal
import sys
import time
import tomllib
from pathlib import Path

import numpy as np
import pytest

from diht.deploy.network_file import format_network, load_network
from diht.deploy.visit import visit
from diht.problems import sparco902
from support.ports import claimed_port

PATIENCE = 60  # seconds; only a broken product makes a test wait that long
RING = {1: [2, 4], 2: [3], 3: [4], 4: []}
PAIR = {1: [2], 2: []}
LINE = {1: [2], 2: [3], 3: []}
SUPPORT = [3, 11, 17]
NAMES = [f"gene{place}" for place in range(20)]

# Forking from a process that has done the imports saves a second of work for each command.
_FORKS = multiprocessing.get_context("forkserver")
_OURS = ["diht.cli.app", "diht.deploy.overview", "diht.deploy.check", "diht.run.run"]
_FORKS.set_forkserver_preload([*_OURS, "pytest", "scipy.linalg", "threadpoolctl"])


def _main(arguments, folder, log, streams):
    from diht.__main__ import main

    # Each saves the fork a good part of its time to start.
    gc.freeze()
    os.environ["PYDANTIC_DISABLE_PLUGINS"] = "1"
    os.chdir(folder)
    for descriptor, suffix in ((1, ".out"), (2, ".err")):
        os.dup2(os.open(log.with_suffix(suffix), os.O_WRONLY), descriptor)
    for descriptor, kind in streams.items():
        _spoil(descriptor, kind)
    sys.argv = ["diht", *arguments]
    main()


def _spoil(descriptor, kind):
    """Make standard output or error `closed`, a `full` disk, or a `broken` or `stuck` pipe."""
    if kind == "closed":
        os.close(descriptor)
    elif kind == "full":
        os.dup2(os.open("/dev/full", os.O_WRONLY), descriptor)
    else:
        reading, writing = os.pipe()
        os.write(writing, bytes(fcntl.fcntl(writing, fcntl.F_GETPIPE_SZ)))
        os.dup2(writing, descriptor)
        if kind == "broken":
            os.close(reading)


def unavailable(reason):
    """What a developer's machine may lack, CI must have."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def until(condition, explain=lambda: "", pause=0.02):
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, explain()
        time.sleep(pause)
    return value


def check_sparco902(results):
    assert results
    for result in results:
        x = np.zeros(result["n"])
        x[result["support"]] = result["values"]
        np.testing.assert_allclose(x, sparco902(0).x, atol=1e-6)


class Command:
    def __init__(self, arguments, folder, log, streams):
        self.arguments, self._log = [str(one) for one in arguments], log
        for suffix in (".out", ".err"):
            log.with_suffix(suffix).touch()
        self.process = _FORKS.Process(target=_main, args=(self.arguments, folder, log, streams))
        self.process.start()

    @property
    def out(self):
        return self._log.with_suffix(".out").read_text()

    @property
    def err(self):
        return self._log.with_suffix(".err").read_text()

    def says(self, text):
        return until(lambda: text in self.err, lambda: f"no {text!r} in: {self.err}")

    def signal(self, number):
        assert self.process.is_alive(), self.err
        os.kill(self.process.pid, number)

    def wait(self):
        self.process.join(PATIENCE)
        assert self.process.exitcode is not None, f"still running: {self.err}"
        assert "Traceback" not in self.err, self.err
        return self.process.exitcode


class Rig:
    """One network file in `folder`, and the commands that are run on it."""

    def __init__(self, folder):
        self.folder, self.file = folder, folder / "network.toml"
        self.commands, self.agents, self.blocks = [], {}, {}
        self._claims = contextlib.ExitStack()

    def port(self):
        return self._claims.enter_context(claimed_port())

    def address(self):
        return f"127.0.0.1:{self.port()}"

    def lay_out(self, graph, links=None, network=(), **recovery):
        """The noise makes the answer depend on whose rows are in it."""
        rng = np.random.default_rng(0)
        for id in graph:
            A = rng.standard_normal((30, 20))
            self.blocks[id] = A, A[:, SUPPORT] @ [2.0, -3.0, 1.5] + 0.1 * rng.standard_normal(30)
            np.savez(self.folder / f"agent-{id}.npz", A=A, b=self.blocks[id][1])
        self.document = {
            "recovery": {"k": 3, **recovery},
            "network": dict(network),
            "agents": [
                {"id": id, "address": self.address(), "data": f"agent-{id}.npz", "neighbors": near}
                for id, near in graph.items()
            ],
        }
        if links:
            self.document["controller"] = {"address": self.address(), "links": links}
        self.write()

    def adopt(self, text, name="network.toml", **recovery):
        """Write a network file's text as `name`, moved to free ports on loopback."""
        self.document, self.file = tomllib.loads(text), self.folder / name
        self.document["recovery"].update(recovery)
        for place in [*self.document["agents"], self.document.get("controller", {})]:
            place["address"] = self.address()
            place.pop("listen", None)
        self.file.parent.mkdir(exist_ok=True)
        self.write(name)

    def write_table(self, id, path, order=range(20), names=NAMES):
        A, b = self.blocks[id]
        header = ",".join([*(names[place] for place in order), "y"])
        table = np.column_stack([A[:, list(order)], b])
        np.savetxt(self.folder / path, table, delimiter=",", header=header, comments="")

    def entry(self, id):
        return next(entry for entry in self.document["agents"] if entry["id"] == id)

    def write(self, name="network.toml"):
        (self.folder / name).write_text(format_network(self.document))
        return self.folder / name

    def diht(self, *arguments, streams=(), folder=""):
        log = self.folder / f"command-{len(self.commands)}"
        self.commands.append(Command(arguments, self.folder / folder, log, dict(streams)))
        return self.commands[-1]

    def agent(self, id, *flags, file=None, **how):
        self.agents[id] = self.diht("agent", file or self.file, "--id", id, "--json", *flags, **how)
        return self.agents[id]

    def start(self):
        if "controller" in self.document:
            self.controller = self.diht("controller", self.file)
        for entry in self.document["agents"]:
            self.agent(entry["id"])

    @contextlib.contextmanager
    def held(self):
        """Start everyone, and keep the run in the middle of a sum until the block ends."""
        shutil.copy(Path(__file__).with_name("gated.py"), self.folder)
        self.document["recovery"]["loss"] = "gated:Squares"
        self.write()
        (self.folder / "hold").touch()
        self.start()
        until((self.folder / "holding").exists)
        yield
        (self.folder / "hold").unlink()

    def start_with_one_held(self, held):
        """Its loss does not return until the file that this returns is removed."""
        (self.folder / "held").mkdir()
        for folder in self.folder, self.folder / "held":
            shutil.copy(Path(__file__).with_name("gated.py"), folder)
        self.document["recovery"]["loss"] = "gated:Squares"
        self.write()
        (hold := self.folder / "held/hold").touch()
        for id in self.blocks:
            self.agent(id, folder="held" * (id == held))
        return hold

    def kill(self, id):
        victim = self.agents.pop(id)
        victim.signal(signal.SIGKILL)
        victim.wait()

    def observe(self, condition, ids=None):
        """Wait until the reports of the running agents meet `condition`, and return them."""
        wanted = set(ids or self.agents)

        async def poll():
            async with asyncio.timeout(PATIENCE), visit(load_network(self.file)) as visitor:
                while True:
                    reports = await visitor.reports()
                    if wanted <= set(reports) and condition([reports[id] for id in wanted]):
                        return reports
                    assert all(self.agents[id].process.is_alive() for id in wanted)
                    await asyncio.sleep(0.02)

        return asyncio.run(poll())

    def under_way(self, leader=1, iteration=1):
        return self.observe(
            lambda all_: (
                all(one.leader == leader for one in all_)
                and max(one.iteration for one in all_) >= iteration
            )
        )

    def results(self, exit_status):
        statuses = {id: agent.wait() for id, agent in self.agents.items()}
        assert statuses == dict.fromkeys(self.agents, exit_status)
        return [json.loads(agent.out) for agent in self.agents.values()]

    def check(self, missing=()):
        """Every running agent ends with the least-squares fit of the contributors' rows."""
        present = [id for id in self.blocks if id not in missing]
        A, b = (np.concatenate([self.blocks[id][part] for id in present]) for part in (0, 1))
        expected = np.linalg.lstsq(A[:, SUPPORT], b)[0]
        results = self.results(3 if missing else 0)
        for result in results:
            assert result["status"] == ("partial" if missing else "converged")
            assert (result["contributors"], result["missing"]) == (present, list(missing))
            assert result["support"] == SUPPORT
            np.testing.assert_allclose(result["values"], expected, rtol=1e-6)
        return results

    def close(self):
        for command in self.commands:
            command.process.kill()
            command.process.join()
            print("$ diht", *command.arguments, f"\n{command.err}{command.out}")
        self._claims.close()
