"""Random faults, aimed at the moments at which protocols break.

Most of a run is routine, and the bug hides in a short phase: an election, a last message. So a
strike is armed at a random time, and most then wait for a cue: a message or an event. The rarer
its class has been, the likelier it is to set off the strike, which hits one of those involved.
"""

import collections
import math
import random
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from diht_actors.testing.faults import Fault, Kind, words_for
from diht_actors.testing.trial import Trial, body_of, chain
from diht_transport import Message

CUED = 0.7  # the share of strikes that wait for a cue
FOLLOWING = 0.4  # the share that are armed by the strike before, and so hit its recovery
SHORTEST = 1e-3  # of the time for faults; times and durations are spread evenly in scale above it
DIGITS = 6  # microseconds, so that the replay is short and exact


@dataclass(frozen=True)
class Strike:
    """A fault before it has a time and a victim. These come from its seed and from the run."""

    kind: Kind
    seed: int
    lasting: bool  # it is never repaired


def draw_strikes(rng: random.Random, kinds: Iterable[Kind], permanent: float) -> list[Strike]:
    return [Strike(kind, rng.getrandbits(48), rng.random() < permanent) for kind in kinds]


def _any_scale(rng: random.Random, longest: float) -> float:
    return float(longest * SHORTEST ** rng.random())


class _Armed:
    def __init__(self, strike: Strike, seconds: float) -> None:
        self.strike, self.rng = strike, random.Random(strike.seed)
        rng = self.rng
        self.cued, self.follows = rng.random() < CUED, rng.random() < FOLLOWING
        self.time = _any_scale(rng, seconds) if rng.random() < 0.5 else seconds * rng.random()
        span = _any_scale(rng, seconds / 2) if rng.random() < 0.7 else seconds / 2 * rng.random()
        self.lasts = None if strike.lasting else round(span, DIGITS)
        self.aim = random.Random(rng.getrandbits(48))  # the same, however long it waits
        self.next: _Armed | None = None


class Striker:
    """Turns strikes into the faults of one trial, as it runs."""

    def __init__(self, trial: Trial, strikes: Sequence[Strike]) -> None:
        self._trial, self._network = trial, trial.network
        self._seconds = trial.experiment.seconds
        self._seen: collections.Counter[object] = collections.Counter()
        self._waiting: list[_Armed] = []
        previous = None
        for strike in strikes:
            armed = _Armed(strike, self._seconds)
            if armed.follows and previous:
                previous.next = armed
            else:
                self._arm(armed, armed.time)
            previous = armed
        self._network.on_send = chain(self._network.on_send, self._sent)
        self._network.subscribe(self._emitted)

    def _arm(self, armed: _Armed, time: float) -> None:
        if armed.cued:
            armed.time = time
            self._waiting.append(armed)
        else:
            id = armed.aim.choice(sorted(self._network.graph))
            self._fire(armed, time, id, None)

    def _sent(self, sender: int, receiver: int, message: Message, _: int) -> None:
        if self._waiting:
            self._cue(type(body_of(message)), sender, receiver)

    def _emitted(self, id: int, event: object) -> None:
        self._cue((type(event), "event"), id, None)

    def _cue(self, what: object, id: int, peer: int | None) -> None:
        network = self._network
        if id not in network.graph or network.now >= self._seconds:
            return
        self._seen[what] += 1
        chance = 1 / (1 + self._seen[what])
        for armed in list(self._waiting):
            if armed.time <= network.now and armed.rng.random() < chance:
                self._waiting.remove(armed)
                peer = peer if peer in network.graph[id] else None
                flight = network.link(id, peer).delay[1] if peer is not None else 0.0
                wait = armed.aim.choice([0.0, 2 * flight * armed.aim.random()])
                if peer is not None and armed.aim.random() < 0.5:
                    self._fire(armed, network.now + wait, peer, id)
                else:
                    self._fire(armed, network.now + wait, id, peer)

    def _fire(self, armed: _Armed, time: float, id: int, peer: int | None) -> None:
        kind, graph, aim = armed.strike.kind, self._network.graph, armed.aim
        ids: tuple[int, ...] = (id,)
        target = words_for(kind).target
        if target == "link":
            if not graph[id]:
                return
            other = aim.choice(sorted(graph[id]))
            ids = id, peer if peer is not None and aim.random() < 0.5 else other
        elif target == "group":
            others = sorted(graph.keys() - {id})
            ids = tuple(sorted([id, *aim.sample(others, aim.randint(0, len(others) // 2))]))
        at = (math.floor(time * 10**DIGITS) + 1) / 10**DIGITS
        if at <= self._seconds:
            self._trial.plan(Fault(kind, ids, at, None if kind == "reset" else armed.lasts))
            if follower := armed.next:
                pause = 0.0 if follower.cued else _any_scale(follower.rng, self._seconds / 4)
                self._arm(follower, at + pause)
