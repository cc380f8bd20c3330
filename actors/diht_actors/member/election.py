"""Electing the lowest id and building its breadth-first tree, under any delays.

A *wave* is named by (epoch, leader). A later epoch beats an earlier, then a lower leader a
higher, and a beaten wave dies unanswered. Inside a wave, distances settle as in Bellman-Ford,
and acknowledgements tell the leader when they have (Dijkstra-Scholten). It then calls the roll
down the tree. An agent's parent is its lowest neighbour one hop nearer the leader, so the tree
does not depend on timing.

Any change of links that could matter starts a new epoch; that is how a dead leader is forgotten.
"""

from __future__ import annotations

import enum
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from diht_transport import Message, PeerError

if TYPE_CHECKING:
    from diht_actors.member.member import Member


class Explore(Message):
    epoch: int
    leader: int
    depth: int
    patient: bool  # the sender still waits for agents that have never started


class Echo(Message):
    epoch: int
    leader: int


class Call(Message):
    epoch: int
    leader: int


class Checkpoint(Message):
    """Work in progress. The new leader gets the one with the highest rank."""

    rank: int
    state: Message


class Roster(Message):
    """A subtree's answer to the call; empty from an agent that has another parent."""

    epoch: int
    leader: int
    members: bytes  # little-endian 64-bit ids
    height: int
    clocked: bool  # all of them
    baton: Checkpoint | None


class Probe(Message):
    """Sent on a link that has come back: if both ends are in one tree, nothing need change."""

    epoch: int
    leader: int


ELECTION = (Explore, Echo, Call, Checkpoint, Roster, Probe)


@dataclass(frozen=True)
class Membership:
    """What a leader knows when its election is over."""

    members: tuple[int, ...]
    height: int
    clocked: bool
    baton: Checkpoint | None


class Phase(enum.Enum):
    DORMANT = enum.auto()
    EXPLORING = enum.auto()
    CALLING = enum.auto()
    SETTLED = enum.auto()


class Election:
    def __init__(self, member: Member) -> None:
        self.awaited: set[int] = set()  # neighbours that have never connected
        self.patient = True
        self._member = member
        self._reset(1, 0)

    def _reset(self, epoch: int, leader: int) -> None:
        self.epoch, self.leader, self.depth = epoch, leader, 0
        self.phase = Phase.DORMANT
        self.parent: int | None = None
        self.children: list[int] = []
        self.peers: set[int] = set()  # the neighbours that take part in this wave
        self._depths: dict[int, int] = {}
        self._owing: dict[int, int] = {}
        self._engager: int | None = None
        self._called: set[int] = set()
        self._rosters: list[Roster] = []

    @property
    def settled(self) -> bool:
        return self.phase is Phase.SETTLED

    def start(self, neighbors: list[int]) -> None:
        self.awaited = set(neighbors)
        self.leader = self._member.id
        # An agent with a lower neighbour cannot win, so it saves the traffic of trying.
        if all(peer > self._member.id for peer in neighbors):
            self._join(1, self._member.id, 0, None)

    def restart(self, beyond: int = 0) -> None:
        self._join(max(self.epoch, beyond) + 1, self._member.id, 0, None)

    def lose_patience(self, beyond: int = 0) -> None:
        """Stop waiting for agents that have not started, and tell the others so."""
        if self.patient:
            self.patient = False
            self.restart(beyond)

    def link_up(self, peer: int) -> None:
        if peer in self.awaited:
            self.awaited.remove(peer)
            if self.phase is Phase.EXPLORING:
                self.peers.add(peer)
                self._announce([peer])
        elif self.settled:
            self._member.links.send(peer, Probe(self.epoch, self.leader))
        else:
            self.restart()

    def link_down(self, peer: int) -> None:
        self.peers.discard(peer)
        if not self.settled or peer == self.parent or peer in self.children:
            self.restart()

    def receive(self, sender: int, message: Explore | Echo | Call | Roster | Probe) -> None:
        if not self._member.knows([message.leader]):
            raise PeerError(f"a wave led by {message.leader}, who is not in this network")
        current = self._is_current(message)
        if isinstance(message, Explore):
            self._explored(sender, message, current)
        elif isinstance(message, Probe):
            if not (current and self.settled):
                self.patient = False
                self.restart(message.epoch)
        elif not current:
            pass
        elif isinstance(message, Echo):
            if not self._owing.get(sender):
                raise PeerError("an echo of nothing")
            self._owing[sender] -= 1
            if not self._owing[sender]:
                del self._owing[sender]
            self._check_quiet()
        elif isinstance(message, Call):
            self._answer_call(sender)
        else:
            self._enrol(sender, message)

    def _is_current(self, message: Explore | Echo | Call | Roster | Probe) -> bool:
        same = message.epoch == self.epoch and message.leader == self.leader
        return same and self.phase is not Phase.DORMANT

    def _join(self, epoch: int, leader: int, depth: int, engager: int | None) -> None:
        self._reset(epoch, leader)
        self.phase, self.depth, self._engager = Phase.EXPLORING, depth, engager
        if engager is not None:
            self._depths[engager] = depth - 1
        if not self.patient:
            self.awaited.clear()
        self.peers = set(self._member.links.live)
        self._member.wave_changed()
        self._announce(sorted(self.peers))
        self._check_quiet()

    def _announce(self, peers: list[int]) -> None:
        explore = Explore(self.epoch, self.leader, self.depth, self.patient)
        for peer in peers:
            self._owing[peer] = self._owing.get(peer, 0) + 1
            self._member.links.send(peer, explore)

    def _explored(self, sender: int, explore: Explore, current: bool) -> None:
        own = self._member.id
        if not 0 <= explore.depth < len(self._member.everyone):
            raise PeerError(f"a depth of {explore.depth}")
        better = (explore.epoch, -explore.leader) > (self.epoch, -self.leader)
        if better and explore.epoch == self.epoch and self.phase.value > Phase.EXPLORING.value:
            self.restart()  # an epoch has one tree
        elif better:
            self.patient &= explore.patient
            if explore.leader < own:
                self._join(explore.epoch, explore.leader, explore.depth + 1, sender)
            elif explore.leader > own:
                self._join(explore.epoch, own, 0, None)
            else:
                self.restart(explore.epoch)  # a wave from this agent's former life
        elif self.patient and not explore.patient:
            self.lose_patience()
        elif current and self.phase is Phase.EXPLORING:
            self._depths[sender] = explore.depth
            closer = explore.depth + 1 < self.depth
            if closer and self._engager is None:
                self._engager = sender
            else:
                self._member.links.send(sender, Echo(self.epoch, self.leader))
            if closer:
                self.depth = explore.depth + 1
                self._announce(sorted(self.peers))
        elif current:
            self.restart()  # the sender is a newcomer to a wave that is already over

    def _check_quiet(self) -> None:
        if self._owing or self.awaited or self.phase is not Phase.EXPLORING:
            return
        if self._engager is not None:
            self._member.links.send(self._engager, Echo(self.epoch, self.leader))
            self._engager = None
        elif self.leader == self._member.id:
            self._call_roll()

    def _answer_call(self, sender: int) -> None:
        nearer = [peer for peer, depth in self._depths.items() if depth == self.depth - 1]
        if sender not in nearer:
            raise PeerError("a call from an agent that is no nearer the leader")
        if sender == min(nearer) and self.phase is Phase.EXPLORING:
            self.parent = sender
            self._call_roll()
        else:
            self._member.links.send(sender, Roster(self.epoch, self.leader, b"", 0, True, None))

    def _call_roll(self) -> None:
        self.phase, self.patient = Phase.CALLING, False
        self.awaited.clear()
        self._called = {peer for peer, depth in self._depths.items() if depth == self.depth + 1}
        for peer in sorted(self._called):
            self._member.links.send(peer, Call(self.epoch, self.leader))
        self._check_roll()

    def _enrol(self, sender: int, roster: Roster) -> None:
        if sender not in self._called or len(roster.members) % 8:
            raise PeerError("a roster that was not called for")
        ids = np.frombuffer(roster.members, "<i8").tolist()
        if not self._member.knows(ids) or not 0 <= roster.height <= len(ids):
            raise PeerError("a roster of agents that are not in this network")
        if roster.baton:
            self._member.check_baton(roster.baton)
        self._called.remove(sender)
        if ids:
            self.children.append(sender)
            self._rosters.append(roster)
        self._check_roll()

    def _check_roll(self) -> None:
        if self._called:
            return
        member, rosters = self._member, self._rosters
        self.phase, self._rosters = Phase.SETTLED, []
        self.children.sort()
        packed = member.id.to_bytes(8, "little") + b"".join(roster.members for roster in rosters)
        height = max((roster.height + 1 for roster in rosters), default=0)
        clocked = member.links.clocked and all(roster.clocked for roster in rosters)
        batons = filter(None, [member.baton(), *(roster.baton for roster in rosters)])
        baton = max(batons, key=lambda baton: baton.rank, default=None)
        member.on_settled()
        if self.parent is not None:
            roster = Roster(self.epoch, self.leader, packed, height, clocked, baton)
            member.links.send(self.parent, roster)
            return
        members = tuple(sorted(np.frombuffer(packed, "<i8").tolist()))
        if len(set(members)) < len(members):
            self.restart()  # an agent restarted and joined twice
        else:
            member.elected(Membership(members, height, clocked, baton))
