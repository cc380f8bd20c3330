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
        # A hushed connection carries no heartbeats, and may be silent unless it is awaited.
        self.hushed = False
        self.awaited = False
        self._sent = self._received = -1
        self._silence = 0

    def send(self, message: Message) -> None:
        raise NotImplementedError

    def close(self, fault: str = "") -> None:
        """End the connection at once. `fault` is what the peer did to deserve it."""
        raise NotImplementedError

    def beat(self) -> None:
        raise NotImplementedError

    def tick(self, sent: int, received: int) -> None:
        """Send a heartbeat if idle, and give up on a silent peer.

        Silence is counted in ticks, not seconds, so time for which this side itself was
        frozen is not held against the peer.
        """
        if sent == self._sent and not self.hushed:
            self.beat()
        excused = self.hushed and not self.awaited
        self._silence = 0 if excused or received != self._received else self._silence + 1
        self._sent, self._received = sent, received
        if self._silence >= TICKS:
            self.close("it has gone silent")


def dials(own: int, peer: int) -> bool:
    """Whether `own` opens the connection: visitors (negative ids) do, else the higher id."""
    return own < 0 or 0 <= peer < own


def backoff(rng: random.Random) -> Iterator[float]:
    """Seconds between attempts to dial: doubling, with jitter."""
    ceiling = 0.02
    while True:
        yield rng.uniform(ceiling / 2, ceiling)
        ceiling = min(2 * ceiling, LONGEST_PAUSE)
