"""The distributed projected subgradient method (Lobel, Ozdaglar and Feijer), one round a step.

An agent averages with the neighbours in reach, steps down its share of ‖x‖₁, and projects onto
its own rows. Under the controller's clock every step is an iteration, and an agent joins when
it first hears from one that has.
"""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

from diht.agent.algorithm import Algorithm
from diht.agent.config import AgentConfig
from diht.rivals.agent import RivalAgent, check_basis_pursuit
from diht.rivals.survey import Advance, survey
from diht.rivals.updates import descend, step_size
from diht.status import Status
from diht.vectors import Array, norm
from diht_actors import Message, PeerError
from diht_actors.member.mixing import Metropolis


class Offer(Message):
    iteration: int  # the one that this round makes
    members: int
    degree: int
    x: Array


class SubgradientAgent(RivalAgent):
    messages = (*RivalAgent.messages, Offer)

    def make_stepper(self) -> "_Descent":
        if not self.iterating:
            raise PeerError("a round outside the iterations")
        return _Descent(self)

    def begin(self) -> None:
        if self.links.clocked and self.links.directed and self.parent is None:
            cause = (
                "subgradient needs two-way links: on one-way links its averages are biased. "
                "Leave out --directed, or use --algorithm cb-diht."
            )
            self.fail(Status.REFUSED, cause)

    def advance(self, order: Advance) -> None:
        descent = self.rounds.start(order.clocked)
        assert isinstance(descent, _Descent)
        descent.members = order.members
        self.rounds.advance()


class _Descent:
    """One epoch's rounds."""

    def __init__(self, agent: SubgradientAgent) -> None:
        self.members = 0  # until this agent joins
        self._agent = agent
        self._mixer: Metropolis | None = None  # from the offer to the end of its round
        self._gaps: dict[int, float] = {}  # to each neighbour, when last heard from
        self._anchor, self._travel, self._slope = agent.x, 0.0, 1.0
        self._rounds = 0

    @property
    def holds(self) -> bool:
        return self._agent.iteration >= self._agent.allowed

    def offer(self, peers: Sequence[int]) -> Mapping[int, Message]:
        agent = self._agent
        if not agent.iterating or agent.iteration >= agent.config.settings.max_iterations:
            return {}
        self._mixer = Metropolis(agent.x.copy())
        self._mixer.offer(peers)
        return dict.fromkeys(peers, Offer(agent.iteration + 1, self.members, len(peers), agent.x))

    def check(self, message: Message) -> None:
        if not isinstance(message, Offer):
            raise PeerError(f"an unexpected {type(message).__name__}")
        agent = self._agent
        agent.check_estimate(message.x)
        in_time = 0 < message.iteration <= agent.config.settings.max_iterations
        if not (in_time and 0 < message.members <= len(agent.everyone) and message.degree > 0):
            raise PeerError("an offer that does not fit this run")

    def absorb(self, heard: Mapping[int, Any]) -> None:
        agent, mixer, self._mixer = self._agent, self._mixer, None
        if mixer is None:
            if heard and not self.members:
                first = next(iter(heard.values()))
                agent.iteration, self.members = first.iteration, first.members
            return
        mixer.absorb({peer: (offer.degree, offer.x) for peer, offer in heard.items()})
        self._gaps.update({peer: norm(offer.x - agent.x) for peer, offer in heard.items()})
        step = step_size(agent.iteration + 1, agent.config.settings.decay, self.members)
        x = descend(agent.constraint.rows, agent.constraint.target, agent.x, mixer.estimate, step)
        # x jitters by a step for ever, so its drift shows only over a stretch. Those double.
        self._rounds, self._travel = self._rounds + 1, self._travel + step
        if self._rounds.bit_count() == 1:
            self._slope = (norm(x - self._anchor) + 1e-15 * norm(x)) / max(self._travel, 1e-100)
            self._anchor, self._travel = x, 0.0
        unknown = (
            norm(x) if agent.wiring.position.peers else 0.0
        )  # the gap, if none has been heard yet
        agent.moved(x, max(self._gaps.values(), default=unknown), self._slope)


def _check(config: AgentConfig, changing_links: bool) -> None:
    check_basis_pursuit(config)


ALGORITHM = Algorithm(
    functools.partial(survey, level=1e-2), needs_k=False, agent=SubgradientAgent, check=_check
)
