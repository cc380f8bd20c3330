"""What both runtimes give an actor for each peer, and how they keep watch over it.

Messages on one connection arrive in order or not at all. Nothing sent on one connection
arrives on the next, so an actor that restarts is never mistaken for its former self.
"""

import random
from collections.abc import Iterator

from diht_transport import Message

FAILURE_TIMEOUT = 3.0
TICKS = 6  # per failure timeout
LONGEST_PAUSE = 1.0  # between attempts to dial


class Connection:
    def __init__(self, peer: int, session: int, note: bytes) -> None:
        self.peer = peer
        self.session = session
        self.note = note
        self.fault = ""  # once it has ended: what the peer did to deserve that, if anything
        # A hushed connection carries no heartbeats, and may be silent unless it is awaited.
        self.hushed = False
        self.awaited = False
        self._sent = self._received = -1
        self._silence = 0

    def send(self, message: Message) -> None:
        raise NotImplementedError

    def tell(self, message: Message) -> None:
        """As `send`, for a message that may have been sent before and changed since."""
        self.send(message)

    def progress(self) -> int:
        """A count that rises while messages, or parts of one, get through in either direction.

        On a slow link it rises at least every third of the failure timeout.
        """
        return 0

    def close(self, fault: str = "") -> None:
        """End the connection at once. `fault` is what the peer did to deserve it."""
        raise NotImplementedError

    def beat(self) -> None:
        raise NotImplementedError

    def tick(self, sent: int, received: int, midway: bool = False) -> None:
        """Send a heartbeat if idle, and give up on a silent peer.

        Silence is counted in ticks, not seconds, so time for which this side itself was
        frozen is not held against the peer. `midway` through a long message, even a hushed
        connection answers, so that the sender can see its progress.
        """
        if sent == self._sent and (midway or not self.hushed):
            self.beat()
        excused = self.hushed and not self.awaited
        self._silence = 0 if excused or received != self._received else self._silence + 1
        self._sent, self._received = sent, received
        if self._silence >= TICKS:
            self.close("it has gone silent")


def dials(own: int, peer: int) -> bool:
    """Whether `own` is the first to dial: visitors (negative ids) are, else the higher id."""
    return own < 0 or 0 <= peer < own


def identity(id: int) -> str:
    """The name on a peer's certificate, and of its files."""
    return f"agent-{id}" if id > 0 else "controller" if id == 0 else "operator"


def backoff(rng: random.Random) -> Iterator[float]:
    """Seconds between attempts to dial: doubling, with jitter."""
    ceiling = 0.02
    while True:
        yield rng.uniform(ceiling / 2, ceiling)
        ceiling = min(2 * ceiling, LONGEST_PAUSE)
