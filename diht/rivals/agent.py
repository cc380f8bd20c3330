"""What the two rivals' agents share: an estimate of their own, and reports on it to the leader.

Estimates travel between neighbours only. The leader takes no part beyond that of any agent,
except to say when to stop; see `diht.rivals.survey`.
"""

from typing import Any

import numpy as np

from diht.agent.agent import Agent
from diht.agent.config import AgentConfig
from diht.errors import InputError
from diht.model.questions import Question
from diht.rivals.constraint import Constraint, Floats
from diht.rivals.survey import Advance, Gather, Muster, Reading
from diht.vectors import Array, SparseVector, norm
from diht_actors import PeerError
from diht_actors.member.tree import Share


def check_basis_pursuit(config: AgentConfig) -> None:
    """Refuse whatever is not: minimise ‖x‖₁ subject to A x = b, in real numbers."""
    settings = config.settings
    for wrong, what, way_out in (
        (not config.loss.least_squares, f"the {config.loss.name} loss", ""),
        (settings.intercept, "an intercept", "Leave out --intercept. "),
        (config.is_complex, "complex data", ""),
        (config.columns > 1, "several columns in b", "Give one column at a time. "),
        (settings.k == "auto", "-k auto", "It needs no K: leave that out. "),
        (settings.threshold is not None, "--threshold", "It needs no cut: leave that out. "),
    ):
        if wrong:
            raise InputError(
                f"{settings.algorithm} solves basis pursuit, the least ‖x‖₁ with A x = b, and "
                f"cannot work with {what}. {way_out}{'Or use' if way_out else 'Use'} "
                "--algorithm pursuit."
            )


class RivalAgent(Agent):
    """A subclass iterates in `advance`, and calls `moved` after each iteration."""

    messages = (*Agent.messages, Muster, Advance, Gather)

    def __init__(self, config: AgentConfig, A: Any, b: Array) -> None:
        super().__init__(config, A, b)
        try:
            self.constraint = Constraint(self.model.rows.dense(), self.model.b[:, 0])
        except InputError as error:
            raise InputError(f"{config.source or 'A and b'}: {error}") from None
        self.x: Floats = np.zeros(self.model.n)
        self.iteration = 0
        self.allowed = 0  # the iteration on which the leader wants its next report
        self.iterating = False
        self._owes_report = False
        self._reported = self.x
        self._change = self._gap = self._slope = 0.0

    def begin(self) -> None:
        """A new epoch starts from `x`, which every agent has. No iteration is allowed yet."""

    def advance(self, order: Advance) -> None:
        raise NotImplementedError

    def moved(self, x: Floats, gap: float, slope: float) -> None:
        """An iteration has ended at `x`. `gap` and `slope` are as in `Reading`."""
        self._change, self._gap, self._slope = norm(x - self.x), gap, slope
        self.x = x
        self.iteration += 1
        super().learn(self.iteration, 0, SparseVector.from_dense(x))
        self._report()

    def check_estimate(self, x: Array) -> None:
        if x.shape != self.x.shape or x.dtype != self.x.dtype:
            raise PeerError(f"an estimate of shape {x.shape} and type {x.dtype}")

    def learn(self, iteration: int, column: int, x: SparseVector) -> None:
        if not self.iterating:  # until the end, an agent's x is its own and not the leader's
            super().learn(iteration, column, x)

    def wave_changed(self) -> None:
        super().wave_changed()
        self.iterating = self._owes_report = False

    def check_question(self, question: Question) -> None:
        want = question.want
        if not isinstance(want, Muster | Advance | Gather):
            super().check_question(question)
            return
        if question.at is None or question.iteration < 0:
            raise PeerError("a question without an x")
        question.at.check(self.model.size, self.model.dtype)
        if isinstance(want, Muster) == self.iterating:
            raise PeerError(f"a {type(want).__name__} out of turn")
        if isinstance(want, Advance) and not 0 < want.members <= len(self.everyone):
            raise PeerError(f"a network of {want.members} agents")

    def share(self, question: Any) -> Share | None:
        match question.want:
            case Muster():
                self.x = self._reported = question.at.dense(self.model.n)
                self.iteration = self.allowed = question.iteration
                self.iterating = True
                self.begin()
                return Share(np.array([1.0, self.links.clocked]))
            case Advance():
                self.allowed, self._owes_report = question.iteration + 1, True
                self.advance(question.want)
                self._report()
                return None
            case Gather():
                self.iterating = False
                return Share(self._reported.copy())
        return super().share(question)

    def _report(self) -> None:
        if not self._owes_report or self.iteration < self.allowed:
            return
        self._owes_report, self._reported = False, self.x
        on_target = self.config.on_target
        there = bool(on_target and on_target(self.latest_x(), 0))
        squares = np.square([norm(self.x), self._change, self._gap, self._slope]).tolist()
        self.tree.contribute(Share(np.array(Reading(self.iteration, there, *squares), float)))
