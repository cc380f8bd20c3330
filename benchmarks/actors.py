"""Messages a second between actors, beside bare asyncio, xoscar and the first release.

A ping-pong has two players, and counts both directions. A fan-in has four senders and one
receiver. Every message is one small number. All traffic stays on loopback. The contenders take
turns, after a warm-up, and each figure is from its best turn.
"""

import contextlib
import importlib.util
import json
import os
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

from report import heading, main, show

HERE = Path(__file__).resolve().parent
RELEASE = "ca4baca"
SPOKES = {"ping-pong": 1, "fan-in": 4}
MESSAGES = {"ping-pong": 2000, "fan-in": 8000}
TURNS = 5
NAMES = {
    "streams": "bare asyncio streams",
    "xoscar": "xoscar",
    "node": "Node",
    "node_on_loop": "Node, threaded=False",
    "node_async": "the same, with async handlers",
    "tcp_network": "TcpNetwork, in one process",
    "simulation": "Simulation",
}
IN_ONE_PROCESS = ("tcp_network", "simulation")


@contextlib.contextmanager
def players(root):
    """Processes that import diht_actors from the tree at `root`."""
    path = os.pathsep.join(str(root / part) for part in ("actors", "transport"))
    command, pipe = [sys.executable, HERE / "actors_players.py"], subprocess.PIPE
    options = {"stdin": pipe, "stdout": pipe, "text": True, "bufsize": 1}
    with contextlib.ExitStack() as stack:
        team = []
        for _ in range(1 + max(SPOKES.values())):
            player = subprocess.Popen(command, env=os.environ | {"PYTHONPATH": path}, **options)
            team.append(stack.enter_context(player))
            stack.callback(player.kill)
        yield team


def play(team, name, pattern, messages):
    """Messages a second, and the CPU seconds of all processes for each message."""
    spokes = SPOKES[pattern]
    calls = [[name, spokes, messages // max(spokes, 2)]]
    if name not in IN_ONE_PROCESS:
        with socket.create_server(("127.0.0.1", 0)) as probe:
            calls = [[*calls[0], id, probe.getsockname()[1]] for id in range(1, spokes + 2)]
    for player, call in zip(team, calls, strict=False):
        print(json.dumps(call), file=player.stdin)
    answers = [json.loads(player.stdout.readline()) for player in team[: len(calls)]]
    return messages / answers[0][0], sum(cpu for _, cpu in answers) / messages


def contest(entrants, pattern):
    """The best rate and the least CPU time of each (team, name)."""
    for entrant in entrants:
        play(*entrant, pattern, 200)
    turns = [[play(*one, pattern, MESSAGES[pattern]) for one in entrants] for _ in range(TURNS)]
    return [
        (max(rate for rate, _ in own), min(cpu for _, cpu in own))
        for own in zip(*turns, strict=True)
    ]


def rates():
    names = list(NAMES)
    if not importlib.util.find_spec("xoscar"):
        print("(xoscar is not installed, and is left out)")
        names.remove("xoscar")
    with players(HERE.parent) as team:
        results = [contest([(team, name) for name in names], pattern) for pattern in SPOKES]
    print(f"\n{'Messages a second, and CPU time for each':<42}", *(f"{p:>20}" for p in SPOKES))
    for name, *figures in zip(names, *results, strict=True):
        cells = (f"{rate:>11,.0f} {1e6 * cpu:>5.1f} µs" for rate, cpu in figures)
        print(f"{NAMES[name]:<42}", *cells, flush=True)


def release():
    command = ["git", "-C", HERE.parent, "archive", RELEASE, "actors", "transport"]
    try:
        archive = subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        print(f"(The comparison with the first release needs git and the commit {RELEASE})")
        return
    heading("CPU time of a message, against the first release")
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        with players(HERE.parent) as ours, players(Path(folder)) as theirs:
            for name in ("node", "node_on_loop", *IN_ONE_PROCESS):
                for pattern in SPOKES:
                    (_, now), (_, then) = contest([(ours, name), (theirs, name)], pattern)
                    times = (f"{1e6 * cpu:.1f} µs" for cpu in (now, then))
                    what = f"{NAMES[name]}: {pattern}"
                    show(what, *times, f"{now / then:.2f}x", "<= 1x", now <= then)


if __name__ == "__main__":
    main(rates, release)
