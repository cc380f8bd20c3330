"""Broadcast and convergecast: a question goes down the tree, and one sum comes up.

Every message names its epoch and round, and every sum says how many agents are in it, so none
is counted twice and none is left out. An agent holds one running sum, however many children.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from diht_actors.member.coarse import Coarse, Floats, compress, expand
from diht_transport import Message, PeerError
from diht_transport.codec import is_finite

if TYPE_CHECKING:
    from diht_actors.member.member import Member


class Share(NamedTuple):
    """One agent's answer, or a sum of them. The tree adds to these arrays in place.

    Each `coarse` vector travels at the relative accuracy of its entry in `steps`.
    """

    exact: NDArray[Any]
    coarse: tuple[Floats, ...] = ()
    steps: tuple[float, ...] = ()

    def is_finite(self) -> bool:
        return is_finite(self.exact) and (not self.coarse or all(map(is_finite, self.coarse)))


class Query(Message):
    epoch: int
    round: int
    question: Message


class Partial(Message):
    epoch: int
    round: int
    contributors: int
    exact: NDArray[Any] | None  # None where the sum is not finite
    coarse: tuple[Coarse, ...]


class Tree:
    def __init__(self, member: Member) -> None:
        self._member = member
        self.reset()

    def reset(self) -> None:
        self.round = 0
        self._sum: Share | None = None
        self._finite = True
        self._contributors = 0
        self._pending: set[int] = set()
        self._early: list[tuple[int, Partial]] = []
        self._then: Callable[[Share | None], object] | None = None

    def ask(self, question: Message, then: Callable[[Share | None], object]) -> None:
        """At the leader: call `then` with the sum, or None if it is not finite."""
        self._then = then
        self._begin(Query(self._member.election.epoch, self.round + 1, question))

    def queried(self, sender: int, query: Query) -> None:
        election = self._member.election
        if query.epoch != election.epoch or sender != election.parent or not election.settled:
            return
        if query.round != self.round + 1:
            raise PeerError(f"round {query.round} after round {self.round}")
        self._begin(query)

    def _begin(self, query: Query) -> None:
        member = self._member
        question = member.accept(query.question)
        self.round, self._sum, self._finite, self._early = query.round, None, True, []
        self._pending = {member.id, *member.election.children}
        for child in member.election.children:
            member.links.send(child, query)
        if (share := member.share(question)) is not None:
            self.contribute(share)

    def contribute(self, share: Share) -> None:
        """Add this agent's own answer; called later by a member whose `share` returned None."""
        self._sum, self._contributors = share, 1
        early, self._early = self._early, []
        self._settle(self._member.id)
        for sender, partial in early:
            with self._member.blaming(sender):
                self.add(sender, partial)

    def add(self, sender: int, partial: Partial) -> None:
        if partial.epoch != self._member.election.epoch or partial.round != self.round:
            return
        if sender not in self._pending or (self._early and sender in dict(self._early)):
            raise PeerError("a sum that was not asked for")
        total = self._sum
        if total is None:
            self._early.append((sender, partial))
            return
        if not 0 < partial.contributors < len(self._member.everyone):
            raise PeerError(f"a sum over {partial.contributors} agents")
        if (exact := partial.exact) is None:
            self._finite = False
        else:
            alike = exact.shape == total.exact.shape and exact.dtype == total.exact.dtype
            if not alike or len(partial.coarse) != len(total.coarse):
                raise PeerError(f"a sum of shape {exact.shape} where {total.exact.shape} belongs")
            if total.coarse:
                sizes = [vector.size for vector in total.coarse]
                theirs = list(map(expand, partial.coarse, total.steps, sizes))
                for vector, addend in zip(total.coarse, theirs, strict=True):
                    vector += addend
            np.add(total.exact, exact, out=total.exact)
        self._contributors += partial.contributors
        self._settle(sender)

    def _settle(self, agent: int) -> None:
        self._pending.remove(agent)
        if self._pending:
            return
        member, total, self._sum = self._member, self._sum, None
        election = member.election
        if total is not None and not (self._finite and total.is_finite()):
            total = None
        if election.parent is not None:
            exact = None if total is None else total.exact
            coarse = (
                tuple(map(compress, total.coarse, total.steps)) if total and total.coarse else ()
            )
            partial = Partial(election.epoch, self.round, self._contributors, exact, coarse)
            member.links.send(election.parent, partial)
        elif member.mandate is None or self._contributors != len(member.mandate.members):
            election.restart()
        elif (then := self._then) and election.children:
            then(total)
        elif then:
            member.soon(lambda: then(total))  # a lone agent would otherwise recurse for ever
