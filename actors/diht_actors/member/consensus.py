"""Diffusive consensus: the leader poses question k, and learns the average of the answers.

*Cold*, as in Patterson, Eldar and Keidar: INITIATE spreads k and the question, each agent starts
afresh from its own answer, only active links mix, and an older k is ignored.

*Warm*: an agent keeps its vector from one question to the next and adds the change in its own
answer, so the error to be averaged away shrinks as the questions converge. A few probes, whose
true average the leader can work out, are mixed along and tell it how far mixing has got.

The largest of the agents' `peak` values spreads alongside.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diht_actors.member.mixing import Metropolis, PushSum, Vector
from diht_actors.member.position import Position
from diht_transport import Message, PeerError

PROBES = 8
# Warm rounds end when the agents' weights in the leader's estimate are within this of equal,
# in root mean square.
IMBALANCE = 0.25


class Initiate(Message):
    k: int
    question: Message
    peak: float


class Mix(Message):
    k: int
    question: Message | None  # when warm, for a neighbour that may not have it yet
    peak: float
    number: int
    vector: NDArray[Any]


def _probes(id: int) -> Vector:
    return np.random.default_rng(id).standard_normal(PROBES)


class Consensus:
    """A Stepper. `answer` gives this agent's vector, which is always shaped and typed as `like`.

    `advance` sets the rounds going, `vet` raises PeerError for a bad question, and `overflow` is
    called if a vector is not finite. `start` is this agent's last answer and the true average.
    """

    def __init__(
        self,
        position: Position,
        *,
        one_way: bool,
        advance: Callable[[], object],
        vet: Callable[[Message], object],
        answer: Callable[[Message], Vector],
        overflow: Callable[[], object],
        like: Vector,
        warm: bool,
        peak: float = 0.0,
        start: tuple[Vector, Vector] | None = None,
    ) -> None:
        self.peak = peak
        self.resting = True
        self._members = position.members  # empty but at the leader
        self._mixing = PushSum if one_way else Metropolis
        self._advance, self._vet, self._answer, self._overflow = advance, vet, answer, overflow
        self._warm = warm
        self._own: Vector = np.zeros(like.size + PROBES * warm, like.dtype)
        self._probes = _probes(position.id)
        self._mixer = self._mixing(self._own)
        if start and warm:
            self._own, mean = (np.append(vector, np.zeros(PROBES)) for vector in start)
            self._mixer = self._mixing(mean)
        self._k = 0
        self._question: Message | None = None
        self._active: set[int] = set()
        self._then: Callable[[Vector], object] | None = None
        self._steps: int | None = None
        self._probe_mean: Vector | None = None

    def average(
        self, question: Message, steps: int | None, then: Callable[[Vector], object]
    ) -> None:
        """At the leader: call `then` after `steps` rounds, or when the probes say so."""
        self._then, self._steps = then, steps
        self._adopt(self._k + 1, question)
        if steps == 0:
            self._conclude()
        else:
            self._advance()

    @property
    def holds(self) -> bool:
        return bool(self._members) and self._then is None

    def offer(self, peers: Sequence[int]) -> Mapping[int, Message]:
        if self.resting or self._question is None:
            return {}
        offers: dict[int, Message] = {}
        mixing = peers if self._warm else [peer for peer in peers if peer in self._active]
        mix = None
        for peer, (number, vector) in self._mixer.offer(mixing).items():
            question = None if peer in self._active else self._question
            if mix is None or mix.vector is not vector or mix.question is not question:
                mix = Mix(self._k, question, self.peak, number, vector)
            offers[peer] = mix
        initiate = Initiate(self._k, self._question, self.peak)
        self._active.update(peers)
        return {peer: offers.get(peer, initiate) for peer in peers}

    def check(self, message: Message) -> None:
        if not isinstance(message, Initiate | Mix):
            raise PeerError(f"an unexpected {type(message).__name__}")
        if message.k > self._k and self._members:
            raise PeerError("a question that the leader never asked")
        if message.question is not None:
            self._vet(message.question)
        if isinstance(message, Mix):
            vector = message.vector
            if vector.shape != (self._mixer.length,) or vector.dtype != self._own.dtype:
                raise PeerError(f"a vector of shape {vector.shape}, not ({self._mixer.length},)")

    def absorb(self, heard: Mapping[int, Any]) -> None:
        self._mixer.absorb(
            {
                peer: (message.number, message.vector)
                for peer, message in heard.items()
                if type(message) is Mix and (self._warm or message.k == self._k)
            }
        )
        if heard:
            self.peak = max(self.peak, *(message.peak for message in heard.values()))
            newest = max(heard.values(), key=lambda message: (message.k, bool(message.question)))
            if newest.k > self._k and newest.question is not None:
                self._adopt(newest.k, newest.question)
            self._active.update(peer for peer, message in heard.items() if message.k == self._k)
        if self._then is None:
            return
        if self._steps is not None:
            self._steps -= 1
        if self._steps == 0 or (self._steps is None and self._is_mixed()):
            self._conclude()

    def _adopt(self, k: int, question: Message) -> None:
        own = self._answer(question)
        if not np.abs(own).max(initial=0) < 1e290:  # leaves room to add some up
            self._then = None
            self._overflow()
            return
        self._k, self._question, self._active, self.resting = k, question, set(), False
        if self._warm:
            # The probes grow with k, so that what is left unmixed piles up as real error does.
            own = np.concatenate([own, k * self._probes])
            self._mixer.add(own - self._own)
            self._own = own
        else:
            self._own = own
            self._mixer = self._mixing(self._own)

    def _is_mixed(self) -> bool:
        members = self._members
        if self._probe_mean is None:
            self._probe_mean = np.mean([_probes(id) for id in members], axis=0)
        error = self._mixer.estimate[-PROBES:].real - self._k * self._probe_mean
        return bool(len(members) * np.mean(error**2) <= IMBALANCE**2)

    def _conclude(self) -> None:
        then, self._then = self._then, None
        estimate = self._mixer.estimate
        if then:
            then(estimate[:-PROBES] if self._warm else estimate)
