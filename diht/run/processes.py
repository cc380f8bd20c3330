"""The `processes` runtime: a process for each agent, and the controller in this one.

Each worker reads a network file and its shard from a private folder, as `diht agent` would. It
inherits its listening socket, and a line to this process, which carries its events up and
orders down. When that line closes, the worker ends.
"""

import asyncio
import contextlib
import os
import socket
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from diht import blas
from diht.agent.outcome import Began, Report
from diht.deploy.network_file import load_network
from diht.deploy.split import write_network
from diht.errors import InputError
from diht.launch.scenario import Scenario
from diht.private.credentials import Credentials
from diht.run.clusters import OnEvent, make_controller
from diht.run.worker import LINE, Failed
from diht_actors import ActorError, Node
from diht_actors.control.controller import CONTROLLER
from diht_actors.runtime.tcp import reserve_descriptors
from diht_transport.counters import Counters
from diht_transport.frames import FrameDecoder


class _Worker:
    def __init__(self, process: "subprocess.Popen[bytes]", line: socket.socket) -> None:
        self.process, self.line = process, line
        self.report: Report | None = None

    def order(self, text: str) -> None:
        with contextlib.suppress(OSError):  # it has just ended
            self.line.send(text.encode() + b"\n")


class Processes:
    def __init__(self, scenario: Scenario, on_event: OnEvent) -> None:
        self._scenario, self._on_event = scenario, on_event
        self._listeners: dict[int, socket.socket] = {}
        self._workers: dict[int, _Worker] = {}
        self._lives: list[_Worker] = []
        self._secrets = {id: Credentials.draw().secret.hex() for id in scenario.shards}
        self._cuts: set[tuple[int, int]] = set()
        self._tasks: set[asyncio.Task[None]] = set()
        self._changed = asyncio.Event()
        self._planned = 0
        self._first_plans: list[Callable[[], None]] = []
        self._began: float | None = None  # when every process had loaded, on the loop's clock

    @property
    def running(self) -> set[int]:
        return set(self._workers)

    @property
    def traffic(self) -> Counters:
        total = Counters()
        for report in filter(None, (worker.report for worker in self._lives)):
            total.add(Counters(report.values, report.bytes, report.messages))
        return total

    def reports(self) -> dict[int, Report]:
        return {id: worker.report for id, worker in self._workers.items() if worker.report}

    async def execute(self) -> None:
        scenario = self._scenario
        reserve_descriptors(4 * len(scenario.shards) + 128)
        with contextlib.ExitStack() as stack:
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="diht-"))
            for id in [*scenario.shards, *([CONTROLLER] if scenario.schedule else [])]:
                listener = socket.create_server(("127.0.0.1", 0), backlog=1024)
                self._listeners[id] = stack.enter_context(listener)
            ports = {id: listener.getsockname() for id, listener in self._listeners.items()}
            addresses = {id: f"{host}:{port}" for id, (host, port) in ports.items()}
            self._file = write_network(scenario, Path(folder), addresses)
            try:
                if scenario.schedule:
                    run = load_network(self._file).network.run
                    controller = Node(
                        *(make_controller(scenario, run), CONTROLLER),
                        *(
                            {id: ports[id] for id in scenario.shards},
                            self._listeners[CONTROLLER].dup(),
                        ),
                        failure_timeout=scenario.options.failure_timeout,
                        threaded=False,
                    )
                    self._watch(asyncio.create_task(controller.run()))
                for id in scenario.shards:
                    self.restart(id)
                await self._supervise()
            finally:
                for id in list(self._workers):
                    self.crash(id)
                for task in self._tasks:
                    task.cancel()
                await asyncio.gather(*self._tasks, return_exceptions=True)
                for worker in self._lives:
                    worker.process.wait()
                    worker.line.close()

    def at(self, time: float, action: Callable[..., object], *arguments: Any) -> None:
        """Time counts from when every agent has started, since loading Python takes a while."""

        async def act(seconds: float) -> None:
            await asyncio.sleep(seconds)
            self._planned -= 1
            action(*arguments)

        if self._began is None:
            self._first_plans.append(lambda: self.at(time, action, *arguments))
        else:
            self._planned += 1
            seconds = self._began + time - asyncio.get_running_loop().time()
            self._watch(asyncio.create_task(act(seconds)))

    def _note_start(self) -> None:
        if self._began is None and all(worker.report for worker in self._workers.values()):
            self._began = asyncio.get_running_loop().time()
            for plan in self._first_plans:
                plan()

    def _watch(self, task: "asyncio.Task[None]") -> None:
        self._tasks.add(task)
        task.add_done_callback(lambda _: self._changed.set())

    async def _supervise(self) -> None:
        while self._workers or self._planned:
            await self._changed.wait()
            self._changed.clear()
            for task in [task for task in self._tasks if task.done()]:
                self._tasks.remove(task)
                task.result()

    async def _listen(self, id: int, worker: _Worker) -> None:
        loop, decoder = asyncio.get_running_loop(), FrameDecoder(1 << 31)
        with contextlib.suppress(ConnectionError):
            while data := await loop.sock_recv(worker.line, 1 << 16):
                for event in map(LINE.decode, decoder.feed(data)):
                    if isinstance(event, Failed):
                        raise (InputError if event.bad_input else ActorError)(event.text)
                    if isinstance(event, Report):
                        worker.report = event
                        self._note_start()
                    elif self._workers.get(id) is worker:
                        self._on_event(id, event)
                    if isinstance(event, Began) and self._scenario.faults:
                        worker.order("go")
        if self._workers.get(id) is worker:
            del self._workers[id]
            if worker.report is None:
                raise ActorError(f"agent {id}'s process ended before it could start")

    def crash(self, id: int) -> None:
        if worker := self._workers.pop(id, None):
            worker.process.kill()

    def restart(self, id: int) -> None:
        self.crash(id)
        ours, theirs = socket.socketpair()
        descriptors = self._listeners[id].fileno(), theirs.fileno()
        threads = str(blas.fair_share(len(self._scenario.shards)))
        wait = int(bool(self._scenario.faults))
        with theirs:
            process = subprocess.Popen(
                # -P keeps a user's files in the current folder from shadowing our imports.
                [sys.executable, "-P", "-m", "diht.run.worker"]
                + [str(part) for part in (self._file, id, *descriptors, wait)],
                pass_fds=descriptors,
                stdin=subprocess.DEVNULL,
                stdout=2,
                start_new_session=True,  # Ctrl-C reaches this process, which ends them
                env={**dict.fromkeys(blas.VARIABLES, threads), **os.environ}
                | {"DIHT_SECRET": self._secrets[id]}
                | {"DIHT_SEARCH_PATH": os.pathsep.join(sys.path)},
            )
        ours.setblocking(False)
        self._workers[id] = worker = _Worker(process, ours)
        self._lives.append(worker)
        for own, peer in self._cuts:
            if own == id:
                worker.order(f"cut {peer}")
        self._watch(asyncio.create_task(self._listen(id, worker)))

    def pause(self, id: int) -> None:
        self._order(id, "pause")

    def resume(self, id: int) -> None:
        self._order(id, "resume")

    def hang(self, id: int) -> None:
        self._order(id, "hang")

    def cut(self, a: int, b: int) -> None:
        self._cuts |= {(a, b), (b, a)}
        self._order(a, f"cut {b}")
        self._order(b, f"cut {a}")

    def restore(self, a: int, b: int) -> None:
        self._cuts -= {(a, b), (b, a)}
        self._order(a, f"restore {b}")
        self._order(b, f"restore {a}")

    def _order(self, id: int, text: str) -> None:
        if worker := self._workers.get(id):
            worker.order(text)
