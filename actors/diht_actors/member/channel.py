"""The reliable, ordered channel to one neighbour, over a link that comes and goes.

Messages wait for their link. A direction that stays down beyond the agent's patience is
*stale*. If only one direction is stale, its messages go round through other agents, as a
Detour, and are acknowledged on the direction that works. If nothing gets through, the link is
*parked*: the protocols above treat it as gone until it returns. Nothing is dropped meanwhile.
"""

from diht_actors.connection import Connection
from diht_transport import Message, PeerError

BACKLOG_LIMIT = 4096


class Bundle(Message):
    """The one frame that crosses a link that is up, in one direction, in one step."""

    step: int
    messages: tuple[Message, ...]  # the channel's, in order
    extras: tuple[Message, ...]  # for this step alone: a datagram, a receipt, detours


class Detour(Message):
    """All of a channel's unacknowledged messages. A later one replaces an earlier."""

    source: int
    target: int
    session: int
    step: int
    first: int  # how many messages came before these
    messages: tuple[Message, ...]


class Receipt(Message):
    count: int
    hearing: bool  # whether detours still arrive


class Channel:
    def __init__(self, own: int, connection: Connection, step: int) -> None:
        self.connection = connection
        self.peer = connection.peer
        self.free = False  # outside the clock: always up
        self.parked = False
        self.outbox: list[Message] = []
        self.sent = 0  # messages before outbox[0]
        self.received = 0
        self.bundle: Bundle | None = None  # held until the step ends
        self.relays: dict[tuple[int, int], Detour] = {}  # others' detours, to pass on
        self._own = own
        self._detoured = 0  # how much of the outbox may have arrived already
        self.refresh(step)

    def refresh(self, step: int) -> None:
        self.last_out = self.last_in = self._heard = self._last_detour = step
        self.counted_from, self.ups_out, self.ups_in = step, 0, 0  # steps in which it was up
        self.period = 0  # steps from each time that it came up to the next, if always the same
        self.stale_out = self.stale_in = False
        self._hearing = self._heard_by_peer = True

    def come_up(self, step: int) -> None:
        """The direction toward the peer is up in this step."""
        gap, self.last_out = step - self.last_out, step
        self.period = gap if self.ups_out == 1 or gap == self.period else 0
        self.ups_out += 1

    def review(self, step: int, patience: int) -> bool:
        """Whether messages can be expected to get through, in both directions."""
        self.stale_in = step - self.last_in > patience
        self.stale_out = step - self.last_out > patience or not self._heard_by_peer
        self._hearing = step - max(self._heard, self.last_in) <= 4 * patience
        return not (self.stale_in and self.stale_out) and self._hearing and self._heard_by_peer

    def take(self, step: int) -> tuple[Message, ...]:
        """Empty the outbox for direct delivery."""
        self.last_out, self._heard_by_peer = step, True
        if not self.outbox:
            return ()
        messages = (self._pack(step),) if self._detoured else tuple(self.outbox)
        self.sent += len(self.outbox)
        self.outbox, self._detoured = [], 0
        return messages

    def extras(self) -> list[Message]:
        extras: list[Message] = []
        if self.relays:
            extras.extend(self.relays.values())
            self.relays = {}
        if self.stale_in or self._heard > self.last_in:
            extras.append(Receipt(self.received, self._hearing))
        return extras

    def detour(self, step: int, patience: int) -> Detour | None:
        """A new detour, if there is news or the peer is due a sign of life."""
        if not self.stale_out or self.stale_in:
            return None
        if len(self.outbox) == self._detoured and step - self._last_detour < patience:
            return None
        self._last_detour, self._detoured = step, len(self.outbox)
        return self._pack(step)

    def _pack(self, step: int) -> Detour:
        session = self.connection.session
        return Detour(self._own, self.peer, session, step, self.sent, tuple(self.outbox))

    def unpack(self, detour: Detour, step: int) -> tuple[Message, ...]:
        """The messages in `detour` that have not arrived before."""
        if detour.session != self.connection.session or not 0 <= detour.first <= self.received:
            return ()
        self._heard = step
        return detour.messages[self.received - detour.first :]

    def acknowledge(self, receipt: Receipt) -> None:
        count = max(0, receipt.count - self.sent)
        if count > self._detoured:
            raise PeerError("a receipt for messages that were never sent")
        del self.outbox[:count]
        self.sent += count
        self._detoured -= count
        self._heard_by_peer = receipt.hearing
