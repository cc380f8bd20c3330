"""Many actors in one process, on real loopback sockets."""

import asyncio
import socket
from collections.abc import Callable, Iterable, Mapping

from diht_actors.actor import Actor
from diht_actors.connection import FAILURE_TIMEOUT
from diht_actors.runtime.batch import Batch
from diht_actors.runtime.node import Node
from diht_transport.counters import Counters

Graph = Mapping[int, Iterable[int]]


def symmetric(graph: Graph) -> dict[int, set[int]]:
    """Each actor's neighbours, where a link need be named at one end only."""
    neighbors: dict[int, set[int]] = {id: set() for id in graph}
    for id in graph:
        for peer in graph[id]:
            if peer != id:
                neighbors[id].add(peer)
                neighbors.setdefault(peer, set()).add(id)
    if min(neighbors, default=0) < 0:
        raise ValueError(f"ids must not be negative, but one is {min(neighbors)}")
    return neighbors


def reserve_descriptors(needed: int) -> None:
    """Raise this process's limit on open files, or raise OSError saying how to."""
    try:
        import resource
    except ImportError:  # Windows has no such limit
        return
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or soft >= needed:
        return
    try:
        roomy = needed + 1024 if hard == resource.RLIM_INFINITY else min(hard, needed + 1024)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(needed, roomy), hard))
    except (ValueError, OSError):
        raise OSError(
            f"this network needs {needed:,} open files, but the limit is {hard:,}. "
            f"Raise it with `ulimit -n {needed}`, or use the simulator"
        ) from None


class TcpNetwork:
    """Runs `make(id)` for each id in `graph`, which maps ids to their neighbours."""

    def __init__(
        self,
        graph: Graph,
        make: Callable[[int], Actor],
        *,
        failure_timeout: float = FAILURE_TIMEOUT,
        on_event: Callable[[int, object], object] | None = None,
    ) -> None:
        self.actors: dict[int, Actor] = {}
        self._graph = symmetric(graph)
        self._make = make
        self._failure_timeout = failure_timeout
        self._on_event = on_event
        self._sockets: dict[int, socket.socket] = {}
        self._addresses: dict[int, tuple[str, int]] = {}
        self._nodes: dict[int, Node] = {}
        self._tasks: dict[asyncio.Task[None], Node] = {}
        self._counters: list[Counters] = []
        self._cuts: set[tuple[int, int]] = set()
        self._changed = asyncio.Event()
        self._batch = Batch()

    @property
    def traffic(self) -> Counters:
        total = Counters()
        for counters in self._counters:
            total.add(counters)
        return total

    @property
    def running(self) -> set[int]:
        return set(self._nodes)

    async def run(self) -> None:
        """Run until every actor has stopped. Raises ActorError as soon as one fails."""
        reserve_descriptors(sum(len(peers) + 2 for peers in self._graph.values()) + 128)
        try:
            for id in self._graph:
                # Held for the whole run, so that nothing else takes a crashed actor's port.
                self._sockets[id] = socket.create_server(("127.0.0.1", 0), backlog=1024)
                self._addresses[id] = self._sockets[id].getsockname()
            for id in self._graph:
                self.restart(id)
            while self._tasks:
                await self._changed.wait()
                self._changed.clear()
                for task in [task for task in self._tasks if task.done()]:
                    node = self._tasks.pop(task)
                    if self._nodes.get(node.id) is node:
                        del self._nodes[node.id]
                    if not task.cancelled():
                        task.result()
        finally:
            for id in list(self._nodes):
                self.crash(id)
            await asyncio.gather(*self._tasks, return_exceptions=True)
            for listener in self._sockets.values():
                listener.close()

    def crash(self, id: int) -> None:
        if node := self._nodes.pop(id, None):
            self._batch.flush()  # what was sent before a fault has left, as in the simulator
            node.halt()
            for task, owner in self._tasks.items():
                if owner is node:
                    task.cancel()

    def restart(self, id: int) -> None:
        """Start a new actor with this id, which remembers nothing."""
        self.crash(id)
        self.actors[id] = self._make(id)
        listener = self._sockets[id].dup()
        self._nodes[id] = node = Node(
            self.actors[id],
            id,
            {peer: self._addresses[peer] for peer in self._graph[id]},
            listener,
            failure_timeout=self._failure_timeout,
            on_event=self._on_event,
            batch=self._batch,
        )
        for a, b in self._cuts:
            if a == id:
                node.set_cut(b, True)
        self._counters.append(node.traffic)
        task = asyncio.create_task(node.run())
        task.add_done_callback(lambda _: listener.close())
        task.add_done_callback(lambda _: self._changed.set())
        self._tasks[task] = node

    def cut(self, a: int, b: int) -> None:
        self._set_cut(a, b, True)

    def restore(self, a: int, b: int) -> None:
        self._set_cut(a, b, False)

    def _set_cut(self, a: int, b: int, cut: bool) -> None:
        self._batch.flush()
        for own, peer in ((a, b), (b, a)):
            (self._cuts.add if cut else self._cuts.discard)((own, peer))
            if own in self._nodes:
                self._nodes[own].set_cut(peer, cut)
