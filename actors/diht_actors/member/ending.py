"""Ending a run, so that every agent learns the outcome and none waits for ever.

No protocol can make everyone certain of the end on links that lose messages. An agent adopts
any decision that it hears, passes it on, and lingers until its neighbours have said that they
have it too, or for `partition_timeout` at most.
"""

from __future__ import annotations

import enum
import math
from typing import TYPE_CHECKING

from diht_actors.connection import LONGEST_PAUSE
from diht_actors.control.controller import CONTROLLER, Leave
from diht_transport import Message, PeerError

if TYPE_CHECKING:
    from diht_actors.member.member import Member


class Scope(enum.IntEnum):
    FLOOD = 0  # to every neighbour
    BRIEF = 1  # down the tree, leaving out what the last question already said
    LOCAL = 2  # down the tree and no further: it does not hold for anyone else


class Decision(Message):
    scope: int
    epoch: int
    round: int
    outcome: Message


class Bye(Message):
    """The sender has the decision."""


class Ending:
    def __init__(self, member: Member) -> None:
        self.outcome: Message | None = None
        self.informed: set[int] = set()  # neighbours that need nothing more
        self._member = member
        self._scope = Scope.FLOOD
        self._told: set[int] = set()
        self._gone: dict[int, float] = {}
        self._children: list[int] = []
        self._wanted: set[int] = set()

    @property
    def decided(self) -> bool:
        return self.outcome is not None

    def decide(
        self, outcome: Message, scope: Scope = Scope.FLOOD, linger: float = math.inf
    ) -> None:
        if self.decided:
            return
        member = self._member
        election, links = member.election, member.links
        # Under the clock, links may be one-way: only flooding is sure to reach everyone.
        self._scope = Scope.FLOOD if scope is Scope.BRIEF and links.clocked else scope
        self.outcome, self._children = outcome, election.children
        self._gone.update(dict.fromkeys(election.awaited, math.inf))
        # After a restart, a neighbour may not have redialled yet, and would wait for us in vain.
        for peer in set(member.peers).difference(links.channels, self._gone):
            self._gone[peer] = member.now + 2 * LONGEST_PAUSE - member.partition_timeout
        self._wanted = set(self._children if scope is Scope.LOCAL else member.peers)
        body = member.abridge(outcome) if self._scope is Scope.BRIEF else outcome
        decision = Decision(self._scope, election.epoch, member.tree.round, body)
        member.rounds.reset()
        for peer in sorted(links.channels):
            if peer in self.informed:
                links.send(peer, Bye())
            elif self._scope is Scope.FLOOD:
                self.tell(peer)
            elif peer in self._children:
                links.send(peer, decision)
            elif self._scope is Scope.BRIEF:
                links.send(peer, Bye())
        member.on_decision(outcome)
        member.after(min(linger, member.partition_timeout), self._leave)
        for since in self._gone.values():
            if 0 < (left := since + member.partition_timeout - member.now) < math.inf:
                member.after(left + 0.001, self.check)
        self.check()

    def tell(self, peer: int) -> None:
        """Give the whole decision, once, to a neighbour that seems to lack it."""
        if self.outcome is not None and self._scope is not Scope.LOCAL and peer not in self._told:
            self._told.add(peer)
            self._member.links.send(peer, Decision(Scope.FLOOD, 0, 0, self.outcome))

    def link_changed(self, peer: int, live: bool) -> None:
        if live:
            self._gone.pop(peer, None)
            self._told.discard(peer)
            self.informed.discard(peer)
            self.tell(peer)
        else:
            self._gone[peer] = self._member.now
            self.check()

    def receive(self, sender: int, message: Decision | Bye) -> None:
        member = self._member
        if isinstance(message, Bye):
            self.informed.add(sender)
        elif message.scope not in tuple(Scope):
            raise PeerError(f"a decision of scope {message.scope}")
        elif message.scope == Scope.FLOOD:
            outcome = member.restore(message.outcome, abridged=False)
            self.informed.add(sender)
            self.decide(outcome)
        elif self._follows(sender, message):
            outcome = member.restore(message.outcome, abridged=message.scope == Scope.BRIEF)
            self.informed.add(sender)
            self.decide(outcome, Scope(message.scope))
        elif self.decided:
            self.informed.add(sender)
        self.check()

    def _follows(self, sender: int, decision: Decision) -> bool:
        election = self._member.election
        here = election.epoch, self._member.tree.round, election.parent
        return election.settled and here == (decision.epoch, decision.round, sender)

    def check(self) -> None:
        if self.decided and not any(map(self._needs_us, self._wanted)):
            self._leave()

    def _needs_us(self, peer: int) -> bool:
        member = self._member
        channel = member.links.channels.get(peer)
        informed = peer in self.informed or self._scope is Scope.LOCAL
        if channel is None:
            recent = member.now - self._gone.get(peer, -math.inf) < member.partition_timeout
            return recent and not informed and peer not in member.dropped
        if channel.stale_out and (self._scope is not Scope.LOCAL or channel.parked):
            return not informed and peer in self._children and channel.parked
        return bool(channel.outbox) or not (informed or channel.stale_in)

    def _leave(self) -> None:
        member = self._member
        if CONTROLLER in member._cell.connections and not member._cell.stopping:
            member.tell(CONTROLLER, Leave())
        member.stop()
