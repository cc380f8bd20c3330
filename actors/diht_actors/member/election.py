"""Electing the lowest id and building its tree of shortest paths, under any delays.

A *wave* is named by (epoch, leader). A later epoch beats an earlier, then a leader that has not
kept failing beats one that has, then a lower id a higher; a beaten wave dies unanswered. Inside
a wave, distances settle as in Bellman-Ford, and acknowledgements tell the leader when they have
(Dijkstra-Scholten). It then calls the roll down the tree. An agent's parent is its lowest
neighbour on a shortest path, so the tree does not depend on timing. Where all links weigh the
same, it is the breadth-first tree.

A wave waits for every link that it uses, so it leaves out those that both ends hold *spare*. If
the roll shows a spare link to an agent that was not reached, the next wave uses it as a *bridge*.

Any change of links that could matter starts a new epoch; that is how a dead leader is forgotten.
"""

import enum
from collections.abc import Iterable, Set
from typing import Protocol

from diht_actors.counts import check_counts
from diht_actors.member.position import Position
from diht_actors.member.waves import (
    Call,
    Caution,
    Checkpoint,
    Echo,
    Entry,
    Explore,
    Membership,
    Probe,
    Roster,
    Spare,
    merge,
)
from diht_transport import Message, PeerError

HEAVIEST = 1 << 16  # no link weighs more
MISJUDGED = 3  # a link that turns out this many times heavier than it seemed starts a new epoch
_NO_CAUTION = Caution(0, False, ())


class Phase(enum.Enum):
    DORMANT = enum.auto()
    EXPLORING = enum.auto()
    CALLING = enum.auto()
    SETTLED = enum.auto()


class ElectionEvents(Protocol):
    usable: set[int]  # the neighbours in reach

    @property
    def clocked(self) -> bool: ...
    @property
    def failures(self) -> int: ...
    def called(self, call: Call) -> int:
        """How often its leader is known to have failed."""

    def remind(self, failures: int) -> None: ...
    def trips(self) -> tuple[int, ...]: ...
    def weight(self, peer: int) -> int: ...
    def is_spare(self, peer: int) -> bool: ...
    def send(self, peer: int, message: Message) -> None: ...
    def card(self, fresh: bool) -> Message | None: ...
    def checkpoint(self) -> Checkpoint | None: ...
    def check_roster(self, roster: Roster) -> None: ...
    def wave_changed(self, position: Position) -> None: ...
    def settled(self, position: Position) -> None: ...
    def elected(self, membership: Membership) -> None: ...


class Election:
    def __init__(self, events: ElectionEvents, everyone: Set[int]) -> None:
        self.awaited: set[int] = set()  # neighbours that have never connected
        self.patient = True
        self.uneven = False
        self.life = 0  # this agent's own, for its calls
        self._events, self._everyone = events, everyone
        self._id = 0
        self._bridges: set[int] = set()  # spare links that have been needed
        self._fresh = True
        self._reset(1, 0, _NO_CAUTION)

    def _reset(self, epoch: int, leader: int, caution: Caution) -> None:
        self.epoch, self.leader, self.depth = epoch, leader, 0
        self.phase = Phase.DORMANT
        self._caution = caution
        self._parent: int | None = None
        self._children: list[int] = []
        self._members: tuple[int, ...] = ()
        self._weights: dict[int, int] = {}  # of the links that this wave uses
        self._depths: dict[int, int] = {}
        self._owing: dict[int, int] = {}
        self._engager: int | None = None
        self.trips: tuple[int, ...] = ()  # at the leader: the roster's, if all are clocked
        self._call = Call(epoch, leader, self._fresh, self.life)
        self._called: set[int] = set()
        self._rosters: list[Roster] = []
        self.branches: dict[int, list[int]] = {}  # each child, and the agents below it

    @property
    def settled(self) -> bool:
        return self.phase is Phase.SETTLED

    @property
    def used(self) -> Set[int]:
        """The neighbours that have been sent this wave."""
        return self._weights.keys()

    @property
    def name(self) -> tuple[int, int, int]:
        """Once settled: the epoch, its leader, and the leader's life."""
        return self.epoch, self.leader, self._call.life

    def start(self, id: int, neighbors: list[int]) -> None:
        self.awaited = set(neighbors)
        self._id = self.leader = id
        # An agent with a lower neighbour cannot win, so it saves the traffic of trying.
        if all(peer > id for peer in neighbors):
            self._lead(1)

    def restart(self, beyond: int = 0) -> None:
        self._lead(max(self.epoch, beyond) + 1)

    def lose_patience(self) -> None:
        """Stop waiting for agents that have not started, and tell the others so."""
        if self.patient:
            self.patient = False
            self.restart()

    def link_up(self, peer: int) -> None:
        if peer in self.awaited:
            self.awaited.remove(peer)
            if self.phase is Phase.EXPLORING:
                self._use(peer)
                self._announce([peer])
        elif self.settled:
            self._events.send(peer, Probe(self.epoch, self.leader))
        elif not self._is_unused(peer):
            self.restart()

    def link_down(self, peer: int) -> None:
        self._bridges.discard(peer)
        if peer in self._relied_on() or self.phase is Phase.DORMANT:
            self.restart()
        elif self._weights.pop(peer, 0):
            self._publish()

    def review(self) -> None:
        """Begin again if this wave was built on what has turned out to be wrong."""
        events = self._events
        worse = [p for p in self._relied_on() if events.weight(p) > MISJUDGED * self._weights[p]]
        self._bridges.difference_update(worse)
        if worse or (self.leader == self._id and events.failures > self._caution.failures):
            self.restart()

    def _relied_on(self) -> Iterable[int]:
        if not self.settled:
            return self._weights
        return self._children if self._parent is None else [self._parent, *self._children]

    def _is_unused(self, peer: int) -> bool:
        wanted = peer in self._weights or peer in self._bridges
        return not wanted and self._events.is_spare(peer)

    def receive(self, sender: int, message: Explore | Echo | Call | Roster | Probe) -> None:
        if message.leader not in self._everyone:
            raise PeerError(f"a wave led by {message.leader}, who is not in this network")
        check_counts(*(abs(n) for n in vars(message).values() if type(n) is int))
        current = self._is_current(message)
        if isinstance(message, Explore):
            self._explored(sender, message, current)
        elif isinstance(message, Probe):
            self._probed(sender, message, current)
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
            self._answer_call(sender, message)
        else:
            self._enrol(sender, message)

    def _is_current(self, message: Explore | Echo | Call | Roster | Probe) -> bool:
        same = message.epoch == self.epoch and message.leader == self.leader
        return same and self.phase is not Phase.DORMANT

    def _probed(self, sender: int, probe: Probe, current: bool) -> None:
        if current and self.settled:
            return
        # On a spare link it may be long out of date, and the roll will show what that link offers.
        news = probe.epoch > self.epoch or (probe.epoch == self.epoch and self.settled)
        if news or not self._is_unused(sender):
            self.patient = False
            self.restart(probe.epoch)

    def _lead(self, epoch: int, via: int | None = None, bridge: tuple[int, ...] = ()) -> None:
        self._join(epoch, self._id, Caution(self._events.failures, False, bridge), via)

    def _join(
        self, epoch: int, leader: int, caution: Caution, via: int | None, depth: int | None = None
    ) -> None:
        """`via` is a neighbour that uses its link, and `depth` its own if it is in this wave."""
        self._reset(epoch, leader, caution)
        self.phase = Phase.EXPLORING
        if not self.patient:
            self.awaited.clear()
        if self._id in caution.bridge:
            self._bridges.update(caution.bridge)
        for peer in sorted(self._events.usable):
            if peer == via or not self._is_unused(peer):
                self._use(peer)
        if via is not None and depth is not None:
            self.depth, self._engager, self._depths[via] = depth + self._weights[via], via, depth
        self._events.wave_changed(Position(self._id, epoch, leader))
        self._announce(sorted(self._weights))
        self._check_quiet()

    def _use(self, peer: int) -> None:
        self._weights[peer] = self._events.weight(peer)

    def _announce(self, peers: list[int]) -> None:
        caution = Caution(self._caution.failures, self.uneven, self._caution.bridge)
        usual = caution == _NO_CAUTION
        explore = Explore(
            self.epoch, self.leader, self.depth, self.patient, None if usual else caution
        )
        for peer in peers:
            self._owing[peer] = self._owing.get(peer, 0) + 1
            self._events.send(peer, explore)

    def _explored(self, sender: int, explore: Explore, current: bool) -> None:
        caution = explore.caution or _NO_CAUTION
        if not 0 <= explore.depth < HEAVIEST * len(self._everyone):
            raise PeerError(f"a depth of {explore.depth}")
        if caution.failures < 0 or len(caution.bridge) not in (0, 2):
            raise PeerError("a wave that no agent can have begun")
        reweigh, self.uneven = caution.uneven > self.uneven, self.uneven or caution.uneven
        theirs, own = (caution.failures, explore.leader), (self._events.failures, self._id)
        ahead = theirs < (self._caution.failures, self.leader) and not current
        if explore.epoch == self.epoch and ahead and self.phase.value > Phase.EXPLORING.value:
            self._lead(self.epoch + 1, sender)  # an epoch has one tree
        elif explore.epoch > self.epoch or (explore.epoch == self.epoch and ahead):
            self.patient &= explore.patient
            if explore.leader == self._id:
                self._lead(explore.epoch + 1, sender)  # a wave from this agent's former life
            elif theirs < own:
                self._join(explore.epoch, explore.leader, caution, sender, explore.depth)
            else:
                self._lead(explore.epoch, sender)
        elif self.patient and not explore.patient:
            self.lose_patience()
        elif reweigh or (current and self.phase is not Phase.EXPLORING):
            self.restart()  # in the second case, the sender is new to a wave that is over
        elif current:
            self._relax(sender, explore.depth)

    def _relax(self, sender: int, depth: int) -> None:
        if new := sender not in self._weights:
            self._use(sender)
        self._depths[sender] = depth
        closer = depth + self._weights[sender] < self.depth
        if (closer or new) and self._engager is None and self.leader != self._id:
            self._engager = sender
        else:
            self._events.send(sender, Echo(self.epoch, self.leader))
        if closer:
            self.depth = depth + self._weights[sender]
            self._announce(sorted(self._weights))
        elif new:
            self._announce([sender])

    def _check_quiet(self) -> None:
        if self._owing or self.awaited or self.phase is not Phase.EXPLORING:
            return
        if self._engager is not None:
            self._events.send(self._engager, Echo(self.epoch, self.leader))
            self._engager = None
        elif self.leader == self._id:
            self._call_roll()

    def _answer_call(self, sender: int, call: Call) -> None:
        depths, weights = self._depths, self._weights
        if depths.get(sender, self.depth) >= self.depth:
            raise PeerError("a call from an agent that is no nearer the leader")
        if self.phase is Phase.EXPLORING and sender == min(
            depths, key=lambda peer: (depths[peer] + weights[peer], peer)
        ):
            self._parent, self._call = sender, call
            self._call_roll()
        else:
            self._events.send(sender, Roster(self.epoch, self.leader))

    def _call_roll(self) -> None:
        self.phase, self.patient = Phase.CALLING, False
        self.awaited.clear()
        self._called = {peer for peer, depth in self._depths.items() if depth > self.depth}
        for peer in sorted(self._called):
            self._events.send(peer, self._call)
        self._check_roll()

    def _enrol(self, sender: int, roster: Roster) -> None:
        if sender not in self._called:
            raise PeerError("a roster that was not called for")
        named = [entry.id for entry in roster.entries]
        named += [end for spare in roster.spares for end in (spare.agent, spare.peer)]
        if not self._everyone >= set(named) or len(roster.entries) > len(self._everyone):
            raise PeerError("a roster of agents that are not in this network")
        self._events.check_roster(roster)
        self._called.remove(sender)
        if roster.entries:
            self._children.append(sender)
            self._rosters.append(roster)
            self.branches[sender] = [entry.id for entry in roster.entries]
        self._check_roll()

    def _check_roll(self) -> None:
        if self._called:
            return
        events, id = self._events, self._id
        unused = sorted(events.usable - self._weights.keys())
        spares = tuple(Spare(events.weight(peer), id, peer) for peer in unused)
        entry = Entry(id, events.card(self._call.fresh))
        state = events.clocked, events.checkpoint(), spares, events.trips()
        own = Roster(self.epoch, self.leader, (entry,), *state, events.called(self._call))
        roster, self._rosters = merge(own, self._rosters), []
        self.phase = Phase.SETTLED
        # The next wave need not wait for a bridge that this tree does without.
        self._bridges.intersection_update(self._relied_on())
        if self._parent is not None:
            self._fresh = True
            self._publish()
            events.send(self._parent, roster)
            return
        cards = {one.id: one.card for one in sorted(roster.entries, key=lambda one: one.id)}
        events.remind(roster.failures)
        if len(cards) < len(roster.entries):
            self.restart()  # an agent restarted and joined twice
        elif events.failures > self._caution.failures:
            self.restart()  # its neighbours had restarted too, and could not tell it
        elif roster.spares:
            best = min(roster.spares, key=lambda spare: spare.weight)
            self._lead(self.epoch + 1, bridge=(best.agent, best.peer))
        else:
            self._members, self._fresh = tuple(cards), len(cards) == 1
            self.trips = roster.trips if roster.clocked else ()
            self._publish()
            events.elected(Membership(cards, roster.clocked, roster.checkpoint))

    def _publish(self) -> None:
        tree = self._parent, tuple(sorted(self._children)), frozenset(self._weights), self._members
        self._events.settled(Position(self._id, self.epoch, self.leader, True, *tree))
