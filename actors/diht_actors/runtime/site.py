"""Where a node is, whom it calls, and how it keeps calling.

Either end of a link may dial. The higher id does so at once. The lower one waits a moment first,
so that it calls only where a firewall keeps the other out, or where it has no address itself.
"""

import asyncio
import logging
import random
import socket
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from diht_actors.connection import LONGEST_PAUSE, backoff, dials
from diht_transport.counters import Counters
from diht_transport.link import Link
from diht_transport.tls import Tls

Address = tuple[str, int]

RIGHT_OF_WAY = 1.25 * LONGEST_PAUSE  # seconds in which the higher id will have called, if it can
BRIEF = 0.1  # seconds; a connection that ends sooner does not reset the pauses between calls

log = logging.getLogger("diht_actors")


@dataclass(frozen=True)
class Site:
    """What stays the same through the restarts of a node's actor."""

    id: int
    addresses: Mapping[int, Address | None]  # of its peers; None for one that it never calls
    listen: Address | socket.socket | None
    tls: Tls | None
    failure_timeout: float
    on_event: Callable[[int, Any], object] | None
    traffic: Counters = field(default_factory=Counters)
    cut: set[int] = field(default_factory=set)


class Caller(Protocol):
    """A running node, as its dialling sees it."""

    def allows(self, peer: int) -> bool: ...

    def link_with(self, peer: int) -> Link | None:
        """The open link, whoever dialled it."""

    def new_call(self, peer: int, session: int) -> Link: ...


async def keep_dialling(site: Site, peer: int, caller: Caller) -> None:
    """For as long as the node runs, call `peer` whenever there is no link with it."""
    loop, rng = asyncio.get_running_loop(), random.Random()
    pauses, first = backoff(rng), dials(site.id, peer) or site.listen is None
    if not first:
        await asyncio.sleep(RIGHT_OF_WAY)
    while True:
        link = caller.link_with(peer)
        if link is None and caller.allows(peer):
            link = caller.new_call(peer, rng.getrandbits(16))
            try:
                await _connect(link, site.addresses[peer])
            except (OSError, UnicodeError) as error:  # the second: a host name that cannot be
                log.debug("%s: cannot reach %s: %s", site.id, peer, error)
                link.abort()
        if link:
            began = loop.time()
            await asyncio.wait([link.ended])
            if link.open and loop.time() - began > BRIEF:
                pauses = backoff(rng)
            if link.open and not (first or link.dialled):
                await asyncio.sleep(RIGHT_OF_WAY)
        await asyncio.sleep(next(pauses))


async def _connect(link: Link, address: Address | None) -> None:
    assert address is not None
    # The name is resolved afresh each time: containers swap addresses.
    loop = asyncio.get_running_loop()
    attempt = asyncio.ensure_future(loop.create_connection(lambda: link, *address))
    try:
        either: list[asyncio.Future[Any]] = [attempt, link.ended]
        await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
        if attempt.done():
            attempt.result()
    finally:
        attempt.cancel()
