"""A member of a network that elects a leader, adds up answers and ends together.

This file only wires the parts: links, election, tree, rounds and ending.
"""

import contextlib
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from diht_actors.actor import Actor, Timer
from diht_actors.control.controller import CONTROL, CONTROLLER, Switch, Verdict
from diht_actors.member.channel import Bundle, Detour, Receipt
from diht_actors.member.consensus import Initiate, Mix
from diht_actors.member.election import (
    ELECTION,
    Call,
    Checkpoint,
    Echo,
    Election,
    Explore,
    Membership,
    Probe,
    Roster,
)
from diht_actors.member.ending import Bye, Decision, Ending
from diht_actors.member.links import Links, Mode
from diht_actors.member.rounds import Datagram, Rounds, Stepper
from diht_actors.member.tree import Partial, Query, Share, Tree
from diht_transport import Message, PeerError

START_TIMEOUT = 60.0
PARTITION_TIMEOUT = 10.0


class Member(Actor):
    """An actor that knows `everyone`'s ids, and talks to its neighbours only.

    Programs use `leader`, `epoch`, `parent`, `children`, `total` and `finish`, and override
    `on_elected`, `answer` and `on_decision`. The other names serve the diht package.
    """

    messages: ClassVar[tuple[type[Message], ...]] = (
        *CONTROL,
        *(Bundle, Detour, Receipt),
        *ELECTION,
        *(Query, Partial, Datagram, Initiate, Mix, Decision, Bye),
    )

    def __init__(
        self,
        everyone: Collection[int],
        *,
        start_timeout: float = START_TIMEOUT,
        partition_timeout: float = PARTITION_TIMEOUT,
    ) -> None:
        self.everyone = frozenset(everyone)
        if isinstance(everyone, Mapping):  # a graph, which may name an id as a neighbour only
            self.everyone = self.everyone.union(*everyone.values())
        self.start_timeout = start_timeout
        self.partition_timeout = partition_timeout
        self.mandate: Membership | None = None
        self.dropped: set[int] = set()  # neighbours whose links are switched off
        self.links = Links(self)
        self.election = Election(self)
        self.tree = Tree(self)
        self.rounds = Rounds(self)
        self.ending = Ending(self)
        self._waves = 0

    # For programs.

    @property
    def leader(self) -> int | None:
        """None during an election."""
        return self.election.leader if self.election.settled else None

    @property
    def epoch(self) -> int:
        return self.election.epoch

    @property
    def parent(self) -> int | None:
        return self.election.parent

    @property
    def children(self) -> tuple[int, ...]:
        return tuple(self.election.children)

    def total(self, question: Message, then: Callable[[NDArray[Any]], object]) -> None:
        """At the leader: add up every member's `answer`. A new epoch abandons the sum."""
        if self.mandate is None:
            raise RuntimeError("only the leader asks for totals, from on_elected on")

        def deliver(share: Share | None) -> None:
            if share is None:
                raise FloatingPointError(f"the answers to {question} add up to NaN or infinity")
            then(share.exact)

        self.tree.ask(question, deliver)

    def finish(self, outcome: Message) -> None:
        """End the run: every member gets `on_decision(outcome)`, then stops."""
        self.ending.decide(outcome)

    def on_elected(self, members: tuple[int, ...]) -> None:
        """This member leads `members`. Called again after every repair of the tree."""

    def answer(self, question: Message) -> ArrayLike:
        raise NotImplementedError

    def on_decision(self, outcome: Message) -> None:
        pass

    # For subclasses in diht, which check and shorten what travels.

    def elected(self, mandate: Membership) -> None:
        self.mandate = mandate
        self.on_elected(mandate.members)

    def on_settled(self) -> None:
        """This member knows its parent and children."""

    def accept(self, question: Message) -> Message:
        """Raise PeerError for a bad question, before it is passed on; else return it in full."""
        return question

    def share(self, question: Message) -> Share | None:
        answer = np.array(self.answer(question), ndmin=1)
        return Share(answer.astype(np.result_type(answer, np.float64)))

    def baton(self) -> Checkpoint | None:
        return None

    def check_baton(self, baton: Checkpoint) -> None:
        pass

    def abridge(self, outcome: Message) -> Message:
        return outcome

    def restore(self, outcome: Message, abridged: bool) -> Message:
        return outcome

    def make_stepper(self) -> Stepper:
        raise PeerError("a datagram, but this run has no rounds")

    def on_neighbor(self, sender: int, message: Message) -> None:
        """A message of the subclass's own, sent with `links.send`."""
        raise PeerError(f"an unexpected {type(message).__name__}")

    def on_visitor(self, message: Message) -> Message | None:
        if not isinstance(message, Switch):
            raise PeerError(f"an unexpected {type(message).__name__}")
        return Verdict("" if self._switch(message) else f"there is no link {message.a}-{message.b}")

    def soon(self, work: Callable[[], object], seconds: float = 0.0) -> Timer:
        """Like `after`, but dropped if the epoch or the run ends first."""
        wave = self._waves

        def attempt() -> None:
            if wave == self._waves and not self.ending.decided:
                work()

        return self.after(seconds, lambda: self.links.defer(attempt))

    # For the parts.

    @property
    def peers(self) -> list[int]:
        return [peer for peer in self.neighbors if peer != CONTROLLER]

    def knows(self, ids: Iterable[int]) -> bool:
        return self.everyone.issuperset(ids)

    @contextlib.contextmanager
    def blaming(self, peer: int) -> Iterator[None]:
        """Handle a message that was held back, so that a fault in it costs its own sender."""
        try:
            yield
        except PeerError as error:
            if connection := self._cell.connections.get(peer):
                connection.close(str(error))

    def wave_changed(self) -> None:
        self._waves += 1
        self.mandate = None
        self.tree.reset()
        self.rounds.reset()

    def clock_changed(self) -> None:
        if not self.ending.decided:
            self.election.restart()

    def link_changed(self, peer: int, live: bool) -> None:
        self.ending.link_changed(peer, live)
        if self.ending.decided:
            return
        if live:
            self.election.link_up(peer)
        elif self.rounds.stepper and not (self.rounds.clocked and peer in self.links.channels):
            self.election.restart()  # half of an exchange may be lost, and with it the average
        else:
            self.election.link_down(peer)

    def dispatch(self, sender: int, message: Message) -> None:
        if type(message) is Decision or type(message) is Bye:
            self.ending.receive(sender, message)
        elif self.ending.outcome is not None:
            if isinstance(message, Explore | Probe):
                self.ending.tell(sender)
        elif sender not in self.links.live:
            pass  # its link's return will bring a probe or a new epoch
        elif type(message) is Query:
            self.tree.queried(sender, message)
        elif type(message) is Partial:
            self.tree.add(sender, message)
        elif type(message) is Datagram:
            self.rounds.receive(sender, message)
        elif isinstance(message, Explore | Echo | Call | Roster | Probe):
            self.election.receive(sender, message)
        else:
            self.on_neighbor(sender, message)

    # The actor's hooks. A subclass that overrides one must call it.

    def on_start(self) -> None:
        if unknown := {self.id, *self.peers} - self.everyone:
            raise ValueError(f"{min(unknown)} is in the graph, but not in the member's `everyone`")
        if CONTROLLER in self.neighbors:
            self.links.mode = Mode.WAITING
        self.after(self.start_timeout, self._lose_patience)
        self.election.start(self.peers)

    def on_connect(self, peer: int) -> None:
        if peer == CONTROLLER:
            self.links.report()
        elif peer > 0:
            self.links.connect(self._cell.connections[peer])

    def on_disconnect(self, peer: int) -> None:
        if peer == CONTROLLER:
            for other in sorted(self.dropped):
                self._switch(Switch(self.id, other, up=True))
            self.links.lose_controller()
        elif peer > 0:
            self.links.disconnect(peer)

    def on_message(self, sender: int, message: Message) -> Message | None:
        if sender > 0:
            self.links.receive(sender, message)
        elif sender < 0:
            return self.on_visitor(message)
        elif type(message) is Switch:
            self._switch(message)
        else:
            self.links.command(message)
        return None

    def _lose_patience(self) -> None:
        if self.links.mode is Mode.WAITING:
            self.links.release()
        if not self.ending.decided:
            self.election.lose_patience()

    def _switch(self, switch: Switch) -> bool:
        peer = switch.a + switch.b - self.id
        if self.id not in (switch.a, switch.b) or peer not in self.peers:
            return False
        (self.dropped.discard if switch.up else self.dropped.add)(peer)
        self._cell.host.set_blocked(peer, not switch.up)
        if not switch.up and peer in self.election.awaited:
            self.election.awaited.remove(peer)
            self.election.restart()
            self.links.report()
        return True
