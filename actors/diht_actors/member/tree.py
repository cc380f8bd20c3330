"""Broadcast and convergecast: a question goes down the tree, and one sum comes up.

Every message names its epoch and round, and every sum says how many agents are in it, so none
is counted twice and none is left out. An agent holds one running sum, however many children.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Protocol

from diht_actors.member.adder import Adder, Query, Share, Sum
from diht_actors.member.position import Position
from diht_actors.member.routes import Routes
from diht_transport import Message, PeerError

__all__ = ["Partial", "Query", "Share", "Timed", "Tree"]


class Partial(Message):
    epoch: int
    round: int
    contributors: int
    payload: Message  # the adder's


class Timed(Message):
    """A question whose sum takes the tree of this phase, and not the election's."""

    query: Query
    phase: int


class TreeEvents(Protocol):
    position: Position
    routes: Routes

    @property
    def clocked(self) -> bool: ...
    def next_phase(self) -> int | None: ...
    def send(self, peer: int, message: Message) -> None: ...
    def accept(self, question: Message) -> Message: ...
    def share(self, question: Message) -> Share | None: ...
    def restart(self) -> None: ...
    def soon(self, work: Callable[[], object]) -> object: ...
    def blaming(self, peer: int) -> AbstractContextManager[None]: ...


class Tree:
    """`size` is the number of agents in the whole network."""

    def __init__(self, events: TreeEvents, adder: Adder, size: int) -> None:
        self.adder = adder
        # Under the clock, questions then take whichever links come up first, and sums `Routes`.
        self.floods = False
        # What a neighbour is sent of a question; None for nothing. A child must get something.
        self.tailor: Callable[[Query, int], Query | None] | None = None
        self._events, self._size = events, size
        self.reset()

    def reset(self) -> None:
        self.round = 0
        self._query: Query | None = None
        self._phase: int | None = None
        self._parent: int | None = None  # for this sum
        self._sum: Sum | None = None
        self._contributors = 0
        self._pending: set[int] = set()
        self._early: dict[int, Partial] = {}
        self._then: Callable[[Share | None], object] | None = None

    def ask(self, question: Message, then: Callable[[Share | None], object]) -> None:
        """At the leader: call `then` with the sum, or None if it is not finite."""
        self._then = then
        tailored = self.tailor and not self.round  # it may follow the election's tree alone
        phase = self._events.next_phase() if self.floods and not tailored else None
        self._begin(Query(self._events.position.epoch, self.round + 1, question), None, phase)

    def queried(self, sender: int, query: Query, phase: int | None = None) -> None:
        position = self._events.position
        flooded = self.floods and sender in position.peers
        if query.epoch != position.epoch or not (flooded or sender == position.parent):
            return
        if flooded and query.round <= self.round:
            return
        if query.round != self.round + 1 or position.parent is None:
            raise PeerError(f"round {query.round} after round {self.round}")
        self._begin(query, sender, phase)

    def _begin(self, query: Query, sender: int | None, phase: int | None) -> None:
        events, position = self._events, self._events.position
        parent = position.parent if phase is None else events.routes.parent(phase)
        question = events.accept(query.question)
        self.round, self._query, self._sum, self._early = query.round, query, None, {}
        children = position.children if phase is None else events.routes.children(phase)
        self._phase, self._parent, self._pending = phase, parent, {position.id, *children}
        targets = position.children
        if self.floods and events.clocked:
            targets = tuple(sorted(position.peers - {sender}))
        elif sender != position.parent:  # the parent must have the question before the answer
            targets += tuple(filter(None, [position.parent]))
        for peer in targets:
            if own := self.tailor(query, peer) if self.tailor else query:
                events.send(peer, own if phase is None else Timed(own, phase))
        if (share := events.share(question)) is not None:
            self.contribute(share)

    def contribute(self, share: Share) -> None:
        """Add this agent's own answer; called later by a member whose `share` returned None."""
        assert self._query is not None
        self._sum, self._contributors = self.adder(self._query, share), 1
        early, self._early = self._early, {}
        self._settle(self._events.position.id, self._sum)
        for sender, partial in early.items():
            with self._events.blaming(sender):
                self.add(sender, partial)

    def add(self, sender: int, partial: Partial) -> None:
        if partial.epoch != self._events.position.epoch or partial.round != self.round:
            return
        if sender not in self._pending or sender in self._early:
            raise PeerError("a sum that was not asked for")
        if self._sum is None:
            self._early[sender] = partial
            return
        if not 0 < partial.contributors < self._size:
            raise PeerError(f"a sum over {partial.contributors} agents")
        self._sum.add(partial.payload)
        self._contributors += partial.contributors
        self._settle(sender, self._sum)

    def chosen(self, peer: int) -> None:
        """A neighbour has chosen its parents, and so may turn out to be no child."""
        if self._phase is None or peer not in self._pending:
            return
        if peer in self._events.routes.children(self._phase):
            pass
        elif self._sum is None:
            self._pending.remove(peer)
        else:
            self._settle(peer, self._sum)

    def _settle(self, agent: int, sum: Sum) -> None:
        self._pending.remove(agent)
        if self._pending:
            return
        events, position, self._sum = self._events, self._events.position, None
        if self._parent is not None:
            partial = Partial(position.epoch, self.round, self._contributors, sum.pack())
            events.send(self._parent, partial)
        elif self._contributors != len(position.members):
            events.restart()
        elif (then := self._then) and position.children:
            then(sum.open())
        elif then:
            events.soon(lambda: then(sum.open()))  # a lone agent would otherwise recurse for ever
