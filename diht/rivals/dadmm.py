"""D-ADMM (Mota, Xavier, Aguiar and Püschel): ADMM on a coloured graph, one colour after another.

Agents colour the graph themselves: each tells its neighbours its degree, waits for those that
precede it, and takes the lowest colour left. After that there is no clock. An agent updates as
soon as its neighbours of lower colours have, as in the paper's listing.
"""

import functools
from typing import Any

import numpy as np

from diht.agent.algorithm import Algorithm
from diht.agent.config import AgentConfig
from diht.errors import InputError
from diht.rivals.agent import RivalAgent, check_basis_pursuit
from diht.rivals.constraint import Floats
from diht.rivals.survey import Advance, survey
from diht.rivals.updates import Admm, first_free, precedence
from diht.vectors import Array, norm
from diht_actors import Message, PeerError


class Degree(Message):
    epoch: int
    degree: int


class Colour(Message):
    epoch: int
    colour: int


class Iterate(Message):
    epoch: int
    x: Array


class AdmmAgent(RivalAgent):
    messages = (*RivalAgent.messages, Degree, Colour, Iterate)

    def __init__(self, config: AgentConfig, A: Any, b: Array) -> None:
        super().__init__(config, A, b)
        self._forget()

    def _forget(self) -> None:
        self.colour: int | None = None
        self._degrees: dict[int, int] = {}
        self._colours: dict[int, int] = {}
        self._heard: dict[int, Floats] = {}  # in this iteration
        self._before: dict[int, Floats] = {}  # in the last one
        self._admm: Admm | None = None
        self._sent = False

    def wave_changed(self) -> None:
        super().wave_changed()
        self._forget()

    def needs_link(self, peer: int) -> bool:
        return peer in self.wiring.position.peers  # each is a constraint of the problem

    def begin(self) -> None:
        self._before = dict.fromkeys(sorted(self.wiring.position.peers), self.x)
        self._tell_all(Degree(self.epoch, len(self._before)))
        self._choose_colour()

    def advance(self, order: Advance) -> None:
        if self._admm is None:
            rho = self.config.settings.rho
            self._admm = Admm(self.constraint, order.members, len(self._before), rho)
            self._admm.x = self.x
        self._iterate()

    def on_neighbor(self, sender: int, message: Message) -> None:
        if not isinstance(message, Degree | Colour | Iterate):
            return super().on_neighbor(sender, message)
        if message.epoch != self.epoch or not self.election.settled:
            return
        if sender not in self.wiring.position.peers:
            self.election.restart()  # the two ends do not agree on this link
        elif isinstance(message, Degree):
            self._degrees[sender] = message.degree
        elif isinstance(message, Colour):
            self._colours[sender] = message.colour
        elif sender in self._heard:
            raise PeerError("two estimates in one iteration")
        else:
            self.check_estimate(message.x)
            self._heard[sender] = message.x
        self._choose_colour()
        self._iterate()

    def _tell_all(self, message: Message) -> None:
        for peer in self._before:
            self.links.send(peer, message)

    def _choose_colour(self) -> None:
        if self.colour is not None or not self.iterating or len(self._degrees) < len(self._before):
            return
        own = precedence(self.id, len(self._before))
        earlier = [peer for peer, degree in self._degrees.items() if precedence(peer, degree) < own]
        if all(peer in self._colours for peer in earlier):
            self.colour = first_free(self._colours[peer] for peer in earlier)
            self._tell_all(Colour(self.epoch, self.colour))

    def _iterate(self) -> None:
        admm, colour, heard, before = self._admm, self.colour, self._heard, self._before
        if admm is None or colour is None or len(self._colours) < len(before):
            return
        if not self._sent:
            lower = {peer for peer in before if self._colours[peer] < colour}
            if self.iteration >= self.allowed or not lower <= heard.keys():
                return
            self._sent = True
            around = self._add([(heard if peer in lower else before)[peer] for peer in before])
            self._tell_all(Iterate(self.epoch, admm.minimise(around)))
        if len(heard) == len(before):
            self._before = {peer: heard[peer] for peer in before}  # a fixed order of addition
            self._heard, self._sent = {}, False
            around = self._add(list(self._before.values()))
            admm.reprice(around)
            gap = norm(admm.x - around / len(before)) if before else 0.0
            # A step that rounding swallows must not look like no step at all.
            drift = norm(admm.x - self.x) + 1e-15 * norm(admm.x)
            self.moved(admm.x, gap, drift / admm.cut)

    def _add(self, estimates: list[Floats]) -> Floats:
        return sum(estimates, np.zeros_like(self.x))


def _check(config: AgentConfig, changing_links: bool) -> None:
    check_basis_pursuit(config)
    if changing_links:
        raise InputError(
            "d-admm needs static links: each link is a constraint of its problem, and its "
            "colouring is of one fixed graph. Use --links static, or --algorithm subgradient."
        )


ALGORITHM = Algorithm(
    functools.partial(survey, level=1e-4), needs_k=False, agent=AdmmAgent, check=_check
)
