"""The messages of an election, and what its winner learns."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

from diht_transport import Message


class Caution(Message):
    """What a wave adds where the network has given trouble."""

    failures: int  # of its leader, where they count against it
    uneven: bool  # links are weighed by how often they are up
    bridge: tuple[int, ...]  # the ends of a spare link that this wave must use


class Explore(Message):
    epoch: int
    leader: int
    depth: int  # the weight of the sender's path to the leader
    patient: bool  # the sender still waits for agents that have never started
    caution: Caution | None = None


class Echo(Message):
    epoch: int
    leader: int


class Call(Message):
    epoch: int
    leader: int
    fresh: bool  # this leader did not lead the epoch before
    life: int = 0  # drawn as it starts, since a leader that restarts counts its epochs anew


class Checkpoint(Message):
    """Work in progress. The new leader gets the one with the highest rank."""

    rank: int
    state: Message


class Entry(Message):
    id: int
    card: Message | None  # what this member has to tell the leader


class Spare(Message):
    """A link that is in reach, but was left out of the wave."""

    weight: int
    agent: int
    peer: int


class Roster(Message):
    """A subtree's answer to the call; empty from an agent that has another parent."""

    epoch: int
    leader: int
    entries: tuple[Entry, ...] = ()
    clocked: bool = True  # all of them
    checkpoint: Checkpoint | None = None
    spares: tuple[Spare, ...] = ()  # the best to each agent outside the subtree
    trips: tuple[int, ...] = ()  # the longest of the members' `Routes.trips`, in each phase
    failures: int = 0  # of the leader, as far as these members remember


class Probe(Message):
    """The sender's wave. If both ends of a link that has come back are in it, nothing changes."""

    epoch: int
    leader: int


ELECTION = (Explore, Echo, Call, Roster, Probe)


@dataclass(frozen=True)
class Membership:
    """What a leader knows when its election is over."""

    cards: Mapping[int, Message | None]  # by member, ascending
    clocked: bool
    checkpoint: Checkpoint | None

    @property
    def members(self) -> tuple[int, ...]:
        return tuple(self.cards)


def merge(own: Roster, others: list[Roster]) -> Roster:
    """The roster of a subtree, from those of its root and its branches."""
    rosters = [own, *others]
    entries = tuple(entry for roster in rosters for entry in roster.entries)
    held = filter(None, [roster.checkpoint for roster in rosters])
    checkpoint = max(held, key=lambda one: one.rank, default=None)
    spares = [spare for roster in rosters for spare in roster.spares]
    if spares:
        inside = {entry.id for entry in entries}
        spares.sort(key=lambda spare: (spare.weight, spare.agent, spare.peer), reverse=True)
        spares = list({spare.peer: spare for spare in spares if spare.peer not in inside}.values())
    clocked = all(roster.clocked for roster in rosters)
    trips = tuple(map(max, itertools.zip_longest(*(one.trips for one in rosters), fillvalue=0)))
    failures = max(roster.failures for roster in rosters)
    return Roster(
        own.epoch, own.leader, entries, clocked, checkpoint, tuple(spares), trips, failures
    )
