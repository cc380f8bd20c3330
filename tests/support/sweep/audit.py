"""Agents that check each sum as it is made, and die where a crash loop says so."""

import contextlib

import numpy as np

from diht.agent.agent import Agent
from diht.private.agent import PrivateAgent
from diht.private.messages import Pin
from diht_actors import PeerError


@contextlib.contextmanager
def _blaming(peer):
    """Dropping the connection would start a new epoch, and so hide a fault of our own."""
    try:
        yield
    except PeerError as error:
        raise AssertionError(f"{peer} is honest, but is accused of {error}") from error


class _Watched:
    network = None
    version = 0  # of its data
    answered = 0

    def on_start(self):
        self.wiring.blaming = _blaming
        contribute, ask = self.tree.contribute, self.tree.ask
        self.tree.contribute = lambda share: contribute(self.given(share))
        self.tree.ask = lambda question, then: ask(question, lambda total: then(self.got(total)))
        super().on_start()

    def on_message(self, sender, message):
        try:
            return super().on_message(sender, message)
        except PeerError:
            with _blaming(sender):
                raise

    def share(self, question):
        self.answered += 1
        network = self.network
        if self.answered == network.fatal_question.get(self.id) and network.has_steady_agents():
            network.restart(self.id)
        return super().share(question)

    def card(self, fresh):
        self.network.rolls[self.election.name][self.id] = self
        return super().card(fresh)

    def elected(self, membership):
        self.network.elections[self.id, self.epoch] = self.now
        super().elected(membership)


class Audited(_Watched, Agent):
    """Adds a mark of its name, epoch and round to each sum, so the leader can see who is in it."""

    def _mark(self, id):
        return hash((id, self.epoch, self.tree.round)) % 10_007

    def given(self, share):
        return share._replace(exact=np.append(share.exact, self._mark(self.id)))

    def got(self, total):
        wanted = sum(map(self._mark, self.wiring.position.members))
        assert total.exact[-1] == wanted, "a sum is miscounted"
        return total._replace(exact=total.exact[:-1])


class AuditedPrivate(_Watched, PrivateAgent):
    """Checks that no mask repeats, and that all totals are over the same agents and data.

    An agent that restarts learns of those at its next election. If all restart before that, it
    is a new run.
    """

    _tapped = None
    began_with = None  # the agents and versions in the first total that it knows of

    def elected(self, membership):
        roll = self.network.rolls[self.election.name]
        for id in membership.members:
            self.began_with = self.began_with or roll[id].began_with
        super().elected(membership)

    def on_neighbor(self, sender, message):
        if type(message) is Pin and sender == self.parent:
            leader = self.network.rolls[self.election.name][self.leader]
            self.began_with = self.began_with or leader.began_with
        super().on_neighbor(sender, message)

    def given(self, share):
        if self._tapped is not (masks := self.masks):
            self._tapped, draw, drawn = masks, masks.draw, self.network.masks

            def once(number, length):
                streams = {(self.id, seed, number) for seed in masks.seeds.values()}
                assert streams, "a share has no mask"
                assert drawn.isdisjoint(streams), "a mask is used twice"
                drawn.update(streams)
                return draw(number, length)

            masks.draw = once
        return share

    def got(self, total):
        if self.network.draw.quorum is None:  # a lower one gives this promise up
            roll = self.network.rolls[self.election.name]
            data = {(id, roll[id].version) for id in self.wiring.position.members}
            assert len(data) == len(self.everyone), "a total leaves an agent out"
            for agent in roll.values():
                agent.began_with = agent.began_with or data
                assert agent.began_with == data, "two totals are over different data"
        return total
