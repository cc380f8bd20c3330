"""One life of one actor over TCP: the host of its cell, and the owner of its links.

Peers with ids from 0 are the actor's neighbours. Peers with negative ids are visitors, such as
`diht status`. There is one link with each peer: a new one replaces the old.
"""

import asyncio
import itertools
import logging
import math
import operator
import socket
from collections.abc import Callable
from typing import Any

from diht_actors.actor import ActorError, Overdue, handler_limit_of
from diht_actors.connection import TICKS, Connection, dials, identity
from diht_actors.runtime.batch import Batch
from diht_actors.runtime.cell import Life
from diht_actors.runtime.envelopes import check_size
from diht_actors.runtime.mailbox import BatchedMailbox, Mailbox, ThreadedMailbox
from diht_actors.runtime.scheduled import make_cell
from diht_actors.runtime.site import Site, keep_dialling
from diht_actors.runtime.tasks import call_as, watched
from diht_transport import Message, PeerError
from diht_transport.codec import Schema
from diht_transport.handshake import VERSION, Hello
from diht_transport.link import HANDSHAKE_TIMEOUT, Link

STRANGER_LIMIT = 64  # connections that have not shaken hands, beyond two for each neighbour
VISITOR_LIMIT = 16
BACKLOG = 1024  # calls that the kernel holds until they are accepted
CROSSING = 2.0  # seconds after its own Hello in which the higher id declines the lower's call
CLOSE_TIMEOUT = 2.0  # the least wait for a closing link that shows no progress
CLOSE_LIMIT = 3600.0  # and the most for one that does, since a peer could feign it
COMPLAINT_PAUSE = 30.0  # seconds until the log repeats itself
COMPLAINT_LIMIT = 30  # different lines in that time
UNFINISHED = "it never finished the handshake"

log = logging.getLogger("diht_actors")


def _likeness(note: bytes, other: bytes) -> int:
    return len(list(itertools.takewhile(bool, map(operator.eq, note, other))))


class _TcpConnection(Connection):
    def __init__(self, shell: "Shell", link: Link, hello: Hello) -> None:
        super().__init__(hello.sender, hello.session, hello.note)
        self.link = link
        self.schema = shell.cell.schema_for(hello.sender)
        self.excused = 0  # ticks in which it was not being read, and so could not be heard
        self._shell = shell

    def send(self, message: Message) -> None:
        self._write(*self._shell.encode(self.schema, message))

    def tell(self, message: Message) -> None:
        self._write(*self.schema.encode(message))

    def _write(self, payload: bytes, values: int) -> None:
        # Checked here, in the handler, so that a message that cannot be sent fails its sender.
        check_size(payload, self.link.limit)
        self._shell.mailbox.on_loop(self.link.send, payload, values, size=len(payload))

    def progress(self) -> int:
        return self.link.progress

    def close(self, fault: str = "") -> None:
        self._shell.mailbox.on_loop(self.link.abort, fault)

    def beat(self) -> None:
        self.link.beat()


class Shell:
    """Handlers run on the loop with those of `batch`, or without one on a thread."""

    def __init__(self, site: Site, life: Life, batch: Batch | None) -> None:
        self.site = site
        self.cell = make_cell(life, self)
        self.mailbox: Mailbox = (
            BatchedMailbox(self.cell, batch) if batch else ThreadedMailbox(self.cell)
        )
        self._loop = asyncio.get_running_loop()
        self._threaded = batch is None
        self._strangers: dict[Link, int] = {}  # and their age, in ticks
        self._connections: dict[Link, _TcpConnection] = {}
        self._blocked: set[int] = set()
        self._paused = self._started = False
        self._turn: object = None  # the work that was under way at the last tick
        self._stuck = 0.0  # and for how many seconds it has been
        self._complaints: dict[str, float] = {}
        self._finished: asyncio.Future[ActorError | None] = self._loop.create_future()
        self._last: tuple[Message, tuple[bytes, int]] | None = None

    @property
    def starting(self) -> bool:
        """Whether `on_start` is about to run."""
        return not (self._started or self._paused or self.cell.inert)

    async def run(self) -> None:
        site, server, serve = self.site, None, self._loop.create_server
        tasks: list[asyncio.Task[None]] = []
        try:
            self.mailbox.set_paused(True)  # so that nothing runs unless it can listen
            self.mailbox.post(self.cell.start)
            self.mailbox.post(setattr, (self, "_started", True))
            if isinstance(site.listen, socket.socket):  # a copy, since the next life needs it too
                server = await serve(self._new, sock=site.listen.dup(), backlog=BACKLOG)
            elif site.listen:
                server = await serve(self._new, *site.listen, backlog=BACKLOG)
            self.mailbox.set_paused(self._paused)
            calls = [keep_dialling(site, peer, self) for peer, at in site.addresses.items() if at]
            tasks = [asyncio.create_task(job) for job in (self._watch(), *calls)]
            if error := await self._finished:
                raise error
            tasks[0].cancel()
            await self._close_links()
        finally:
            if server:
                server.close()
            for task in tasks:
                task.cancel()
            self.halt()
            await asyncio.gather(*tasks, asyncio.sleep(0), return_exceptions=True)

    async def _close_links(self) -> None:
        """Wait for as long as what was sent is still getting through."""
        for link in self._connections:
            link.close()
        # A receipt comes every third of the failure timeout, so this allows for one that is late.
        patience = max(CLOSE_TIMEOUT, self.site.failure_timeout * 2 / 3)
        moving, limit = list(self._connections), self.now() + CLOSE_LIMIT
        while moving and self.now() < limit:
            before = {link: link.progress for link in moving}
            await asyncio.wait([link.ended for link in moving], timeout=patience)
            moving = [one for one in moving if one.progress > before[one] and not one.ended.done()]

    def halt(self) -> None:
        self.mailbox.close()
        if not self._threaded:  # a thread's tasks end with its loop
            self.cell.cancel_tasks()
        for link in [*self._strangers, *self._connections]:
            link.abort()

    def set_paused(self, paused: bool) -> None:
        """Neither run, read nor beat, like a frozen process."""
        self._paused = paused
        for link in self._connections:
            link.set_reading(not paused)
        self.mailbox.set_paused(paused)

    def drop(self, peer: int) -> None:
        for link, connection in self._connections.items():
            if connection.peer == peer:
                link.abort()

    def encode(self, schema: Schema, message: Message) -> tuple[bytes, int]:
        if self._last is None or self._last[0] is not message:  # a broadcast is packed once
            self._last = message, schema.encode(message)
        return self._last[1]

    async def _watch(self) -> None:
        interval = self.site.failure_timeout / TICKS
        while True:
            await asyncio.sleep(interval)
            if self._paused:
                continue
            self._watch_handler(interval)
            for link in self._strangers:
                self._strangers[link] += 1
                if self._strangers[link] > max(TICKS, HANDSHAKE_TIMEOUT / interval):
                    link.abort(UNFINISHED if link.remote else "")
            for link, connection in self._connections.items():
                # A link that is not being read cannot be heard. It is still judged if it is
                # not being written either, which ends a deadlock between two full mailboxes.
                connection.excused += link in self.mailbox.unread and not link.congested
                connection.tick(link.sent, link.received + connection.excused, link.midway)

    def _watch_handler(self, interval: float) -> None:
        """Counted in ticks, so that time for which the process was frozen does not count."""
        turn = self.cell if self.cell.inert else self.mailbox.turn
        self._stuck = self._stuck + interval if turn and turn is self._turn else 0.0
        self._turn, limit = turn, handler_limit_of(self.cell.actor)
        if limit is not None and self._stuck >= limit:
            reason = f"a handler has not returned for {limit:g} s"
            error = Overdue(f"actor {self.site.id} failed: {reason}")
            error.__cause__ = TimeoutError(reason)
            self._finish(error)

    # Dialling.

    def allows(self, peer: int) -> bool:
        barred = peer in self._blocked or peer in self.site.cut
        return not (barred or self._paused or self.cell.stopped)

    def link_with(self, peer: int) -> Link | None:
        return next((link for link, one in self._connections.items() if one.peer == peer), None)

    def new_call(self, peer: int, session: int) -> Link:
        return self._new(Hello(VERSION, self.site.id, peer, session, self.cell.note))

    def _new(self, hello: Hello | None = None) -> Link:
        link = Link(self, self.cell.actor.message_limit, self.site.tls, hello)
        if hello and hello.receiver > 0 < hello.sender:
            link.counters = self.site.traffic
        self._strangers[link] = 0
        if len(self._strangers) > STRANGER_LIMIT + 2 * len(self.site.addresses):
            oldest = next(iter(self._strangers))
            del self._strangers[oldest]
            oldest.abort()
        return link

    def _calls_to(self, peer: int) -> list[Link]:
        links = [*self._strangers, *self._connections]
        return [
            link for link in links if link.dialled and link.hello and link.hello.receiver == peer
        ]

    def _is_crossed(self, peer: int) -> bool:
        """Whether a call from `peer` has crossed ours. Both ends then keep the higher id's."""
        if dials(peer, self.site.id):
            return False
        latest = max((link.greeted_at or -math.inf for link in self._calls_to(peer)), default=None)
        return latest is not None and self.now() - latest < CROSSING

    def _is_taken(self, hello: Hello) -> bool:
        """A process left over from another run must not push the rightful one off its link.

        Of two with one id and different notes, the later needs a note that is more like ours.
        """
        holder = self.link_with(hello.sender)
        if holder is None or (held := self._connections[holder].note) == hello.note:
            return False
        return _likeness(hello.note, self.cell.note) <= _likeness(held, self.cell.note)

    # The owner of links.

    def greeted(self, link: Link, hello: Hello) -> Hello:
        site, peer = self.site, hello.sender
        if site.tls and link.certified_name != identity(peer):
            raise PeerError(
                f"it claims to be {identity(peer)} with the certificate of {link.certified_name}"
            )
        if hello.receiver != site.id:
            raise PeerError(
                f"it dialled {identity(hello.receiver)} and reached {identity(site.id)}"
            )
        if link.hello:
            if peer != link.hello.receiver:
                raise PeerError(f"{identity(peer)} answered in its place")
        elif peer < 0:
            if sum(other.peer < 0 for other in self._connections.values()) >= VISITOR_LIMIT:
                raise PeerError("too many visitors")
        elif peer not in site.addresses:
            raise PeerError(f"{identity(site.id)} expects no call from {identity(peer)}")
        if peer >= 0 and self._is_taken(hello):
            raise PeerError(f"another {identity(peer)} is connected already")
        if not self.allows(peer) or (not link.dialled and self._is_crossed(peer)):
            link.abort()
        if peer > 0 < site.id:
            link.counters = site.traffic
        return Hello(VERSION, site.id, peer, hello.session, self.cell.note)

    def opened(self, link: Link, hello: Hello) -> None:
        self._strangers.pop(link, None)
        if not link.dialled:
            for call in self._calls_to(hello.sender):
                call.abort()
        self.drop(hello.sender)
        self._connections[link] = connection = _TcpConnection(self, link, hello)
        self.mailbox.post(self.cell.connect, (connection,))

    def arrived(self, link: Link, payload: bytes | memoryview) -> None:
        connection = self._connections[link]
        arguments = connection, connection.schema.decode(payload)
        self.mailbox.post(self.cell.receive, arguments, link, len(payload))

    def congested(self, link: Link) -> None:
        self.mailbox.congested.add(link)

    def drained(self) -> None:
        self.mailbox.drain()

    def closed(self, link: Link) -> None:
        self._strangers.pop(link, None)
        if link.fault:
            self._complain(link)
        if connection := self._connections.pop(link, None):
            connection.fault = link.fault
            self.mailbox.post(self.cell.disconnect, (connection,))

    def _complain(self, link: Link) -> None:
        who = identity(link.hello.receiver) if link.hello else link.remote
        if link.hello and link.hello.receiver >= 0 and not link.open and link.fault != UNFINISHED:
            self.cell.refusals[link.hello.receiver] = link.fault
        text = f"{identity(self.site.id)} dropped its connection with {who}: {link.fault}"
        now = self.now()
        recent = {old: at for old, at in self._complaints.items() if at > now - COMPLAINT_PAUSE}
        self._complaints = recent
        if text not in recent and len(recent) < COMPLAINT_LIMIT:
            recent[text] = now
            log.warning("%s", text)

    # The host of the cell.

    def now(self) -> float:
        return self._loop.time()

    def schedule(self, seconds: float, work: Callable[..., object], *arguments: Any) -> None:
        post = self.mailbox.post
        self.mailbox.on_loop(self._loop.call_at, self.now() + seconds, post, work, arguments)

    def post(self, work: Callable[..., object], *arguments: Any) -> None:
        self.mailbox.on_loop(self.mailbox.post, work, arguments)

    def event_loop(self) -> asyncio.AbstractEventLoop:
        return watched(self.mailbox.event_loop())

    def yield_turn(self) -> None:
        self.mailbox.yield_turn()

    def is_holding(self) -> bool:
        return self._paused or bool(self.mailbox.congested)

    def emit(self, event: object) -> None:
        if self.site.on_event:
            call_as(None, self.site.on_event, self.site.id, event)

    def set_blocked(self, peer: int, blocked: bool) -> None:
        (self._blocked.add if blocked else self._blocked.discard)(peer)
        if blocked:
            self.mailbox.on_loop(self.drop, peer)

    def finished(self, error: ActorError | None) -> None:
        self.mailbox.on_loop(self._finish, error)

    def _finish(self, error: ActorError | None) -> None:
        if not self._finished.done():
            self._finished.set_result(error)
