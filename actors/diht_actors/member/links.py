"""A member's links, and its side of the controller's clock.

To the protocols above, each live neighbour is a reliable channel with unknown delay. Under the
clock, one Bundle crosses each link that is up in a step, and nothing else crosses any link.
What arrives in a step is handled at its end, in the order of the senders' ids, so a run depends
on the schedule alone and not on timing.
"""

import enum
from collections.abc import Callable, Mapping, Sequence, Set
from contextlib import AbstractContextManager
from typing import Protocol

from diht_actors.connection import Connection
from diht_actors.control.controller import Done, Late, Loose, Ready, Release, Step
from diht_actors.member.channel import BACKLOG_LIMIT, Bundle, Channel, Detour, Receipt
from diht_actors.member.rounds import Datagram
from diht_transport import Message, PeerError

PATIENCE = 64  # steps; grows to twice the longest outage that has ended
REVIEW_EVERY = 8


class Mode(enum.Enum):
    WAITING = enum.auto()  # for the controller's first word
    CLOCKED = enum.auto()
    FREE = enum.auto()  # no controller, or no schedule: every link is up


_FREE = Mode.FREE  # looking a member up in its enum is slow
_WRAPPERS = (Bundle, Detour)


class LinkEvents(Protocol):
    def dispatch(self, sender: int, message: Message) -> None: ...
    def link_changed(self, peer: int, live: bool) -> None: ...
    def connected(self, connection: Connection) -> None: ...
    def review(self) -> None: ...
    def clock_changed(self) -> None: ...
    def offer(self, peers: Sequence[int]) -> Mapping[int, Datagram]: ...
    def collect(self, datagrams: Mapping[int, Datagram]) -> None: ...
    def ready(self, ready: Ready) -> bool: ...
    def done(self, done: Done) -> None: ...
    def late(self, ids: tuple[int, ...]) -> None: ...
    def blaming(self, peer: int) -> AbstractContextManager[None]: ...


class Links:
    def __init__(self, events: LinkEvents, everyone: Set[int]) -> None:
        self.mode = Mode.FREE
        self.channels: dict[int, Channel] = {}
        self.live: set[int] = set()
        self.step = 0
        self.directed = False
        self.current: Step | None = None  # the latest step, finished or not
        self.id = 0  # the member's own, once it has started
        self._events, self._everyone = events, everyone
        self._open = False  # whether that step is unfinished
        self._awaited: set[int] = set()
        self._loose: set[int] = set()
        self._patience = PATIENCE
        self._latest: dict[tuple[int, int], int] = {}  # the step of each pair's newest detour
        self._deferred: list[Callable[[], object]] = []
        self._reported = False
        self._busy = False

    @property
    def clocked(self) -> bool:
        return self.mode is Mode.CLOCKED

    def send(self, peer: int, message: Message) -> None:
        channel = self.channels.get(peer)
        if channel is None:
            return
        if channel.free:
            channel.sent += 1
            channel.connection.send(message)
        elif len(channel.outbox) < BACKLOG_LIMIT:
            channel.outbox.append(message)
        else:
            channel.connection.close("too many messages wait for its link")

    def defer(self, work: Callable[[], object]) -> None:
        """Do `work` at the end of a step, when no neighbour is waiting for this agent's frame."""
        if self.clocked:
            self._deferred.append(work)
        else:
            work()

    def connect(self, connection: Connection) -> None:
        peer = connection.peer
        self.channels[peer] = channel = Channel(self.id, connection, self.step)
        self._set_free(channel, self.mode is Mode.FREE or peer in self._loose)
        # The peer may have connected sooner, and wait for this step's frame even after it is over.
        if self.clocked and self.current and peer in self.current.outs:
            connection.send(Bundle(self.step, (), ()))
        self._events.connected(connection)
        self._set_live(channel, True)
        self.report()

    def disconnect(self, peer: int) -> None:
        if channel := self.channels.get(peer):
            self._flush(channel)
            del self.channels[peer]
            self._set_live(channel, False)
            self._excuse(peer)

    def receive(self, sender: int, message: Message) -> None:
        channel = self.channels[sender]
        if self.mode is _FREE and not channel.bundle and type(message) not in _WRAPPERS:
            channel.received += 1
            self._events.dispatch(sender, message)
            return
        if channel.bundle:
            self._flush(channel)
        if type(message) is not Bundle:
            if self.mode is Mode.WAITING:
                self.release()  # this neighbour has no clock, so the run is under way
            self._deliver(channel, message)
            return
        channel.bundle = message
        if self.mode is Mode.FREE or message.step < self.step + (not self._open):
            self._flush(channel)
        elif message.step == self.step:
            self._excuse(sender)

    # The controller.

    def report(self) -> None:
        """Tell the controller, once, that this agent is ready for steps."""
        if not self._reported:
            self._reported = self._events.ready(Ready(self.step, self.mode is not Mode.WAITING))

    def command(self, message: Message) -> None:
        match message:
            case Step() if not self._open:
                self._begin(message)
            case Loose(peer):
                if self.clocked and peer in self.channels:
                    self._loose.add(peer)
                    self._set_free(self.channels[peer], True)
                    self._excuse(peer)
            case Release():
                self.release()
            case Late(ids):
                self._events.late(ids)
            case _:
                raise PeerError(f"an unexpected {type(message).__name__}")

    def lose_controller(self) -> None:
        self._reported = False
        self.release()

    def release(self) -> None:
        """Go on without a clock."""
        was, self.mode, self._open = self.mode, Mode.FREE, False
        if was is Mode.FREE:
            return
        self._awaited.clear()
        self._loose.clear()
        for channel in list(self.channels.values()):
            self._set_free(channel, True)
        for channel in list(self.channels.values()):
            self._flush(channel)
        if was is Mode.CLOCKED:
            self._events.clock_changed()
        self._run_deferred()
        self._reported = False
        self.report()

    # One step.

    def _begin(self, step: Step) -> None:
        was, self.mode, self.current = self.mode, Mode.CLOCKED, step
        self.step, self.directed, channels = step.number, step.directed, self.channels
        if was is not Mode.CLOCKED or self._loose != set(step.loose):
            self._loose = set(step.loose)
            for channel in list(channels.values()):
                if was is not Mode.CLOCKED or channel.free:
                    channel.refresh(self.step - 1)
                self._set_free(channel, channel.peer in self._loose)
        if was is Mode.FREE:
            self._events.clock_changed()
        outs = [channels[peer] for peer in step.outs if peer in channels]
        ins = [channels[peer] for peer in step.ins if peer in channels]
        for channel in ins:
            self._patience = max(self._patience, 2 * (self.step - channel.last_in))
            channel.last_in = self.step
            channel.ups_in += 1
        for channel in outs:
            self._patience = max(self._patience, 2 * (self.step - channel.last_out))
            channel.come_up(self.step)
        for channel in list(channels.values()):
            if channel.parked or channel.stale_out or self.step % REVIEW_EVERY == 0:
                self._review(channel)
        if self.step % REVIEW_EVERY == 0:
            self._events.review()
        datagrams = self._events.offer([channel.peer for channel in outs])
        self._busy = bool(datagrams)
        for channel in outs:
            messages, extras = channel.take(self.step), channel.extras()
            if channel.peer in datagrams:
                extras.append(datagrams[channel.peer])
            self._busy |= bool(messages)
            channel.connection.send(Bundle(self.step, messages, tuple(extras)))
        self._open = True
        for channel in ins:
            if channel.bundle is None or channel.bundle.step < self.step:
                self._awaited.add(channel.peer)
                channel.connection.awaited = True
        if not self._awaited:
            self._end()

    def _review(self, channel: Channel) -> None:
        if not channel.free:
            self._set_live(channel, channel.review(self.step, self._patience))
            if detour := channel.detour(self.step, self._patience):
                self._relay(detour)

    def _excuse(self, peer: int) -> None:
        if peer in self._awaited:
            self._awaited.remove(peer)
            if peer in self.channels:
                self.channels[peer].connection.awaited = False
            if not self._awaited:
                self._end()

    def _end(self) -> None:
        self._open = False
        arrived, heard = [], {}
        for peer, channel in sorted(self.channels.items()):
            if (bundle := channel.bundle) and bundle.step <= self.step:
                arrived.append(channel)
                for extra in bundle.extras:
                    if type(extra) is Datagram and bundle.step == self.step:
                        heard[peer] = extra
        self._events.collect(heard)
        for channel in arrived:
            self._flush(channel)
            channel.bundle = None
        self._run_deferred()
        waiting = any(ch.outbox and not ch.parked for ch in self.channels.values())
        self._events.done(Done(self._busy or waiting))

    def _run_deferred(self) -> None:
        deferred, self._deferred = self._deferred, []
        for work in deferred:
            work()

    # Delivery.

    def _flush(self, channel: Channel) -> None:
        """Deliver what a held bundle has for the channel. Its place in the step is kept."""
        bundle = channel.bundle
        if bundle is None or not (bundle.messages or bundle.extras):
            return
        channel.bundle = Bundle(bundle.step, (), ())
        with self._events.blaming(channel.peer):
            for message in bundle.messages:
                self._deliver(channel, message)
            for extra in bundle.extras:
                if type(extra) is Detour:
                    self._relay(extra)
                elif type(extra) is Receipt:
                    channel.acknowledge(extra)

    def _deliver(self, channel: Channel, message: Message) -> None:
        if type(message) is Detour:
            for inner in channel.unpack(message, self.step):
                self._deliver(channel, inner)
        elif self.channels.get(channel.peer) is channel:
            channel.received += 1
            self._events.dispatch(channel.peer, message)

    def _relay(self, detour: Detour) -> None:
        pair = detour.source, detour.target
        if not self._everyone >= set(pair):
            raise PeerError("a detour between unknown agents")
        if detour.step <= self._latest.get(pair, 0):
            return
        self._latest[pair] = detour.step
        if detour.target != self.id:
            for channel in self.channels.values():
                if channel.peer != detour.source:
                    channel.relays[pair] = detour
        elif origin := self.channels.get(detour.source):
            self._deliver(origin, detour)

    def _set_free(self, channel: Channel, free: bool) -> None:
        channel.free, channel.connection.hushed = free, not free
        if free:
            channel.connection.awaited = False
            for message in channel.take(self.step):
                channel.connection.send(message)
            channel.refresh(self.step)
            if channel.parked:
                self._set_live(channel, True)

    def _set_live(self, channel: Channel, live: bool) -> None:
        channel.parked = not live
        if live != (channel.peer in self.live):
            (self.live.add if live else self.live.remove)(channel.peer)
            self._events.link_changed(channel.peer, live)
