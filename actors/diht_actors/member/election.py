"""Electing the lowest id and building its breadth-first tree, under any delays.

A *wave* is named by (epoch, leader). A later epoch beats an earlier, then a lower leader a
higher, and a beaten wave dies unanswered. Inside a wave, distances settle as in Bellman-Ford,
and acknowledgements tell the leader when they have (Dijkstra-Scholten). It then calls the roll
down the tree. An agent's parent is its lowest neighbour one hop nearer the leader, so the tree
does not depend on timing.

Any change of links that could matter starts a new epoch; that is how a dead leader is forgotten.
"""

import enum
from collections.abc import Set
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from diht_actors.member.position import Position
from diht_transport import Message, PeerError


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
    checkpoint: Checkpoint | None


class Probe(Message):
    """Sent on a link that has come back: if both ends are in one tree, nothing need change."""

    epoch: int
    leader: int


ELECTION = (Explore, Echo, Call, Roster, Probe)


@dataclass(frozen=True)
class Membership:
    """What a leader knows when its election is over."""

    members: tuple[int, ...]
    height: int
    clocked: bool
    checkpoint: Checkpoint | None


class Phase(enum.Enum):
    DORMANT = enum.auto()
    EXPLORING = enum.auto()
    CALLING = enum.auto()
    SETTLED = enum.auto()


class ElectionEvents(Protocol):
    live: Set[int]  # the neighbours in reach

    @property
    def clocked(self) -> bool: ...
    def send(self, peer: int, message: Message) -> None: ...
    def checkpoint(self) -> Checkpoint | None: ...
    def check_checkpoint(self, checkpoint: Checkpoint) -> None: ...
    def wave_changed(self, position: Position) -> None: ...
    def settled(self, position: Position) -> None: ...
    def elected(self, membership: Membership) -> None: ...


class Election:
    def __init__(self, events: ElectionEvents, everyone: Set[int]) -> None:
        self.awaited: set[int] = set()  # neighbours that have never connected
        self.patient = True
        self._events, self._everyone = events, everyone
        self._id = 0
        self._reset(1, 0)

    def _reset(self, epoch: int, leader: int) -> None:
        self.epoch, self.leader, self.depth = epoch, leader, 0
        self.phase = Phase.DORMANT
        self._parent: int | None = None
        self._children: list[int] = []
        self._peers: set[int] = set()  # the neighbours that take part in this wave
        self._depths: dict[int, int] = {}
        self._owing: dict[int, int] = {}
        self._engager: int | None = None
        self._called: set[int] = set()
        self._rosters: list[Roster] = []
        self._members: tuple[int, ...] = ()

    @property
    def settled(self) -> bool:
        return self.phase is Phase.SETTLED

    def start(self, id: int, neighbors: list[int]) -> None:
        self.awaited = set(neighbors)
        self._id = self.leader = id
        # An agent with a lower neighbour cannot win, so it saves the traffic of trying.
        if all(peer > self._id for peer in neighbors):
            self._join(1, self._id, 0, None)

    def restart(self, beyond: int = 0) -> None:
        self._join(max(self.epoch, beyond) + 1, self._id, 0, None)

    def lose_patience(self, beyond: int = 0) -> None:
        """Stop waiting for agents that have not started, and tell the others so."""
        if self.patient:
            self.patient = False
            self.restart(beyond)

    def link_up(self, peer: int) -> None:
        if peer in self.awaited:
            self.awaited.remove(peer)
            if self.phase is Phase.EXPLORING:
                self._peers.add(peer)
                self._announce([peer])
        elif self.settled:
            self._events.send(peer, Probe(self.epoch, self.leader))
        else:
            self.restart()

    def link_down(self, peer: int) -> None:
        self._peers.discard(peer)
        if not self.settled or peer == self._parent or peer in self._children:
            self.restart()
        else:
            self._publish()

    def receive(self, sender: int, message: Explore | Echo | Call | Roster | Probe) -> None:
        if message.leader not in self._everyone:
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
        self._peers = set(self._events.live)
        self._events.wave_changed(Position(self._id, epoch, leader))
        self._announce(sorted(self._peers))
        self._check_quiet()

    def _announce(self, peers: list[int]) -> None:
        explore = Explore(self.epoch, self.leader, self.depth, self.patient)
        for peer in peers:
            self._owing[peer] = self._owing.get(peer, 0) + 1
            self._events.send(peer, explore)

    def _explored(self, sender: int, explore: Explore, current: bool) -> None:
        own = self._id
        if not 0 <= explore.depth < len(self._everyone):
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
                self._events.send(sender, Echo(self.epoch, self.leader))
            if closer:
                self.depth = explore.depth + 1
                self._announce(sorted(self._peers))
        elif current:
            self.restart()  # the sender is a newcomer to a wave that is already over

    def _check_quiet(self) -> None:
        if self._owing or self.awaited or self.phase is not Phase.EXPLORING:
            return
        if self._engager is not None:
            self._events.send(self._engager, Echo(self.epoch, self.leader))
            self._engager = None
        elif self.leader == self._id:
            self._call_roll()

    def _answer_call(self, sender: int) -> None:
        nearer = [peer for peer, depth in self._depths.items() if depth == self.depth - 1]
        if sender not in nearer:
            raise PeerError("a call from an agent that is no nearer the leader")
        if sender == min(nearer) and self.phase is Phase.EXPLORING:
            self._parent = sender
            self._call_roll()
        else:
            self._events.send(sender, Roster(self.epoch, self.leader, b"", 0, True, None))

    def _call_roll(self) -> None:
        self.phase, self.patient = Phase.CALLING, False
        self.awaited.clear()
        self._called = {peer for peer, depth in self._depths.items() if depth == self.depth + 1}
        for peer in sorted(self._called):
            self._events.send(peer, Call(self.epoch, self.leader))
        self._check_roll()

    def _enrol(self, sender: int, roster: Roster) -> None:
        if sender not in self._called or len(roster.members) % 8:
            raise PeerError("a roster that was not called for")
        ids = np.frombuffer(roster.members, "<i8").tolist()
        if not self._everyone >= set(ids) or not 0 <= roster.height <= len(ids):
            raise PeerError("a roster of agents that are not in this network")
        if roster.checkpoint:
            self._events.check_checkpoint(roster.checkpoint)
        self._called.remove(sender)
        if ids:
            self._children.append(sender)
            self._rosters.append(roster)
        self._check_roll()

    def _check_roll(self) -> None:
        if self._called:
            return
        events, rosters = self._events, self._rosters
        self.phase, self._rosters = Phase.SETTLED, []
        packed = self._id.to_bytes(8, "little") + b"".join(roster.members for roster in rosters)
        height = max((roster.height + 1 for roster in rosters), default=0)
        clocked = events.clocked and all(roster.clocked for roster in rosters)
        held = filter(None, [events.checkpoint(), *(roster.checkpoint for roster in rosters)])
        best = max(held, key=lambda checkpoint: checkpoint.rank, default=None)
        if self._parent is not None:
            self._publish()
            roster = Roster(self.epoch, self.leader, packed, height, clocked, best)
            events.send(self._parent, roster)
            return
        self._members = members = tuple(sorted(np.frombuffer(packed, "<i8").tolist()))
        if len(set(members)) < len(members):
            self.restart()  # an agent restarted and joined twice
        else:
            self._publish()
            events.elected(Membership(members, height, clocked, best))

    def _publish(self) -> None:
        tree = self._parent, tuple(sorted(self._children)), frozenset(self._peers), self._members
        self._events.settled(Position(self._id, self.epoch, self.leader, True, *tree))
