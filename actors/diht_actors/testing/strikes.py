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
EARLY = 0.5  # the share of those that wait from the start, when everything is still rare
PASSED = (0, 0, 0, 1, 2, 3)  # classes of cue that those let go by, to reach a later phase
# The share that are armed by the strike before, and so hit its recovery. Each run has one of these.
FOLLOWING = (0.2, 0.6, 0.95)
SHORTEST = 1e-3  # of the time for faults; times and durations are spread evenly in scale above it
DIGITS = 6  # microseconds, so that the replay is short and exact


@dataclass(frozen=True)
class Strike:
    """A fault before it has a time and a victim. These come from its seed and from the run."""

    kind: Kind
    seed: int
    lasting: bool  # it is never repaired
    follows: bool


def draw_run(rng: random.Random, kinds: list[Kind], most: int, permanent: float) -> list[Strike]:
    if not (kinds and most):
        return []
    # Some runs get few kinds, since some bugs need several faults of one.
    chosen = rng.sample(kinds, rng.randint(1, len(kinds)))
    drawn = [(rng.choice(chosen), rng.random() < permanent) for _ in range(rng.randint(1, most))]
    return draw_strikes(rng, drawn)


def draw_strikes(rng: random.Random, kinds: Iterable[tuple[Kind, bool]]) -> list[Strike]:
    """Each kind comes with whether it is never repaired."""
    following = rng.choice(FOLLOWING)
    return [
        Strike(kind, rng.getrandbits(48), lasting, rng.random() < following)
        for kind, lasting in kinds
    ]


def _any_scale(rng: random.Random, longest: float) -> float:
    return float(longest * SHORTEST ** rng.random())


def _any_time(rng: random.Random, longest: float, by_scale: float) -> float:
    """Even in scale with the chance `by_scale`, which favours short times; else even in length."""
    return _any_scale(rng, longest) if rng.random() < by_scale else longest * rng.random()


class _Armed:
    def __init__(self, strike: Strike, seconds: float) -> None:
        self.strike, self.rng = strike, random.Random(strike.seed)
        rng = self.rng
        self.cued = rng.random() < CUED
        early = self.cued and rng.random() < EARLY
        self.time = 0.0 if early else _any_time(rng, seconds, 0.5)
        self.passes = rng.choice(PASSED) if early else 0
        self.passed: set[object] = set()
        # A crash does its harm however short it is. A silence must outlast some timeout.
        span = _any_time(rng, seconds / 2, 0.9 if strike.kind in ("crash", "wipe") else 0.4)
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
            if strike.follows and previous:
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
            if len(armed.passed) < armed.passes:
                armed.passed.add(what)
            if what in armed.passed:
                continue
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
