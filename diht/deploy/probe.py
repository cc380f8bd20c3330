"""One call to a neighbour, to learn who answers there and with which settings.

The caller greets as a stranger and sends nothing more. So an agent that is running tells it its
own settings, and neither counts it as a member nor ends the run.
"""

import asyncio
import contextlib

from diht.agent.agent import Agent
from diht.agent.agreement import Agreement, run_tag
from diht_actors.control.controller import CONTROLLER
from diht_actors.runtime.envelopes import make_schema
from diht_actors.runtime.node import Address, identity
from diht_transport import PeerError
from diht_transport.handshake import VERSION, Hello
from diht_transport.link import HANDSHAKE_TIMEOUT, Link
from diht_transport.tls import Tls

STRANGER = b"check"  # in place of the digest of an agent's settings
AGREEMENT_PATIENCE = 2.0  # an agent in a long computation greets, but says no more


class _Listener:
    """The owner of the one link."""

    def __init__(self, peer: int, tls: Tls | None, run: str) -> None:
        self.greeting, self.finished = asyncio.Event(), asyncio.Event()
        self.agreement: Agreement | None = None
        self._peer, self._tls, self._run = peer, tls, run

    def greeted(self, link: Link, hello: Hello) -> Hello:
        if self._tls and link.certified_name != identity(self._peer):
            raise PeerError(f"it shows the certificate of {link.certified_name}")
        if hello.sender != self._peer:
            raise PeerError(f"{identity(hello.sender)} answers in its place")
        if self._peer == CONTROLLER and hello.note != run_tag(self._run):
            raise PeerError("its network file names another run")
        return hello

    def opened(self, link: Link, hello: Hello) -> None:
        self.greeting.set()

    def arrived(self, link: Link, payload: bytes | memoryview) -> None:
        if isinstance(message := make_schema(Agent.messages).decode(payload), Agreement):
            self.agreement = message
            self.finished.set()

    def congested(self, link: Link) -> None:
        """Nothing is sent."""

    def drained(self) -> None:
        """Nothing is sent."""

    def closed(self, link: Link) -> None:
        self.greeting.set()
        self.finished.set()


async def probe(
    id: int, peer: int, address: Address, tls: Tls | None, run: str
) -> Agreement | None:
    """Raises OSError where the call is not taken, and PeerError where the wrong peer takes it."""
    listener = _Listener(peer, tls, run)
    link = Link(
        listener, Agent.message_limit, tls, Hello(VERSION, id, peer, 0, run_tag(run) + STRANGER)
    )
    try:
        await _connect(link, address)
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(listener.greeting.wait(), HANDSHAKE_TIMEOUT)
        if not link.open:
            raise PeerError(link.fault or "it takes the call, but does not greet")
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(listener.finished.wait(), AGREEMENT_PATIENCE * (peer > 0))
        return listener.agreement
    finally:
        link.abort()
        await link.ended


async def knock(address: Address) -> None:
    """Raises OSError where a call is not taken. It says nothing."""
    (await _connect(asyncio.Protocol(), address)).close()


async def _connect(protocol: asyncio.BaseProtocol, address: Address) -> asyncio.BaseTransport:
    """Tries each address of a name. asyncio would too, but merges their errors into plain text."""
    loop, errors = asyncio.get_running_loop(), []
    for host in dict.fromkeys(str(entry[4][0]) for entry in await loop.getaddrinfo(*address)):
        try:
            async with asyncio.timeout(HANDSHAKE_TIMEOUT):
                return (await loop.create_connection(lambda: protocol, host, address[1]))[0]
        except OSError as error:
            errors.append(error)
    raise max(errors, key=lambda error: isinstance(error, ConnectionRefusedError))
