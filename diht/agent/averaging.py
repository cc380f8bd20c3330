"""An agent's side of consensus: which questions it answers there, and how it starts afresh."""

import dataclasses
from collections.abc import Callable

import numpy as np

from diht.model import questions as q
from diht.model.model import Model
from diht.settings import Recovery
from diht.vectors import Array, SparseVector
from diht_actors import Message, PeerError
from diht_actors.member.adder import Share
from diht_actors.member.consensus import Consensus
from diht_actors.member.position import Position


class Seed(q.Want):
    """Start this epoch's consensus from `mean`, the true average of the answers at x.

    A new epoch loses what had been mixed. Near the end, the error of mixing the whole gradient
    anew would throw x back by many iterations.
    """

    mean: Array

    def answer(self, model: Model, x: SparseVector, column: int, delta: float) -> Share:
        return Share(np.zeros(0))


def mixed_want(settings: Recovery) -> q.Want:
    """What consensus averages. To find its own step, a solver needs the loss too."""
    return q.Slope() if settings.lipschitz == "auto" else q.Gradient()


class Averaging:
    def __init__(self, settings: Recovery, model: Model) -> None:
        self.start: tuple[Array, Array] | None = None  # this agent's answer, and the average
        self._settings = settings
        self._want = mixed_want(settings)
        self._like = np.empty(model.size + q.TOTALS * (type(self._want) is q.Slope), model.dtype)

    def check(self, seed: Seed) -> None:
        if seed.mean.shape != self._like.shape or seed.mean.dtype != self._like.dtype:
            raise PeerError("an average that does not fit this agent's data")

    def seed(self, question: q.Question, seed: Seed, model: Model) -> None:
        self.start = dataclasses.replace(question, want=self._want).answer(model).exact, seed.mean

    def make(
        self,
        model: Model,
        position: Position,
        one_way: bool,
        advance: Callable[[], object],
        answer: Callable[[Message], Array],
        overflow: Callable[[], object],
    ) -> Consensus:
        def vet(question: Message) -> None:
            if type(question) is not q.Question or type(question.want) is not type(self._want):
                raise PeerError("a question that consensus does not answer")
            question.check(model)

        return Consensus(
            position,
            one_way=one_way,
            advance=advance,
            vet=vet,
            answer=answer,
            overflow=overflow,
            like=self._like,
            warm=self._settings.consensus_steps == "auto",
            peak=model.lipschitz() if self._settings.lipschitz == "safe" else 0.0,
            start=self.start,
        )
