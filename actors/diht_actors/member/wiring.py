"""What joins a member's parts. Each part sees only its own protocol of these callbacks."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence, Set

from diht_actors.actor import Actor, Timer, context_of
from diht_actors.connection import Connection
from diht_actors.control.controller import CONTROLLER, Done, Late, Leave, Ready, Switch
from diht_actors.member.adder import FloatSum
from diht_actors.member.channel import Channel
from diht_actors.member.election import HEAVIEST, Election
from diht_actors.member.ending import Bye, Decision, Ending
from diht_actors.member.hooks import Hooks
from diht_actors.member.links import Links, Mode
from diht_actors.member.position import Position
from diht_actors.member.quality import SPARE_BEYOND, are_uneven, expected_wait
from diht_actors.member.rounds import Datagram, Rounds
from diht_actors.member.routes import Choice, Routes, Times
from diht_actors.member.stall import Ping, Pong, Stall
from diht_actors.member.standing import Record, Standing
from diht_actors.member.tree import Partial, Query, Timed, Tree
from diht_actors.member.waves import ELECTION, Explore, Probe, Roster
from diht_transport import Message, PeerError

LAST_RESORT = 1000  # what a link weighs more if it, or the agent behind it, keeps failing
SHAKY = 2  # the factor in its place on uneven links, where the way round may be far worse
LIFE_BITS = 16  # as many as a connection's session has


class Wiring:
    def __init__(
        self, actor: Actor, hooks: Hooks, everyone: Set[int], partition_timeout: float
    ) -> None:
        self.position = Position(0, 1, 0)
        self.dropped: set[int] = set()
        self.usable: set[int] = set()  # neighbours in reach, on links that are not barred
        self.links = links = Links(self, everyone)
        self.election = Election(self, everyone)
        self.tree = Tree(self, FloatSum, len(everyone))
        self.routes = Routes(self)
        self.rounds = Rounds(self)
        self.ending = Ending(self, partition_timeout)
        self.standing = Standing(self, partition_timeout / 2)
        self.stall = Stall(self, everyone)
        self._actor, self._hooks = actor, hooks
        self._waves = 0
        self._wary = False

        self.channels: Mapping[int, Channel] = links.channels
        self.send, self.after, self.restart = links.send, actor.after, self.election.restart
        self.collect, self.trips = self.rounds.collect, self.routes.trips
        self.called, self.remind = self.standing.called, self.standing.remind
        self.elected, self.make_stepper = hooks.elected, hooks.make_stepper
        self.accept, self.share = hooks.accept, hooks.share
        self.card, self.checkpoint = hooks.card, hooks.checkpoint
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
        if self._wary:
            self.election.life = context_of(self._actor).random.getrandbits(LIFE_BITS)
        self.after(start_timeout, self._lose_patience)
        self.election.start(id, self.peers)

    def be_wary(self, tick: float) -> None:
        """Hold failures against neighbours, and look for stalls every `tick` seconds."""
        self._wary = True
        self.after(tick, lambda: self._tick(tick))

    def _tick(self, seconds: float) -> None:
        if not self.ending.decided:
            self.be_wary(seconds)
            self.stall.tick(self._mark(), ask=self.links.mode is Mode.FREE)
            self._hooks.on_stall(self.culprits())

    def _mark(self) -> object:
        return self._waves, self.position.settled, self.round, self.rounds.count, self.links.step

    def culprits(self) -> tuple[int, ...]:
        return self.stall.culprits(self._mark())

    def late(self, ids: tuple[int, ...]) -> None:
        self.stall.blame(self._mark(), CONTROLLER, ids)
        if not ids:
            self._actor.tell(CONTROLLER, Late(()))

    def _stop_waiting_for_clock(self) -> None:
        if self.links.mode is Mode.WAITING:
            self.links.release()

    def _lose_patience(self) -> None:
        self._stop_waiting_for_clock()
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

    @property
    def failures(self) -> int:
        return self.standing.failures

    def weight(self, peer: int) -> int:
        shaky = self.standing.is_unreliable(peer) or self.standing.keeps_breaking(peer)
        if not self.election.uneven:
            return 1 + LAST_RESORT * shaky
        wait = expected_wait(self.channels[peer], self.links.step)
        return min(round(wait * (SHAKY if shaky else 1)), HEAVIEST)

    def is_spare(self, peer: int) -> bool:
        if self.standing.keeps_breaking(peer):
            return True
        if not self.election.uneven or peer not in self.usable:
            return False
        waits = {one: expected_wait(self.channels[one], self.links.step) for one in self.usable}
        return waits[peer] > SPARE_BEYOND * min(waits.values())

    def check_roster(self, roster: Roster) -> None:
        for entry in roster.entries:
            self._hooks.check_card(entry.card)
        if roster.checkpoint:
            self._hooks.check_checkpoint(roster.checkpoint)

    def wave_changed(self, position: Position) -> None:
        self.position = position
        self._waves += 1
        self.tree.reset()
        self.routes.reset()
        self.rounds.reset()
        self._hooks.wave_changed()

    def settled(self, position: Position) -> None:
        before, self.position = self.position, position
        if self.links.mode is Mode.WAITING and self.peers:  # they have come and gone
            self.after(0, self._stop_waiting_for_clock)
        if not before.settled:
            if self.tree.floods and self.clocked:
                self.routes.fix()
            self._hooks.on_settled()

    # From the tree.

    def next_phase(self) -> int | None:
        return self.routes.phase(self.links.step, self.election.trips)

    # From the links.

    def dispatch(self, sender: int, message: Message) -> None:
        if type(message) is Decision or type(message) is Bye:
            self.ending.receive(sender, message)
        elif self.ending.outcome is not None:
            if isinstance(message, Explore | Probe):
                self.ending.tell(sender)
        elif type(message) is Record:
            self.standing.receive(sender, message)
        elif sender not in self.usable:
            pass  # its link's return will bring a probe or a new epoch
        elif type(message) is Query:
            self.tree.queried(sender, message)
        elif type(message) is Partial:
            self.tree.add(sender, message)
        elif type(message) is Timed:
            self.tree.queried(sender, message.query, message.phase)
        elif isinstance(message, Times | Choice):
            self.routes.receive(sender, message)
            self.tree.chosen(sender)
        elif type(message) is Datagram:
            self.rounds.receive(sender, message)
        elif isinstance(message, ELECTION):
            self.election.receive(sender, message)
        elif isinstance(message, Ping | Pong):
            self.stall.receive(sender, message, self._mark())
        else:
            self._hooks.on_neighbor(sender, message)

    def connected(self, connection: Connection) -> None:
        if self._wary:
            self.standing.connected(connection.peer, connection.note)
            self._hooks.on_standing(connection.peer)

    def disconnect(self, peer: int) -> None:
        mixed = self.rounds.stepper is not None and self._mixes_with(peer)
        if peer in self.channels and self._wary:
            waiting, ordered = self.election.patient, peer in self.dropped
            self.standing.disconnected(peer, waiting=waiting, ordered=ordered)
        wave = self._waves
        self.links.disconnect(peer)
        if mixed and wave == self._waves and not self.ending.decided:
            self.restart()  # half of an exchange may be lost, and with it the average

    def link_changed(self, peer: int, live: bool) -> None:
        self.ending.link_changed(peer, live)
        self._set_usable(peer, live and not self.standing.is_barred(peer))

    def standing_changed(self, peer: int) -> None:
        self._set_usable(peer, peer in self.links.live and not self.standing.is_barred(peer))
        if not self.ending.decided:
            self.election.review()
            self._hooks.on_standing(peer)

    def _set_usable(self, peer: int, usable: bool) -> None:
        if usable == (peer in self.usable):
            return
        (self.usable.add if usable else self.usable.remove)(peer)
        lockstep = self.rounds.stepper and not self.rounds.clocked and peer in self.position.peers
        if self.ending.decided:
            pass
        elif usable:
            self.election.link_up(peer)
        elif lockstep or self.routes.needs(peer) or self._hooks.needs_link(peer):
            self.restart()
        else:
            self.election.link_down(peer)

    def _mixes_with(self, peer: int) -> bool:
        if peer in self.position.peers or not self.rounds.clocked:
            return peer in self.position.peers
        return not (self.standing.keeps_breaking(peer) or self.standing.is_barred(peer))

    def offer(self, peers: Sequence[int]) -> Mapping[int, Datagram]:
        if self.tree.floods and not (self.position.settled or self.ending.decided):
            self.routes.step(peers, self.election.used)
        return self.rounds.offer(
            list(filter(self._mixes_with, peers)) if self.rounds.stepper else ()
        )

    def review(self) -> None:
        if self.ending.decided:
            pass
        elif self.election.uneven:
            self.election.review()
        elif are_uneven(self.channels.values(), self.links.step):
            self.election.uneven = True
            self.restart()

    def clock_changed(self) -> None:
        if self.ending.decided:
            self.ending.check()
        else:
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
        self._hooks.before_leaving(self._leave)

    def _leave(self) -> None:
        context = context_of(self._actor)
        if CONTROLLER in context.connections and not context.stopping:
            self._actor.tell(CONTROLLER, Leave())
        self._actor.stop()
