"""An agent whose every share is masked, and which adds them for one set of contributors only.

Public keys go up with the election's roll, and come down with the epoch's first question.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, cast

from diht.agent.agent import Agent
from diht.agent.cards import Card, data_key
from diht.agent.config import AgentConfig
from diht.agent.leader import name_some
from diht.agent.outcome import Absence
from diht.model.shard import Shard
from diht.private import keyring
from diht.private import messages as m
from diht.private import widths as w
from diht.private.credentials import Credentials
from diht.private.keys import KeyPair, Masks, Signer, keyed_digest
from diht.private.masked import MaskedSum
from diht.solvers.sizes import Bound
from diht.status import Status
from diht_actors import Message, PeerError
from diht_actors.member.adder import Query, Share
from diht_actors.member.ending import Scope
from diht_actors.member.waves import Membership

GROWTH = 4  # of the limit on a message: a masked number takes three times the bytes of a float

Then = Callable[[Share | None], object]


class PrivateAgent(Agent):
    messages = (*Agent.messages, *m.MESSAGES)

    def __init__(self, config: AgentConfig, shard: Shard, credentials: Credentials) -> None:
        seal = functools.partial(keyed_digest, credentials.secret + config.run.encode())
        super().__init__(config, shard.A, shard.b, shard.weights, shard.gaps, seal=seal)
        self.message_limit *= GROWTH
        self.tree.adder, self.tree.tailor = self._mask, self._tailor
        self.masks: Masks | None = None
        self._signer = Signer(credentials.tls) if credentials.tls else None
        self._gauge = w.Gauge()
        self._pair: KeyPair | None = None
        self._unsent: m.Keys | None = None
        self._known: dict[int, m.Key] = {}
        self._contributors = 0
        self._last: Share | None = None
        self._pinned = b""
        self._held_since = math.inf
        self._neighbors_then: dict[int, bytes] = {}

    # Keys.

    def wave_changed(self) -> None:
        super().wave_changed()
        self._pair = self.masks = self._unsent = self._last = None

    def card(self, fresh: bool) -> Message:
        self._pair = self._pair or KeyPair(self.id, self.config.run, self._signer)
        now = self.nearby.fingerprints
        altered = tuple(id for id, then in self._neighbors_then.items() if now[id] != then)
        card = dataclasses.replace(cast(Card, super().card(fresh)), rows=0)
        return m.Keyed(card, self._pair.key, self._pinned, altered)

    def check_card(self, card: Message | None) -> None:
        if not isinstance(card, m.Keyed):
            raise PeerError("a member without a key for its masks")
        super().check_card(card.card)

    def elected(self, membership: Membership) -> None:
        keyed = cast("dict[int, m.Keyed]", membership.cards)
        cards = {id: one.card for id, one in keyed.items()}
        keys = [one.key for one in keyed.values()]
        self._unsent = keyring.pack(tuple(cards), data_key(cards), keys)
        pinned = {one.pinned for one in keyed.values()} - {b"", self._unsent.data}
        if pinned:
            self._pin(m.Pin(min(pinned)))
        if pinned and len(cards) >= self.config.quorum:
            self._hold(sorted({id for one in keyed.values() for id in one.altered}))
        else:
            super().elected(dataclasses.replace(membership, cards=cards))

    def on_neighbor(self, sender: int, message: Message) -> None:
        if not isinstance(message, m.Pin):
            super().on_neighbor(sender, message)
        elif sender == self.parent:
            self._pin(message)

    def _pin(self, pin: m.Pin) -> None:
        self._pinned = self._pinned or pin.data
        for child in self.children:
            self.links.send(child, pin)

    def _hold(self, altered: list[int]) -> None:
        """Until the earlier data is back. Elections meanwhile do not prolong the wait."""
        who = name_some(altered) if altered else "an agent"
        cause = f"{who} came back with other data, or without the TLS key that shows it is the same"
        self.notice(f"{cause}; waiting for it to restart with the data that the run began with")
        cause += (
            ". A private run cannot go on from there, because the difference of two totals would "
            "give the change away. So would a new run on the changed data, to the same leader"
        )
        reason = "it is back with other data, and the run waits for the data that it began with"
        self.holdups = tuple(Absence(id, reason) for id in altered)
        end = functools.partial(self.decide, Status.NO_QUORUM, cause, Scope.LOCAL)
        self._held_since = min(self._held_since, self.now)
        self.soon(end, max(0.0, self._held_since + self.partition_timeout - self.now))

    def _agree(self, keys: m.Keys) -> None:
        config, ids = self.config, sorted(set(keys.ids))
        if self._pair is None or self.masks or not config.everyone.issuperset(ids):
            raise PeerError("keys that belong to no epoch of this network")
        if len(ids) < config.quorum or self._pinned not in (b"", keys.data):
            raise PeerError("a sum over other contributors or data than a private run allows")
        self._known = keyring.unpack(m.Keys(tuple(ids), keys.data, keys.packed))
        self.masks, self._contributors = self._pair.agree(ids, self._known), len(ids)
        self._held_since = math.inf
        if config.quorum == len(config.everyone):
            self._pinned, self._neighbors_then = keys.data, dict(self.nearby.fingerprints)

    def _tailor(self, query: Query, peer: int) -> Query | None:
        sealed = cast(m.Sealed, query.question)
        if sealed.keys is None:
            return query
        if (branch := self.election.branches.get(peer)) is None:
            return None
        keys = keyring.for_branch(sealed.keys, self._known, branch)
        return dataclasses.replace(query, question=dataclasses.replace(sealed, keys=keys))

    # Answering.

    def accept(self, question: Message) -> Message:
        if type(question) is not m.Sealed:
            raise PeerError("a question for a sum without masks, in a private run")
        w.check(question.widths)
        if question.keys:
            self._agree(question.keys)
        if self.masks is None or not (question.question or self._last):
            raise PeerError("a masked sum that comes out of turn")
        if question.question is None:
            self.count_sum()
            return question
        return super().accept(question.question)

    def share(self, question: Any) -> Share | None:
        if type(question) is not m.Sealed:
            self._last = super().share(question)
        return self._last

    def _mask(self, query: Query, share: Share) -> MaskedSum:
        assert self.masks and isinstance(query.question, m.Sealed)
        mask = functools.partial(self.masks.draw, query.round)
        self._sum = MaskedSum(share, query.question.widths, self._contributors, mask)
        return self._sum

    # Leading.

    def gather(self, question: Message, then: Then, bounds: Sequence[Bound] = ()) -> None:
        self._ask(question, self._gauge.first(bounds), then)

    def _ask(self, question: Message | None, widths: m.Widths, then: Then) -> None:
        keys, self._unsent = self._unsent, None
        opened = functools.partial(self._opened, widths, then)
        self.tree.ask(m.Sealed(question, widths, keys), opened)

    def _opened(self, widths: m.Widths, then: Then, total: Share | None) -> None:
        sum, gauge, agents = self._sum, self._gauge, self._contributors
        if sum.need is None:
            if total is not None:
                gauge.learn(widths, total, agents)
            then(total)
        elif better := gauge.again(widths, sum.need, sum.peaks, agents):
            self._ask(None, better, then)
        else:
            self.fail(Status.DIVERGED, "the masks do not cancel: an agent has sent a false sum")
