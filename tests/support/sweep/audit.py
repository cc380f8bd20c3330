"""Agents that check each sum as it is made, and die where a crash loop says so."""

import contextlib

import numpy as np

from diht.agent.agent import Agent
from diht.private.agent import PrivateAgent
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
        if self.answered == self.network.fatal_question.get(self.id):
            self.network.restart(self.id)
        return super().share(question)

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
    """Notes each mask that it draws, and whose shares are in each total."""

    _tapped = None

    def given(self, share):
        self.network.answering[self.leader, self.epoch][self.id] = self
        if self._tapped is not (masks := self.masks):
            self._tapped, draw, drawn = masks, masks.draw, self.network.masks

            def once(number, length):
                streams = {(self.id, seed, number) for seed in masks.seeds.values()}
                assert drawn.isdisjoint(streams), "a mask is used twice"
                drawn.update(streams)
                return draw(number, length)

            masks.draw = once
        return share

    def got(self, total):
        answering = self.network.answering[self.id, self.epoch]
        self.network.opened.append([answering[id] for id in self.wiring.position.members])
        return total
