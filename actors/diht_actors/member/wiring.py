"""What joins a member's parts. Each part sees only its own protocol of these callbacks."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Set

from diht_actors.actor import Actor, Timer, context_of
from diht_actors.control.controller import CONTROLLER, Done, Leave, Ready, Switch
from diht_actors.member.adder import FloatSum
from diht_actors.member.channel import Channel
from diht_actors.member.election import ELECTION, Election, Explore, Probe
from diht_actors.member.ending import Bye, Decision, Ending
from diht_actors.member.hooks import Hooks
from diht_actors.member.links import Links, Mode
from diht_actors.member.position import Position
from diht_actors.member.rounds import Datagram, Rounds
from diht_actors.member.tree import Partial, Query, Tree
from diht_transport import Message, PeerError


class Wiring:
    def __init__(
        self, actor: Actor, hooks: Hooks, everyone: Set[int], partition_timeout: float
    ) -> None:
        self.position = Position(0, 1, 0)
        self.dropped: set[int] = set()
        self.links = links = Links(self, everyone)
        self.election = Election(self, everyone)
        self.tree = Tree(self, FloatSum, len(everyone))
        self.rounds = Rounds(self)
        self.ending = Ending(self, partition_timeout)
        self._actor, self._hooks = actor, hooks
        self._waves = 0

        self.live: Set[int] = links.live
        self.channels: Mapping[int, Channel] = links.channels
        self.send, self.after, self.restart = links.send, actor.after, self.election.restart
        self.offer, self.collect = self.rounds.offer, self.rounds.collect
        self.elected, self.make_stepper = hooks.elected, hooks.make_stepper
        self.accept, self.share = hooks.accept, hooks.share
        self.checkpoint, self.check_checkpoint = hooks.checkpoint, hooks.check_checkpoint
        self.abridge, self.restore = hooks.abridge, hooks.restore

    @property
    def now(self) -> float:
        return self._actor.now

    @property
    def clocked(self) -> bool:
        return self.links.clocked

    @property
    def round(self) -> int:
        return self.tree.round

    @property
    def peers(self) -> list[int]:
        return [peer for peer in self._actor.neighbors if peer != CONTROLLER]

    def start(self, start_timeout: float) -> None:
        self.links.id = id = self._actor.id
        self.position = Position(id, 1, id)
        if CONTROLLER in self._actor.neighbors:
            self.links.mode = Mode.WAITING
        self.after(start_timeout, self._lose_patience)
        self.election.start(id, self.peers)

    def _lose_patience(self) -> None:
        if self.links.mode is Mode.WAITING:
            self.links.release()
        if not self.ending.decided:
            self.election.lose_patience()

    def soon(self, work: Callable[[], object], seconds: float = 0.0) -> Timer:
        """Like `after`, but dropped if the epoch or the run ends first."""
        wave = self._waves

        def attempt() -> None:
            if wave == self._waves and not self.ending.decided:
                work()

        return self.after(seconds, lambda: self.links.defer(attempt))

    @contextlib.contextmanager
    def blaming(self, peer: int) -> Iterator[None]:
        """Handle a message that was held back, so that a fault in it costs its own sender."""
        try:
            yield
        except PeerError as error:
            if connection := context_of(self._actor).connections.get(peer):
                connection.close(str(error))

    def switch(self, switch: Switch) -> bool:
        """Drop or restore a link. False if it is not one of this member's."""
        peer = switch.a + switch.b - self._actor.id
        if self._actor.id not in (switch.a, switch.b) or peer not in self.peers:
            return False
        (self.dropped.discard if switch.up else self.dropped.add)(peer)
        context_of(self._actor).set_blocked(peer, not switch.up)
        if not switch.up and peer in self.election.awaited:
            self.election.awaited.remove(peer)
            self.restart()
            self.links.report()
        return True

    # From the election.

    def wave_changed(self, position: Position) -> None:
        self.position = position
        self._waves += 1
        self.tree.reset()
        self.rounds.reset()
        self._hooks.wave_changed()

    def settled(self, position: Position) -> None:
        before, self.position = self.position, position
        if not before.settled:
            self._hooks.on_settled()

    # From the links.

    def dispatch(self, sender: int, message: Message) -> None:
        if type(message) is Decision or type(message) is Bye:
            self.ending.receive(sender, message)
        elif self.ending.outcome is not None:
            if isinstance(message, Explore | Probe):
                self.ending.tell(sender)
        elif sender not in self.live:
            pass  # its link's return will bring a probe or a new epoch
        elif type(message) is Query:
            self.tree.queried(sender, message)
        elif type(message) is Partial:
            self.tree.add(sender, message)
        elif type(message) is Datagram:
            self.rounds.receive(sender, message)
        elif isinstance(message, ELECTION):
            self.election.receive(sender, message)
        else:
            self._hooks.on_neighbor(sender, message)

    def link_changed(self, peer: int, live: bool) -> None:
        self.ending.link_changed(peer, live)
        if self.ending.decided:
            return
        # In rounds, half of an exchange may be lost, and with it the average.
        mixing = self.rounds.stepper and not (self.rounds.clocked and peer in self.channels)
        if live:
            self.election.link_up(peer)
        elif mixing or self._hooks.needs_link(peer):
            self.restart()
        else:
            self.election.link_down(peer)

    def clock_changed(self) -> None:
        if not self.ending.decided:
            self.restart()

    def ready(self, ready: Ready) -> bool:
        """Tell the controller, unless it is too early. Whether it was told."""
        due = ready.running or not self.election.awaited
        if due := due and CONTROLLER in context_of(self._actor).connections:
            self._actor.tell(CONTROLLER, ready)
        return due

    def done(self, done: Done) -> None:
        self._actor.tell(CONTROLLER, done)
        self.ending.check()

    # From the ending.

    def absent(self) -> tuple[Set[int], Set[int]]:
        return set(self.peers).difference(self.channels), self.election.awaited

    def decided(self, outcome: Message) -> None:
        self.rounds.reset()
        self.rounds.ended = True
        self._hooks.on_decision(outcome)

    def leave(self) -> None:
        context = context_of(self._actor)
        if CONTROLLER in context.connections and not context.stopping:
            self._actor.tell(CONTROLLER, Leave())
        self._actor.stop()
