"""The asyncio shell: runs one actor over TCP.

Peers with ids from 0 are the actor's neighbours; of each pair the higher id dials, for as long
as the node runs. Peers with negative ids are visitors, such as `diht status`.
"""

import asyncio
import logging
import random
import socket
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from diht_actors.actor import Actor, ActorError
from diht_actors.connection import FAILURE_TIMEOUT, TICKS, Connection, backoff, dials
from diht_actors.runtime.batch import Batch
from diht_actors.runtime.cell import Cell, make_schema
from diht_actors.runtime.mailbox import BatchedMailbox, Mailbox, ThreadedMailbox
from diht_transport import Message, PeerError
from diht_transport.counters import Counters
from diht_transport.handshake import VERSION, Hello
from diht_transport.link import HANDSHAKE_TIMEOUT, Link
from diht_transport.tls import Tls

Address = tuple[str, int]

STRANGER_LIMIT = 64  # connections that have not shaken hands, beyond one per neighbour
VISITOR_LIMIT = 16
CLOSE_TIMEOUT = 2.0

log = logging.getLogger("diht_actors")


def identity(id: int) -> str:
    """The name on a peer's certificate, and of its files."""
    return f"agent-{id}" if id > 0 else "controller" if id == 0 else "operator"


def load_tls(folder: Path, id: int) -> Tls:
    name = identity(id)
    return Tls(folder / "ca.pem", folder / f"{name}.pem", folder / f"{name}.key")


class _TcpConnection(Connection):
    def __init__(self, node: "_Shell", link: Link, hello: Hello) -> None:
        super().__init__(hello.sender, hello.session, hello.note)
        self.link = link
        self._node = node

    def send(self, message: Message) -> None:
        # Encoded here, in the handler, so that a message that cannot be sent fails its sender.
        payload, values = self._node.encode(message)
        if len(payload) > (limit := self.link.limit):
            raise ValueError(f"a message of {len(payload):,} bytes; the limit is {limit:,}")
        self._node.mailbox.on_loop(self.link.send, payload, values, size=len(payload))

    def close(self, fault: str = "") -> None:
        self._node.mailbox.on_loop(self.link.abort, fault)

    def beat(self) -> None:
        self.link.beat()


class Node:
    """One actor on this machine, with its neighbours' addresses.

    Args:
        actor: What to run.
        id: Its id. A negative one makes it a visitor, which dials everyone.
        neighbors: The (host, port) of each neighbour, by id.
        listen: A (host, port), a bound socket, or None.
        tls: A folder of certificates. Without it, nobody is authenticated.
        failure_timeout: Seconds of silence after which a connection counts as broken.
        threaded: Run handlers on a thread, so that heartbeats flow through a long one.
        on_event: Gets (id, event) for each `emit`.
        batch: For `TcpNetwork`, whose nodes take their turns on the loop together.
    """

    def __init__(
        self,
        actor: Actor,
        id: int,
        neighbors: Mapping[int, Address],
        listen: Address | socket.socket | None,
        *,
        tls: Path | None = None,
        failure_timeout: float = FAILURE_TIMEOUT,
        threaded: bool = True,
        on_event: Callable[[int, object], object] | None = None,
        batch: Batch | None = None,
    ) -> None:
        self.actor = actor
        self.id = id
        self.traffic = Counters()
        self._neighbors = neighbors
        self.listen = self._listen = listen
        self._tls = load_tls(tls, id) if tls else None
        self._failure_timeout = failure_timeout
        self._batch = batch or (None if threaded else Batch())
        self._on_event = on_event
        self._cut: set[int] = set()
        self._shell: _Shell | None = None

    async def run(self) -> None:
        """Run until the actor stops. Cancelling this drops every connection, as a crash would."""
        self._shell = _Shell(self)
        await self._shell.run()

    def stop(self) -> None:
        """Have the actor stop after the work that it already holds."""
        self.post(self.actor.stop)

    def post(self, handler: Callable[[], object]) -> None:
        """Have `handler()` run as one of the actor's. Call this on the node's loop."""
        if self._shell:
            self._shell.mailbox.post(handler)

    def set_cut(self, peer: int, cut: bool) -> None:
        """Close and refuse connections with `peer`, or allow them again."""
        (self._cut.add if cut else self._cut.discard)(peer)
        if cut and self._shell:
            self._shell.drop(peer)

    def halt(self) -> None:
        """Fall silent at once, even in the middle of a handler."""
        if self._shell:
            self._shell.halt()


class _Shell:
    """A running node: the host of its cell, and the owner of its links."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._loop = asyncio.get_running_loop()
        self._schema = make_schema(node.actor.messages)
        self._cell = Cell(node.actor, node.id, node._neighbors, self)
        self.mailbox: Mailbox = (
            BatchedMailbox(self._cell, node._batch) if node._batch else ThreadedMailbox(self._cell)
        )
        self._strangers: dict[Link, int] = {}  # and their age, in ticks
        self._connections: dict[Link, _TcpConnection] = {}
        self._blocked: set[int] = set()
        self._complaints: dict[str, float] = {}
        self._finished: asyncio.Future[ActorError | None] = self._loop.create_future()
        self._last: tuple[Message, tuple[bytes, int]] | None = None

    async def run(self) -> None:
        node, server = self._node, None
        tasks: list[asyncio.Task[None]] = []
        try:
            if isinstance(node.listen, socket.socket):
                server = await self._loop.create_server(self._new, sock=node.listen, backlog=1024)
            elif node.listen:
                server = await self._loop.create_server(self._new, *node.listen, backlog=1024)
            self.mailbox.post(node.actor.on_start)
            peers = [peer for peer in node._neighbors if dials(node.id, peer)]
            tasks = [asyncio.create_task(job) for job in (self._watch(), *map(self._dial, peers))]
            if error := await self._finished:
                raise error
            for link in self._connections:
                link.close()
            if closing := [link.ended for link in self._connections]:
                await asyncio.wait(closing, timeout=CLOSE_TIMEOUT)
        finally:
            if server:
                server.close()
            for task in tasks:
                task.cancel()
            self.halt()
            await asyncio.gather(*tasks, asyncio.sleep(0), return_exceptions=True)

    def halt(self) -> None:
        self.mailbox.close()
        for link in [*self._strangers, *self._connections]:
            link.abort()

    def drop(self, peer: int) -> None:
        for link, connection in self._connections.items():
            if connection.peer == peer:
                link.abort()

    def encode(self, message: Message) -> tuple[bytes, int]:
        if self._last is None or self._last[0] is not message:  # a broadcast is packed once
            self._last = message, self._schema.encode(message)
        return self._last[1]

    def _new(self, hello: Hello | None = None) -> Link:
        link = Link(self, self._node.actor.message_limit, self._node._tls, hello)
        if hello and hello.receiver > 0 < hello.sender:
            link.counters = self._node.traffic
        self._strangers[link] = 0
        if len(self._strangers) > STRANGER_LIMIT + len(self._node._neighbors):
            oldest = next(iter(self._strangers))
            del self._strangers[oldest]
            oldest.abort()
        return link

    def _allowed(self, peer: int) -> bool:
        return not (peer in self._blocked or peer in self._node._cut or self._cell.stopped)

    async def _dial(self, peer: int) -> None:
        rng = random.Random(self._node.id * 65_537 + peer + time.time_ns())
        pauses = backoff(rng)
        while True:
            if self._allowed(peer):
                note = self._cell.note
                link = self._new(Hello(VERSION, self._node.id, peer, rng.getrandbits(16), note))
                try:
                    # The name is resolved afresh each time: containers swap addresses.
                    await self._connect(link, peer)
                except OSError as error:
                    log.debug("%s: cannot reach %s: %s", self._node.id, peer, error)
                    link.abort()
                began = self._loop.time()
                await asyncio.wait([link.ended])
                if link.open and self._loop.time() - began > 0.1:
                    pauses = backoff(rng)
            await asyncio.sleep(next(pauses))

    async def _connect(self, link: Link, peer: int) -> None:
        host, port = self._node._neighbors[peer]
        attempt = asyncio.ensure_future(self._loop.create_connection(lambda: link, host, port))
        try:
            either: list[asyncio.Future[Any]] = [attempt, link.ended]
            await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
            if attempt.done():
                attempt.result()
        finally:
            attempt.cancel()

    async def _watch(self) -> None:
        interval = self._node._failure_timeout / TICKS
        while True:
            await asyncio.sleep(interval)
            for link in self._strangers:
                self._strangers[link] += 1
                if self._strangers[link] > max(TICKS, HANDSHAKE_TIMEOUT / interval):
                    link.abort("it never finished the handshake" if link.remote else "")
            for link, connection in self._connections.items():
                # A link that is not being read cannot be heard. It is still judged if it is
                # not being written either, which ends a deadlock between two full mailboxes.
                if link in self.mailbox.unread and not link.congested:
                    link.received += 1
                connection.tick(link.sent, link.received)

    # The owner of links.

    def greeted(self, link: Link, hello: Hello) -> Hello:
        node, peer = self._node, hello.sender
        if node._tls and link.certified_name != identity(peer):
            raise PeerError(
                f"it claims to be {identity(peer)} with the certificate of {link.certified_name}"
            )
        if hello.receiver != node.id:
            raise PeerError(
                f"it dialled {identity(hello.receiver)} and reached {identity(node.id)}"
            )
        if link.hello:
            if peer != link.hello.receiver:
                raise PeerError(f"{identity(peer)} answered in its place")
        elif peer < 0:
            if sum(other.peer < 0 for other in self._connections.values()) >= VISITOR_LIMIT:
                raise PeerError("too many visitors")
        elif peer not in node._neighbors or not dials(peer, node.id):
            raise PeerError(f"{identity(node.id)} expects no call from {identity(peer)}")
        if not self._allowed(peer):
            link.abort()
        if peer > 0 < node.id:
            link.counters = node.traffic
        return Hello(VERSION, node.id, peer, hello.session, self._cell.note)

    def opened(self, link: Link, hello: Hello) -> None:
        if self._allowed(hello.sender):
            self._strangers.pop(link, None)
            self.drop(hello.sender)
            self._connections[link] = connection = _TcpConnection(self, link, hello)
            self.mailbox.post(self._cell.connect, (connection,))

    def arrived(self, link: Link, payload: bytes | memoryview) -> None:
        arguments = self._connections[link], self._schema.decode(payload)
        self.mailbox.post(self._cell.receive, arguments, link, len(payload))

    def congested(self, link: Link) -> None:
        self.mailbox.congested.add(link)

    def drained(self) -> None:
        self.mailbox.drain()

    def closed(self, link: Link) -> None:
        self._strangers.pop(link, None)
        if link.fault:
            self._complain(link)
        if connection := self._connections.pop(link, None):
            self.mailbox.post(self._cell.disconnect, (connection,))

    def _complain(self, link: Link) -> None:
        who = identity(link.hello.receiver) if link.hello else link.remote
        text = f"{identity(self._node.id)} dropped its connection with {who}: {link.fault}"
        now = self.now()
        self._complaints = {old: at for old, at in self._complaints.items() if at > now - 30}
        if text not in self._complaints and len(self._complaints) < 30:
            self._complaints[text] = now
            log.warning("%s", text)

    # The host of the cell.

    def now(self) -> float:
        return self._loop.time()

    def schedule(self, seconds: float, timer: Callable[[], None]) -> None:
        self.mailbox.on_loop(self._loop.call_at, self.now() + seconds, self.mailbox.post, timer)

    def emit(self, event: object) -> None:
        if self._node._on_event and not self._cell.stopped:
            self._node._on_event(self._node.id, event)

    def set_blocked(self, peer: int, blocked: bool) -> None:
        (self._blocked.add if blocked else self._blocked.discard)(peer)
        if blocked:
            self.mailbox.on_loop(self.drop, peer)

    def finished(self, error: ActorError | None) -> None:
        self.mailbox.on_loop(self._finish, error)

    def _finish(self, error: ActorError | None) -> None:
        if not self._finished.done():
            self._finished.set_result(error)
