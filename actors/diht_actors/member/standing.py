"""What a member remembers of neighbours that keep going away.

An agent that restarts remembers nothing, so its neighbours and those it has led count for it, and
tell it on its return. One that has failed twice leads and relays only where nobody else can. A
link that has broken twice between living agents is spare. A link that keeps breaking before any
work is done, for either cause, is *barred*: it must hold for a while before it is used again.
"""

from collections.abc import Callable, Set
from dataclasses import dataclass
from typing import Protocol

from diht_actors.actor import Timer
from diht_actors.counts import check_counts
from diht_actors.member.waves import Call
from diht_transport import Message

UNRELIABLE = 2  # failures of an agent, or breaks of a link
BARRED_AFTER = 4  # connections in a row that ended with no work done
BAR_GROWTH = 4  # so that the second bar outlasts the others' wait
LONGEST_BAR = 6  # times that it grows
DELIBERATE = 1.0  # seconds; before the run begins, a connection this long is no crash loop


class Record(Message):
    """Sent on a connection that is not the first, and when anything in it changes."""

    barred: bool
    your_failures: int
    my_failures: int
    worked: bool  # over the last connection, which only one of its ends may have seen


@dataclass
class History:
    note: bytes
    connections: int = 0
    failures: int = 0  # of the agent at the other end
    strikes: int = 0
    since: float = 0.0
    working: bool = False  # work has been done over this connection
    fruitful: bool = False  # the same, once it has ended
    heard: bool = False  # a Record, in this life
    bar: Timer | None = None
    barred_there: bool = False


class StandingEvents(Protocol):
    @property
    def now(self) -> float: ...
    def send(self, peer: int, message: Message) -> None: ...
    def after(self, seconds: float, callback: Callable[[], object]) -> Timer: ...
    def standing_changed(self, peer: int) -> None: ...


class Standing:
    """`first_bar` is in seconds."""

    def __init__(self, events: StandingEvents, first_bar: float) -> None:
        self._events, self._first_bar = events, first_bar
        self._failures = 0
        self._histories: dict[int, History] = {}
        self._leaders: dict[int, tuple[int, int]] = {}  # each one's life, and its lives before

    @property
    def failures(self) -> int:
        """This agent's own, where they count against it."""
        return self._failures if self._failures >= UNRELIABLE else 0

    def called(self, call: Call) -> int:
        """How often the caller has been seen to begin a new life."""
        life, failures = self._leaders.get(call.leader, (call.life, 0))
        self._leaders[call.leader] = call.life, (failures := failures + (life != call.life))
        return failures

    def remind(self, failures: int) -> None:
        """Others know of this many failures of this agent."""
        self._failures = max(self._failures, failures)

    def is_unreliable(self, peer: int) -> bool:
        return (past := self._histories.get(peer)) is not None and past.failures >= UNRELIABLE

    def keeps_breaking(self, peer: int) -> bool:
        past = self._histories.get(peer)
        return past is not None and past.connections - 1 - past.failures >= UNRELIABLE

    def is_barred(self, peer: int) -> bool:
        past = self._histories.get(peer)
        return past is not None and (past.bar is not None or past.barred_there)

    def strikes(self, peer: int) -> int:
        """How often in a row `peer` has gone for nothing, if that has set it aside; else 0."""
        past = self._histories.get(peer)
        if past is None or past.strikes < BARRED_AFTER or (past.fruitful and not past.bar):
            return 0
        return past.strikes

    def connected(self, peer: int, note: bytes) -> None:
        past = self._histories.setdefault(peer, History(note))
        if past.fruitful and note == past.note:  # with other data, that work is lost after all
            past.strikes = 0
        past.note, past.since, past.working = note, self._events.now, False
        past.connections, past.fruitful = past.connections + 1, False
        if past.strikes >= BARRED_AFTER:
            past.bar = self._events.after(self._bar_seconds(past), lambda: self._lift(peer))
        if past.connections > 1:
            self._tell(peer)

    def note_work(self, peers: Set[int]) -> None:
        """Work that a new epoch will not undo has been done, with these neighbours in the wave.

        It does not count for one that is back but has yet to join. A spare link never joins.
        """
        for peer, past in self._histories.items():
            past.working = past.working or peer in peers or self.keeps_breaking(peer)

    def disconnected(self, peer: int, *, waiting: bool, ordered: bool) -> None:
        """`waiting`: the run has not begun. `ordered`: the link was switched off."""
        past = self._histories[peer]
        lasted = self._events.now - past.since
        if past.bar:
            past.bar.cancel()
            # Neighbours lift their bars at about the same time, and the first may be the last.
            past.strikes += lasted > self._bar_seconds(past) / 2
        elif not (ordered or (waiting and lasted > DELIBERATE)):
            past.strikes += 1
            past.fruitful = past.working
        past.bar, past.barred_there = None, False

    def receive(self, sender: int, record: Record) -> None:
        check_counts(record.your_failures, record.my_failures)
        past = self._histories[sender]
        past.barred_there, past.failures = record.barred, max(past.failures, record.my_failures)
        if past.connections == 1 and not past.heard:  # it has known this agent's former life
            self.remind(record.your_failures + 1)
            self._tell(sender)
        past.heard = True
        if record.worked:
            past.strikes = 0
            if past.bar:
                past.bar.cancel()
                self._lift(sender)
        self._events.standing_changed(sender)

    def _bar_seconds(self, past: History) -> float:
        return self._first_bar * float(BAR_GROWTH ** min(past.strikes - BARRED_AFTER, LONGEST_BAR))

    def _lift(self, peer: int) -> None:
        past = self._histories[peer]
        past.bar, past.working = None, False
        self._tell(peer)
        self._events.standing_changed(peer)

    def _tell(self, peer: int) -> None:
        past = self._histories[peer]
        worked = past.connections > 1 and not past.strikes
        self._events.send(peer, Record(bool(past.bar), past.failures, self._failures, worked))
