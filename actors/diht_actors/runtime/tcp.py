"""Many actors in one process, on real loopback sockets."""

import asyncio
import contextlib
import functools
import math
import socket
from collections.abc import Callable
from typing import Any

from diht_actors.actor import Actor, ActorError, Overdue
from diht_actors.checks import check_failure_timeout, check_plain
from diht_actors.connection import FAILURE_TIMEOUT, dials
from diht_actors.control.controller import CONTROLLER
from diht_actors.control.graph import Graph
from diht_actors.control.links import Links
from diht_actors.runtime.batch import Batch
from diht_actors.runtime.lives import Lives, OnEvent
from diht_actors.runtime.network import Network
from diht_actors.runtime.shell import BACKLOG, Shell
from diht_actors.runtime.site import Site
from diht_actors.runtime.tasks import call_as
from diht_transport.counters import Counters

POLL = 0.005  # seconds between looks at `until`
SPARE_DESCRIPTORS = 128  # for the rest of the program
SELECTOR_SOCKETS = 512  # the most that select() takes on Windows


def reserve_descriptors(needed: int) -> None:
    """Raise this process's limit on open files, or raise OSError saying how to."""
    try:
        import resource
    except ImportError:  # Windows has no such limit, but one of its two loops has
        _check_selector(needed)
        return
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or soft >= needed:
        return
    try:
        roomy = needed + 1024 if hard == resource.RLIM_INFINITY else min(hard, needed + 1024)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(needed, roomy), hard))
    except (ValueError, OSError):
        limit = soft if hard == resource.RLIM_INFINITY else hard  # macOS has a cap that it hides
        raise OSError(
            f"this network needs {needed:,} open files, but the limit is {limit:,}. "
            f"Raise it with `ulimit -n {needed}`, or use the simulator"
        ) from None


def _check_selector(needed: int) -> None:
    """Jupyter and Dask choose that loop. Past its limit it fails in mid-run."""
    try:
        selects = isinstance(asyncio.get_running_loop(), asyncio.SelectorEventLoop)
    except RuntimeError:
        return
    if selects and needed - SPARE_DESCRIPTORS > SELECTOR_SOCKETS:
        raise OSError(
            f"this network needs {needed - SPARE_DESCRIPTORS:,} sockets, but Windows' selector "
            f"loop takes {SELECTOR_SOCKETS}. Use asyncio's ProactorEventLoop, or the simulator"
        )


class TcpNetwork(Network):
    """Runs `make(id)` for each id in `graph`, in this process, with real sockets between them.

    Args:
        graph: Each id's neighbours. A link needs naming at one end only.
        make: Makes the actor of an id, at its start and at each restart.
        seed: For the schedule and each actor's `random`.
        links: A schedule: "cycle:N", "random:P", a file, or chances by (from, to).
        directed: The schedule treats each direction on its own.
        round_pace: The least seconds in a step of the schedule.
        max_restarts: How often each id starts again after a handler has raised.
        failure_timeout: Seconds of silence after which a connection counts as broken.
        threaded: Give each actor a thread, so that a long handler holds up no other. It is slower.
        on_event: Gets (id, event) for each `emit`, on the thread of that actor's handlers.
    """

    def __init__(
        self,
        graph: Graph,
        make: Callable[[int], Actor],
        *,
        seed: int = 0,
        links: Links = "static",
        directed: bool = False,
        round_pace: float = 0.0,
        max_restarts: int = 0,
        failure_timeout: float = FAILURE_TIMEOUT,
        threaded: bool = False,
        on_event: OnEvent | None = None,
    ) -> None:
        check_failure_timeout(failure_timeout)
        self._lives = Lives(graph, make, seed, links, directed, round_pace, max_restarts)
        super().__init__(self._lives, on_event)
        self.traffic = Counters()
        self._failure_timeout = failure_timeout
        self._threaded = threaded
        self._sockets: dict[int, socket.socket] = {}
        self._shells: dict[int, Shell] = {}
        self._tasks: dict[asyncio.Task[None], Shell] = {}
        self._planned: list[tuple[float, Callable[[], object]]] = []
        self._changed = asyncio.Event()
        self._batch = Batch()

    @property
    def running(self) -> set[int]:
        """The ids that have started, and have neither stopped nor crashed."""
        return self._shells.keys() & self._lives.graph.keys()

    def at(
        self, time: float, action: Callable[..., object], *arguments: Any, **keywords: Any
    ) -> None:
        """Call `action` so many seconds after `run` began, as in `at(2.0, network.crash, 1)`."""
        self._lives.check_call(self, time, action, arguments, keywords)
        self._planned.append((time, functools.partial(action, *arguments, **keywords)))
        self._planned.sort(key=lambda planned: planned[0])
        self._changed.set()

    async def run(
        self, seconds: float = math.inf, until: Callable[[], object] | None = None
    ) -> bool:
        """Run until `until()` holds, every actor has stopped, or `seconds` have passed.

        Returns False in the last case. Actors that are still running then are crashed. Raises
        ActorError as soon as an actor fails for good.
        """
        check_plain("`until`", until)
        ends = sum(
            len(peers) + 2 + 2 * bool(self._lives.scheduled) for peers in self._lives.graph.values()
        )
        reserve_descriptors(ends + SPARE_DESCRIPTORS)
        try:
            for id in self._lives.ids:
                # Held for the whole run, so that nothing else takes a crashed actor's port.
                self._sockets[id] = socket.create_server(("127.0.0.1", 0), backlog=BACKLOG)
            for id in self._lives.graph:
                self.restart(id)
            return await self._supervise(seconds, until)
        finally:
            for id in list(self._shells):
                self.crash(id)
            await asyncio.gather(*self._tasks, return_exceptions=True)
            self._tasks.clear()
            while self._sockets:
                self._sockets.popitem()[1].close()

    async def _supervise(self, seconds: float, until: Callable[[], object] | None) -> bool:
        clock = asyncio.get_running_loop().time
        began = clock()
        while (self._tasks or self._planned) and not (until and self._all_started() and until()):
            now = clock() - began
            if now >= seconds:
                return False
            due = self._planned[0][0] if self._planned else math.inf
            if due <= now:
                self._planned.pop(0)[1]()
                continue
            wait = min(due - now, seconds - now, POLL if until else math.inf)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(wait if wait < math.inf else None):
                    await self._changed.wait()
            self._changed.clear()
            for task in [task for task in self._tasks if task.done()]:
                self._ended(task)
        return True

    def _all_started(self) -> bool:
        return not any(shell.starting for shell in self._shells.values())

    def _ended(self, task: "asyncio.Task[None]") -> None:
        shell = self._tasks.pop(task)
        id, error = shell.site.id, None if task.cancelled() else task.exception()
        if latest := self._shells.get(id) is shell:
            self.crash(id)
        if isinstance(error, Overdue):
            return  # as after a crash, the others go on
        if error and not (isinstance(error, ActorError) and self._lives.survives(id, error)):
            raise error
        if error and latest:
            self.restart(id)

    def crash(self, id: int) -> None:
        """End an actor without a word, as SIGKILL would. Its connections close."""
        if shell := self._shell(id):
            del self._shells[id]
            shell.halt()
            for task, owner in self._tasks.items():
                if owner is shell:
                    task.cancel()
        if self._lives.scheduled and self._shells.keys() == {CONTROLLER}:
            self.crash(CONTROLLER)

    def restart(self, id: int, *, forget: bool = False) -> None:
        """Crash an actor if it runs, and start a new one. With `forget`, its saved state goes."""
        self.crash(id)
        if not self._sockets:
            raise RuntimeError("the network is not running. To plan a restart, use `at`")
        if self._lives.scheduled and not self._shells and id != CONTROLLER:
            self.restart(CONTROLLER)  # it comes with the first actor, and goes with the last
        life = self._lives.new_life(id, forget)
        peers = [*life.neighbors, *([CONTROLLER] if life.scheduled else [])]
        # No firewall stands between these nodes, so only the higher id need dial.
        addresses = {p: self._sockets[p].getsockname() if dials(id, p) else None for p in peers}
        cut = {b for a, b in self._lives.cut_arcs if a == id}
        site = Site(
            id,
            addresses,
            self._sockets[id],
            None,
            self._failure_timeout,
            self._lives.emit,
            self.traffic,
            cut,
        )
        self._shells[id] = shell = Shell(site, life, None if self._threaded else self._batch)
        task = call_as(None, asyncio.create_task, shell.run())  # even if an actor asks for it
        task.add_done_callback(lambda _: self._changed.set())
        self._tasks[task] = shell

    def pause(self, id: int) -> None:
        """Freeze an actor, as SIGSTOP would. Its heartbeats stop too."""
        if shell := self._shell(id):
            shell.set_paused(True)

    def resume(self, id: int) -> None:
        """Let a frozen actor go on."""
        if shell := self._shell(id):
            shell.set_paused(False)

    def hang(self, id: int) -> None:
        """Have a handler never return. Heartbeats go on, and only a restart helps."""
        if shell := self._shell(id):
            shell.cell.hang()

    def cut(self, a: int, b: int) -> None:
        """Close the connection between `a` and `b`, and allow no other until `restore`."""
        self._lives.check_cut(a, b)
        for own, peer in ((a, b), (b, a)):
            self._lives.cut_arcs.add((own, peer))
            if shell := self._shell(own):
                shell.site.cut.add(peer)
                shell.drop(peer)

    def restore(self, a: int, b: int) -> None:
        """Undo `cut`."""
        self._lives.check(a, b)
        for own, peer in ((a, b), (b, a)):
            self._lives.cut_arcs.discard((own, peer))
            if shell := self._shell(own):
                shell.site.cut.discard(peer)

    def reset(self, a: int, b: int) -> None:
        """Break the connection, and lose what is on its way. The two connect again."""
        self._lives.check_link(a, b)
        for shell, peer in [(self._shell(a), b), (self._shell(b), a)]:
            if shell:
                shell.drop(peer)

    def _shell(self, id: int) -> Shell | None:
        """The target of a fault. What was sent before it has left, as in the simulator."""
        self._lives.check(id)
        self._batch.flush()
        return self._shells.get(id)
