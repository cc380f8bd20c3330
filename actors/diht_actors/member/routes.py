"""Trees that are timed to links which come up in turn, as under `cycle:N`.

In the tree of fewest hops, a sum waits most of a period at each level. A longer path whose links
come up one after another is faster. Which path that is depends on the *phase*: the step, within
the period, by which the sum is to reach the leader. So there is a tree for each phase, and each
question names one. An agent learns when its own links come up, and nothing of the others.

While a wave explores, neighbours compare their `Times`. A lead only falls, and grows along every
path, so no tree has a cycle. Each agent fixes its parents as it settles, and one that has found no
period keeps the election's. Links that lose their period make a sum slower, but never wrong.
"""

from collections.abc import Mapping, Sequence, Set
from typing import Protocol

from diht_actors.member.channel import Channel
from diht_actors.member.position import Position
from diht_transport import Message, PeerError

LONGEST_PERIOD = 64  # steps
LONGEST_PATH = 1 << 32


class Times(Message):
    """By phase, the steps from the leader to the sender, and back."""

    epoch: int
    leader: int
    lags: tuple[int, ...]  # for a question that leaves in that phase
    leads: tuple[int, ...]  # for a sum that is due in it


class Choice(Message):
    """The phases in which the receiver is the sender's parent; None for the election's tree."""

    epoch: int
    leader: int
    phases: tuple[int, ...] | None


class RouteEvents(Protocol):
    position: Position
    channels: Mapping[int, Channel]

    def send(self, peer: int, message: Message) -> None: ...


class Routes:
    def __init__(self, events: RouteEvents) -> None:
        self._events = events
        self.reset()

    def reset(self) -> None:
        self._fixed = False
        self._lags: dict[int, int] = {}  # these three by phase
        self._leads: dict[int, int] = {}
        self._parents: dict[int, int] = {}
        self._heard: dict[int, Times] = {}  # on links whose period is not known yet
        self._told: dict[int, Times] = {}
        self._choices: dict[int, tuple[int, ...] | None] = {}

    def step(self, up: Sequence[int], used: Set[int]) -> None:
        """Before this agent settles. The wave has `used` some links, and some are `up` now."""
        position, channels = self._events.position, self._events.channels
        if position.leader == position.id and not self._leads:
            self._lags = self._leads = dict.fromkeys(range(self._period(used)), 0)
        for peer in [peer for peer in self._heard if peer in used and channels[peer].period]:
            self._consider(channels[peer], self._heard.pop(peer))
        lags, leads = tuple(self._lags.values()), tuple(self._leads.values())
        for peer in up if leads else ():
            times = Times(position.epoch, position.leader, lags, leads)
            if peer in used and peer != position.leader and self._told.get(peer) != times:
                self._told[peer] = times
                self._events.send(peer, times)

    def _period(self, peers: Set[int]) -> int:
        """That of the links to `peers`, if they all have the same; else 0."""
        periods = {self._events.channels[peer].period for peer in peers}
        return max(periods) if len(periods) == 1 and 1 < max(periods) <= LONGEST_PERIOD else 0

    def _consider(self, channel: Channel, times: Times) -> None:
        if (period := channel.period) != len(times.leads):
            return
        for phase, (lag, lead) in enumerate(zip(times.lags, times.leads, strict=True)):
            lag += 1 + (channel.last_in - phase - lag - 1) % period
            lead += 1 + (phase - lead - channel.last_out) % period
            self._lags[phase] = min(lag, self._lags.get(phase, lag))
            if lead < self._leads.get(phase, lead + 1):
                self._leads[phase], self._parents[phase] = lead, channel.peer

    def trips(self) -> tuple[int, ...]:
        """By the phase in which a question leaves: the steps until this agent's answer is back."""
        period = len(self._leads)
        return tuple(
            min(
                lag + lead + (due - phase - lag - lead) % period
                for due, lead in self._leads.items()
            )
            for phase, lag in self._lags.items()
        )

    def fix(self) -> None:
        """This agent has settled."""
        position, self._fixed = self._events.position, True
        for peer in sorted(position.peers) if position.parent is not None else ():
            phases = tuple(phase for phase, parent in self._parents.items() if parent == peer)
            choice = Choice(position.epoch, position.leader, phases if self._leads else None)
            self._events.send(peer, choice)

    def receive(self, sender: int, message: Times | Choice) -> None:
        position = self._events.position
        if (message.epoch, message.leader) != (position.epoch, position.leader):
            return
        if isinstance(message, Choice):
            self._choices.setdefault(sender, message.phases)
            return
        shaped = 1 < len(message.lags) == len(message.leads) <= LONGEST_PERIOD
        if not shaped or not all(0 <= n < LONGEST_PATH for n in message.lags + message.leads):
            raise PeerError("times that fit no schedule")
        if position.leader != position.id:
            self._heard[sender] = message

    def phase(self, step: int, trips: Sequence[int]) -> int | None:
        """At the leader: the first in which a sum that is asked for in `step` can be complete."""
        if not trips or len(trips) != self._period(self._events.position.peers):
            return None
        return (step + trips[step % len(trips)]) % len(trips)

    def parent(self, phase: int) -> int | None:
        if not self._fixed or (self._leads and phase not in self._leads):
            raise PeerError("a phase that no tree has")
        return self._parents.get(phase, self._events.position.parent)

    def children(self, phase: int) -> list[int]:
        """With the neighbours that have yet to say."""
        return [peer for peer in self._events.position.peers if self._may_be_child(peer, {phase})]

    def needs(self, peer: int) -> bool:
        """Whether the link may be in one of the trees."""
        if not self._fixed or peer not in self._events.position.peers:
            return False
        return peer in self._parents.values() or self._may_be_child(peer, {*range(LONGEST_PERIOD)})

    def _may_be_child(self, peer: int, phases: Set[int]) -> bool:
        position = self._events.position
        if peer not in self._choices:
            return peer != position.leader
        chosen = self._choices[peer]
        return peer in position.children if chosen is None else not phases.isdisjoint(chosen)
