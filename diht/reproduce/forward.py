"""The baseline that the paper lacks: every row travels up the tree, and the leader solves alone."""

from typing import Any

import numpy as np

from diht.agent.outcome import Began, Estimated
from diht.launch.recorder import Recorder
from diht.launch.scenario import make_scenario
from diht.problems import Floats
from diht.run.clusters import Simulated
from diht.settings import Options
from diht.vectors import SparseVector
from diht_actors import Member, Message
from diht_actors.member.adder import Share
from diht_actors.member.hooks import Hooks
from diht_actors.member.waves import Membership


class Rows(Message):
    A: Floats
    b: Floats


class Send(Message):
    """Answered after the rows, and along the same links, so the total arrives last."""


class Forwarder(Member, Hooks):
    messages = (*Member.messages, Rows, Send, SparseVector)

    def __init__(self, everyone: frozenset[int], k: int, A: Floats, b: Floats) -> None:
        super().__init__(everyone)
        self._k, self._own = k, Rows(A, b)
        self._held: list[Rows] = []

    def elected(self, membership: Membership) -> None:
        self._held = []
        self.emit(Began(1))
        self.total(Send(), self._solve)

    def share(self, question: Message) -> Share:
        if isinstance(question, SparseVector):
            self.emit(Estimated(1, question))
        else:
            self.on_neighbor(self.id, self._own)
        return Share(np.zeros(0))

    def on_neighbor(self, sender: int, message: Any) -> None:
        if self.parent is None:
            self._held.append(message)
        else:
            self.wiring.links.send(self.parent, message)

    def _solve(self, _: object) -> None:
        A = np.vstack([rows.A for rows in self._held])
        b = np.concatenate([rows.b for rows in self._held])
        scenario = make_scenario(A, b, Options(k=self._k, agents=1))
        recorder = Recorder(scenario.observer, {})
        alone = Simulated(scenario, recorder.record)
        alone.run()
        x = recorder.result(alone.traffic).x
        self.total(SparseVector.from_dense(x), lambda _: self.finish(Send()))
