"""Synchronous rounds: in each, an agent sends at most one message to each neighbour in reach.

If every member has the controller's clock, a round is one of its steps. Otherwise an agent
moves on when it has heard from all its neighbours, who then say something in every round, if
only that they have nothing to say. The leader starts the rounds, and they spread from it.
"""

import collections
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Protocol

from diht_actors.member.position import Position
from diht_transport import Message, PeerError


class Datagram(Message):
    epoch: int
    leader: int
    body: Message | None


class Stepper(Protocol):
    """A protocol that runs in rounds. One is made for each epoch, by `make_stepper`."""

    @property
    def holds(self) -> bool:
        """Without a clock, start no further round until `Rounds.advance` is called."""

    def offer(self, peers: Sequence[int]) -> Mapping[int, Message]:
        """What to send in this round, to some of those in reach."""

    def check(self, message: Message) -> None:
        """Raise PeerError unless `message` is fit to absorb."""

    def absorb(self, heard: Mapping[int, Message]) -> None:
        """End the round."""


class RoundEvents(Protocol):
    position: Position

    def send(self, peer: int, message: Message) -> None: ...
    def make_stepper(self) -> Stepper: ...
    def restart(self) -> None: ...
    def soon(self, work: Callable[[], object]) -> object: ...
    def blaming(self, peer: int) -> AbstractContextManager[None]: ...


class Rounds:
    def __init__(self, events: RoundEvents) -> None:
        self.count = 0  # over all epochs
        self.ended = False  # the run is decided, and no round starts again
        self._events = events
        self.reset()

    def reset(self) -> None:
        self.stepper: Stepper | None = None
        self.clocked = False
        self._inboxes: dict[int, collections.deque[Datagram]] = {}
        self._offered = False
        self._advancing = False

    def start(self, clocked: bool) -> Stepper:
        """Join the rounds, if not already in them. Without a clock, `advance` sets them going."""
        if self.stepper is None:
            self.clocked = clocked
            self._inboxes = {
                peer: collections.deque() for peer in sorted(self._events.position.peers)
            }
            self.stepper = self._events.make_stepper()
        return self.stepper

    def _wrap(self, body: Message | None) -> Datagram:
        return Datagram(self._events.position.epoch, self._events.position.leader, body)

    def _is_current(self, datagram: Datagram) -> bool:
        position = self._events.position
        same = datagram.epoch == position.epoch and datagram.leader == position.leader
        return same and position.settled and not self.ended

    # Under the clock.

    def offer(self, peers: Sequence[int]) -> dict[int, Datagram]:
        if self.stepper is None or not self.clocked:
            return {}
        self._offered = True
        return {peer: self._wrap(body) for peer, body in self.stepper.offer(peers).items()}

    def collect(self, datagrams: Mapping[int, Datagram]) -> None:
        heard = {}
        for peer, datagram in datagrams.items():
            if self._is_current(datagram) and datagram.body is not None:
                with self._events.blaming(peer):
                    self.start(clocked=True).check(datagram.body)
                    heard[peer] = datagram.body
        if self.stepper and self.clocked and (self._offered or heard):
            self._offered = False
            self.count += 1
            self.stepper.absorb(heard)

    # Without it.

    def receive(self, sender: int, datagram: Datagram) -> None:
        if not self._is_current(datagram):
            return
        stepper = self.start(clocked=False)
        if self.clocked or sender not in self._inboxes:
            self._events.restart()  # the two ends do not agree on who steps with whom
            return
        if len(self._inboxes[sender]) >= 2:
            raise PeerError("it runs more than a round ahead")
        if datagram.body is not None:
            stepper.check(datagram.body)
        self._inboxes[sender].append(datagram)
        self.advance()

    def advance(self) -> None:
        stepper, inboxes = self.stepper, self._inboxes
        if stepper is None or self.clocked or self._advancing:
            return
        self._advancing = True
        while self.stepper is stepper and (self._offered or not stepper.holds):
            if not self._offered:
                self._offered = True
                bodies = stepper.offer(list(inboxes))
                datagram = self._wrap(None)
                for peer in inboxes:
                    if datagram.body is not bodies.get(peer):  # a repeat is packed only once
                        datagram = self._wrap(bodies.get(peer))
                    self._events.send(peer, datagram)
            if not all(inboxes.values()):
                break
            arrived = {peer: inbox.popleft().body for peer, inbox in inboxes.items()}
            self._offered = False
            self.count += 1
            stepper.absorb({peer: body for peer, body in arrived.items() if body is not None})
            if not inboxes:
                self._events.soon(self.advance)  # a lone agent still has timers to serve
                break
        self._advancing = False
