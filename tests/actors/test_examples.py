"""Raft and gossip, as examples/ has them. `make soak` tries 1,000 seeds."""

import ast
import collections
import contextlib
import importlib
import os
import queue
import re
import subprocess
import sys
import threading

import pytest

from diht_actors.testing import Counterexample, search
from support.pages import ROOT, page
from support.ports import claimed_port

EXAMPLES = ROOT / "examples"


@pytest.fixture
def rafts(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    return importlib.import_module("raft_search")


def test_raft_is_safe_and_live_under_random_faults(rafts):
    checks = {"invariant": rafts.is_safe, "eventually": rafts.all_is_applied}
    search(rafts.build, **checks, seeds=50, faults=rafts.KINDS, seconds=3)


def test_a_forgotten_vote_is_found_shrunk_and_replayed(rafts):
    with pytest.raises(Counterexample, match="two leaders in term") as caught:
        search(rafts.build_forgetful, rafts.is_safe, seeds=20_000, faults=rafts.KINDS, seconds=3)
    assert len(caught.value.faults) <= 5
    assert "crash" in [fault.kind for fault in caught.value.faults]
    with pytest.raises(Counterexample) as again:
        exec(caught.value.code, {})
    assert again.value.timeline == caught.value.timeline


@pytest.mark.parametrize("name", ["raft", "raft_search", "gossip"])
def test_an_example_imports_only_documented_names(name):
    documented = page("actors.md") + page("testing.md")
    for node in ast.walk(ast.parse((EXAMPLES / f"{name}.py").read_text())):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("diht"):
            assert node.module in ("diht_actors", "diht_actors.testing")
            assert [one.name for one in node.names if f"`{one.name}" not in documented] == []


@contextlib.contextmanager
def processes(script, count, folder):
    """Gives a function that starts one, and a queue of the lines that any of them prints."""
    lines = queue.SimpleQueue()
    with contextlib.ExitStack() as stack:
        ports = [str(stack.enter_context(claimed_port())) for _ in range(count)]

        def start(id):
            command = [sys.executable, EXAMPLES / script, str(id), "--ports", *ports]
            options = {"stdout": subprocess.PIPE, "text": True, "cwd": folder, "env": os.environ}
            process = stack.enter_context(subprocess.Popen(command, **options))
            reader = threading.Thread(target=lambda: [*map(lines.put, process.stdout)])
            reader.start()
            stack.callback(reader.join)
            stack.callback(process.kill)
            return process

        yield start, lines


def test_raft_runs_as_three_processes_and_outlives_its_leader(tmp_path):
    logs, leaders = collections.defaultdict(dict), []

    def read_until(condition):
        while not condition():
            id, kind, details = re.match(r"server (\d): (\w+)(.*)", lines.get(timeout=60)).groups()
            if kind == "Elected":
                leaders.append(int(id))
            elif command := re.search(r"index=(\d+), command='(.*)'", details):
                assert logs[int(id)].setdefault(int(command[1]), command[2]) == command[2]

    with processes("raft.py", 3, tmp_path) as (start, lines):
        servers = {id: start(id) for id in (1, 2, 3)}
        read_until(lambda: leaders)
        servers[first := leaders[-1]].kill()
        read_until(lambda: leaders[-1] != first)
        start(first)
        read_until(lambda: all(len(logs[id]) == 9 for id in servers))
    assert logs[1] == logs[2] == logs[3]


def test_the_gossip_average_is_right_on_all_three_runtimes(tmp_path):
    printed = subprocess.check_output([sys.executable, EXAMPLES / "gossip.py"], text=True)
    assert printed.count("the average is 21.0000") == 10
    with processes("gossip.py", 6, tmp_path) as (start, lines):
        assert [process.wait(60) for process in [start(id) for id in range(6)]] == [0] * 6
        assert all("the average is 21.0000" in lines.get(timeout=60) for _ in range(5))
