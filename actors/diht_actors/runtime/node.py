"""One actor on this machine, which talks to its neighbours over TCP."""

import functools
import os
import socket
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from diht_actors.actor import Actor, ActorError
from diht_actors.checks import check_failure_timeout, check_plain
from diht_actors.connection import FAILURE_TIMEOUT, identity
from diht_actors.control.controller import CONTROLLER
from diht_actors.runtime.batch import Batch
from diht_actors.runtime.cell import Life
from diht_actors.runtime.lives import may_restart
from diht_actors.runtime.shell import STRANGER_LIMIT, VISITOR_LIMIT, Shell
from diht_actors.runtime.site import Address, Site
from diht_actors.runtime.storage import FileStorage, NoStorage
from diht_transport.tls import Tls

__all__ = ["STRANGER_LIMIT", "VISITOR_LIMIT", "Address", "Node", "identity", "load_tls"]


def load_tls(folder: Path, id: int) -> Tls:
    name = identity(id)
    return Tls(folder / "ca.pem", folder / f"{name}.pem", folder / f"{name}.key")


class Node:
    """Runs one actor, and keeps it connected with its neighbours. Either end of a link may dial.

    Args:
        actor: The actor, or a function that makes it from the id, which restarts need.
        id: Its id. A negative one makes it a visitor, which needs no invitation.
        neighbors: Each neighbour's (host, port), or None for one that only dials out.
        listen: This node's (host, port), a bound socket, or None to dial out only.
        tls: A folder of certificates. Without it, nobody is authenticated.
        controller: The (host, port) of a node that runs a `Controller`, whose schedule it follows.
        storage: The file for `save` and `load`.
        seed: For the actor's `random`. By default the system chooses.
        max_restarts: How often the actor starts again after a handler has raised.
        failure_timeout: Seconds of silence after which a connection counts as broken.
        threaded: Run handlers on a thread, so that heartbeats flow through a long one.
        on_event: Gets (id, event) for each `emit`, on the handlers' thread.

    Attributes:
        actor: The latest actor.
        traffic: The messages, bytes and array entries that it has sent to its neighbours.
    """

    def __init__(
        self,
        actor: Actor | Callable[[int], Actor],
        id: int,
        neighbors: Mapping[int, Address | None],
        listen: Address | socket.socket | None,
        *,
        tls: str | os.PathLike[str] | None = None,
        controller: Address | None = None,
        storage: str | os.PathLike[str] | None = None,
        seed: int | None = None,
        max_restarts: int = 0,
        failure_timeout: float = FAILURE_TIMEOUT,
        threaded: bool = True,
        on_event: Callable[[int, Any], object] | None = None,
    ) -> None:
        check_failure_timeout(failure_timeout)
        check_plain("on_event", on_event)
        self._make = None if isinstance(actor, Actor) else actor
        if max_restarts and self._make is None:
            raise TypeError("to restart its actor, a Node needs a function that makes one from id")
        hidden = [peer for peer, address in neighbors.items() if address is None]
        if hidden and listen is None and id >= 0:
            raise ValueError(f"neither {id} nor its neighbour {hidden[0]} has an address to dial")
        self.actor = actor if isinstance(actor, Actor) else actor(id)
        self.id = id
        self.listen = listen
        self.tls = Path(tls) if tls else None
        self._failures: list[ActorError] = []
        self._neighbors = [peer for peer in neighbors if peer != id]
        addresses = {peer: neighbors[peer] for peer in self._neighbors}
        if controller:
            addresses[CONTROLLER] = controller
        credentials = load_tls(self.tls, id) if self.tls else None
        self._site = Site(id, addresses, listen, credentials, failure_timeout, on_event)
        self.traffic = self._site.traffic
        self._storage = FileStorage(Path(storage)) if storage else NoStorage()
        self._scheduled = controller is not None
        self._seed = seed
        self._max_restarts = max_restarts
        self._threaded = threaded
        self._shell: Shell | None = None

    @functools.cached_property
    def failures(self) -> list[ActorError]:
        """Each failure that was followed by a restart."""
        return self._failures

    async def run(self) -> None:
        """Run until the actor stops. Cancelling this drops every connection, as a crash would.

        Raises:
            ActorError: A handler raised, and no restart is left.
            OSError: It cannot listen.
        """
        try:
            while error := await self._live():
                count = len(self._failures) + 1
                if not (self._make and may_restart(error, count, self._max_restarts)):
                    raise error
                self._failures.append(error)
                self.actor = self._make(self.id)
        finally:
            if isinstance(self.listen, socket.socket):
                self.listen.close()

    async def _live(self) -> ActorError | None:
        seed = None if self._seed is None else f"{self._seed} {self.id} {len(self._failures) + 1}"
        life = Life(self.actor, self.id, self._neighbors, seed, self._storage, self._scheduled)
        self._shell = Shell(self._site, life, None if self._threaded else Batch())
        try:
            await self._shell.run()
        except ActorError as error:
            return error
        return None

    # The methods below are for the node's own loop, while it runs.

    def stop(self) -> None:
        """Have the actor stop after the work that it already holds."""
        Node.post(self, self.actor.stop)

    def post(self, handler: Callable[[], object]) -> None:
        """Have `handler()` run as one of the actor's. It may be `async`."""
        if self._shell:
            self._shell.mailbox.post(self._shell.cell.call, (handler,))

    def set_cut(self, peer: int, cut: bool) -> None:
        """Close and refuse connections with `peer`, or allow them again."""
        (self._site.cut.add if cut else self._site.cut.discard)(peer)
        if cut and self._shell:
            self._shell.drop(peer)

    def pause(self) -> None:
        """Freeze, as SIGSTOP would, once the present handler has returned. Heartbeats stop too."""
        if self._shell:
            self._shell.set_paused(True)

    def resume(self) -> None:
        """Go on after `pause`."""
        if self._shell:
            self._shell.set_paused(False)

    def hang(self) -> None:
        """Behave as if a handler never returned: heartbeats go on, and nothing else does."""
        if self._shell:
            self._shell.cell.hang()
