"""Ending a run, so that every agent learns the outcome and none waits for ever.

No protocol can make everyone certain of the end on links that lose messages. An agent adopts
any decision that it hears, passes it on, and lingers until its neighbours have said that they
have it too. After `partition_timeout` it stays only for those to whom it is still on its way.
"""

import enum
import math
from collections.abc import Callable, Mapping, Set
from typing import Protocol

from diht_actors.connection import LONGEST_PAUSE
from diht_actors.member.channel import Channel
from diht_actors.member.position import Position
from diht_transport import Message, PeerError


class Scope(enum.IntEnum):
    FLOOD = 0  # to every neighbour
    ABRIDGED = 1  # down the tree, leaving out what the last question already said
    LOCAL = 2  # down the tree and no further: it does not hold for anyone else


class Decision(Message):
    scope: int
    epoch: int
    round: int
    outcome: Message


class Bye(Message):
    """The sender has the decision."""


class EndingEvents(Protocol):
    position: Position
    channels: Mapping[int, Channel]
    dropped: set[int]  # neighbours whose links are switched off

    @property
    def now(self) -> float: ...
    @property
    def clocked(self) -> bool: ...
    @property
    def round(self) -> int: ...
    def absent(self) -> tuple[Set[int], Set[int]]:
        """The neighbours that have no connection, and those that have never had one."""

    def is_spare(self, peer: int) -> bool: ...
    def send(self, peer: int, message: Message) -> None: ...
    def after(self, seconds: float, callback: Callable[[], object]) -> object: ...
    def abridge(self, outcome: Message) -> Message: ...
    def restore(self, outcome: Message, abridged: bool) -> Message: ...
    def decided(self, outcome: Message) -> None: ...
    def leave(self) -> None: ...


class Ending:
    def __init__(self, events: EndingEvents, partition_timeout: float) -> None:
        self.outcome: Message | None = None
        self.informed: set[int] = set()  # neighbours that need nothing more
        self._events, self._timeout = events, partition_timeout
        self._scope = Scope.FLOOD
        self._told: set[int] = set()
        self._gone: dict[int, float] = {}
        self._children: tuple[int, ...] = ()
        self._wanted: set[int] = set()
        self._progress: dict[int, int] = {}  # of each connection, when it was last looked at
        self._moving: set[int] = set()
        self._overdue = False

    @property
    def decided(self) -> bool:
        return self.outcome is not None

    def decide(
        self, outcome: Message, scope: Scope = Scope.FLOOD, linger: float = math.inf
    ) -> None:
        if self.decided:
            return
        events, position = self._events, self._events.position
        absent, unseen = events.absent()
        # Under the clock, links may be one-way: only flooding is sure to reach everyone.
        self._scope = Scope.FLOOD if scope is Scope.ABRIDGED and events.clocked else scope
        self.outcome, self._children = outcome, position.children
        self._gone.update(dict.fromkeys(unseen, math.inf))
        # After a restart, a neighbour may not have redialled yet, and would wait for us in vain.
        for peer in absent - self._gone.keys():
            self._gone[peer] = events.now + 2 * LONGEST_PAUSE - self._timeout
        self._wanted = set(self._children if scope is Scope.LOCAL else {*absent, *events.channels})
        self._wanted -= {
            peer
            for peer, channel in events.channels.items()
            if not channel.free and peer not in position.peers and events.is_spare(peer)
        }
        body = events.abridge(outcome) if self._scope is Scope.ABRIDGED else outcome
        decision = Decision(self._scope, position.epoch, events.round, body)
        for peer in sorted(events.channels):
            if peer in self.informed:
                events.send(peer, Bye())
            elif self._scope is Scope.FLOOD:
                self.tell(peer)
            elif peer in self._children:
                events.send(peer, decision)
            elif peer not in position.peers:
                self.tell(peer)
            elif self._scope is Scope.ABRIDGED:
                events.send(peer, Bye())
        events.decided(outcome)
        if linger < math.inf:
            events.after(min(linger, self._timeout), events.leave)
        else:
            self._watch()
        for since in self._gone.values():
            if 0 < (left := since + self._timeout - events.now) < math.inf:
                events.after(left + 0.001, self.check)
        self.check()

    def _watch(self) -> None:
        before, channels = self._progress, self._events.channels
        self._progress = {peer: channels[peer].connection.progress() for peer in channels}
        self._moving = {peer for peer in before if self._progress.get(peer, 0) > before[peer]}
        self._events.after(self._timeout, self._expire)

    def _expire(self) -> None:
        self._overdue = True
        self._watch()
        self.check()

    def tell(self, peer: int) -> None:
        """Give the whole decision, once, to a neighbour that seems to lack it."""
        if self.outcome is not None and self._scope is not Scope.LOCAL and peer not in self._told:
            self._told.add(peer)
            self._events.send(peer, Decision(Scope.FLOOD, 0, 0, self.outcome))

    def link_changed(self, peer: int, live: bool) -> None:
        self._moving.discard(peer)
        self._progress.pop(peer, None)
        if live:
            self._gone.pop(peer, None)
            self._told.discard(peer)
            self.informed.discard(peer)
            self.tell(peer)
        else:
            self._gone[peer] = self._events.now
            self.check()

    def receive(self, sender: int, message: Decision | Bye) -> None:
        events = self._events
        if isinstance(message, Bye):
            self.informed.add(sender)
        elif message.scope not in tuple(Scope):
            raise PeerError(f"a decision of scope {message.scope}")
        elif message.scope == Scope.FLOOD:
            outcome = events.restore(message.outcome, abridged=False)
            self.informed.add(sender)
            self.decide(outcome)
        elif self._follows(sender, message):
            outcome = events.restore(message.outcome, abridged=message.scope == Scope.ABRIDGED)
            self.informed.add(sender)
            self.decide(outcome, Scope(message.scope))
        elif self.decided:
            self.informed.add(sender)
        self.check()

    def _follows(self, sender: int, decision: Decision) -> bool:
        position = self._events.position
        here = position.epoch, self._events.round, position.parent
        return position.settled and here == (decision.epoch, decision.round, sender)

    def check(self) -> None:
        if self.decided and not any(map(self._needs_us, self._wanted)):
            self._events.leave()

    def _needs_us(self, peer: int) -> bool:
        events = self._events
        channel = events.channels.get(peer)
        informed = peer in self.informed or self._scope is Scope.LOCAL
        if self._overdue:
            # Under the clock, a link that does not come up is counted out in steps.
            stepping = channel is not None and not channel.free and not channel.parked
            if not (stepping or peer in self._moving):
                return False
        if channel is None:
            recent = events.now - self._gone.get(peer, -math.inf) < self._timeout
            return recent and not informed and peer not in events.dropped
        if channel.stale_out and (self._scope is not Scope.LOCAL or channel.parked):
            return not informed and peer in self._children and channel.parked
        return bool(channel.outbox) or not (informed or channel.stale_in)
