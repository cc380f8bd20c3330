"""Visiting a running network from outside: asking for reports, and switching links."""

import asyncio
import contextlib
import random
from collections.abc import AsyncIterator

from diht.agent.agent import Agent
from diht.agent.agreement import ANOTHER_RUN, run_tag
from diht.agent.outcome import Inquiry, Report
from diht.deploy.address import format_address
from diht.deploy.network_file import NetworkFile
from diht.deploy.serve import make_node
from diht.errors import InputError
from diht_actors import Actor, Message
from diht_actors.actor import set_note, set_objection
from diht_actors.control.controller import CONTROLLER, Switch, Verdict
from diht_actors.runtime.node import identity

PATIENCE = 2.0


class Unreachable(ConnectionError):
    """Nobody answered."""


class Visitor(Actor):
    """Its coroutines run on its node's own loop. Make one with `visit`."""

    messages = Agent.messages

    def __init__(self, network: NetworkFile) -> None:
        set_note(self, b"")  # it visits agents whatever their settings
        self.network = network
        set_objection(self, self._object)
        self.connected: set[int] = set()
        self.foreign: set[int] = set()  # those whose latest greeting was from another run
        self.farewells: dict[int, Report] = {}  # sent unasked, by agents as they decide
        self._changed = asyncio.Event()

    def _object(self, peer: int, note: bytes) -> str:
        if note.startswith(run_tag(self.network.network.run)):
            self.foreign.discard(peer)
            return ""
        self.foreign.add(peer)
        self._changed.set()
        return ANOTHER_RUN

    def on_connect(self, peer: int) -> None:
        self.connected.add(peer)
        self._changed.set()

    def on_disconnect(self, peer: int) -> None:
        self.connected.discard(peer)

    def on_message(self, sender: int, message: Message) -> None:
        if isinstance(message, Report) and sender in self.network.agents:
            self.farewells[sender] = message

    async def reach(self, peers: set[int], seconds: float = PATIENCE) -> None:
        """Wait until all of `peers` are connected or known to be foreign, or for `seconds`."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while not peers <= self.connected | self.foreign:
                    self._changed.clear()
                    await self._changed.wait()

    async def _request(self, peer: int, message: Message) -> Message | None:
        if peer not in self.connected:
            return None
        reply: asyncio.Future[Message | None] = asyncio.get_running_loop().create_future()
        self.ask(
            peer, message, lambda body: None if reply.done() else reply.set_result(body), PATIENCE
        )
        return await reply

    async def reports(self, with_x: bool = False) -> dict[int, Report]:
        """From every agent that is connected and answers."""
        ids = list(self.network.agents)
        replies = await asyncio.gather(*(self._request(id, Inquiry(with_x)) for id in ids))
        return {id: one for id, one in zip(ids, replies, strict=True) if isinstance(one, Report)}

    async def set_link(self, a: int, b: int, up: bool) -> None:
        """Through the controller, which remembers it; without one, at the link's ends."""
        check_link(self.network, a, b)
        network = self.network
        peers = {CONTROLLER} if network.controller else {a, b} - network.dialling_out
        await self.reach(peers)
        for peer in sorted(peers):
            verdict = await self._request(peer, Switch(a, b, up))
            if not isinstance(verdict, Verdict):
                if peer in self.foreign:
                    raise Unreachable(f"{network.call(peer)} has the network file of another run.")
                address = network.place(peer).address
                assert address is not None
                raise Unreachable(f"{identity(peer)} does not answer at {format_address(address)}.")
            if verdict.refusal:
                raise InputError(f"{identity(peer)} refused: {verdict.refusal}.")


def check_link(network: NetworkFile, a: int, b: int) -> None:
    if b not in network.neighbors.get(a, ()):
        raise InputError(f"{network.path} has no link {a}-{b}.")


@contextlib.asynccontextmanager
async def visit(network: NetworkFile) -> AsyncIterator[Visitor]:
    visitor = Visitor(network)
    node = make_node(network, -random.randrange(1, 1 << 31), visitor)
    task = asyncio.create_task(node.run())
    try:
        await asyncio.sleep(0)
        yield visitor
    finally:
        task.cancel()
        await asyncio.wait([task])
