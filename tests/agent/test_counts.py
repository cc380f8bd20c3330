"""No whole number in any message, made as large as the wire allows, ends an honest agent."""

import itertools

import msgpack
import numpy as np
import pytest

from diht_actors.actor import context_of
from diht_transport.values import INTEGER_LIMIT
from support.fuzz import SCHEMA, Victims


def integers(tree, shape=()):
    """Each one's list and index, and a name for its field: the tags and indices on the way."""
    for index, item in enumerate(tree):
        field = (*shape, tree[0] if index and type(tree[0]) is int else None, index)
        if isinstance(item, list):
            yield from integers(item, field)
        elif type(item) is int and (index or shape):
            yield tree, index, field


class Inflated(Victims):
    """The leader restarts at one message. Another is preceded by a copy with one huge number."""

    def __init__(self, algorithm, links, restart=None, target=None):
        super().__init__(algorithm, {}, links, [])
        self.fields, self._restart, self._target = {}, restart, target
        self._numbers = itertools.count()
        with np.errstate(all="ignore"):
            self.network.run(1.5)

    def _on_send(self, sender, receiver, message, values):
        number, network = next(self._numbers), self.network
        if number == self._restart:
            network.at(network.now, network.crash, 1)
            network.at(network.now + 0.01, network.restart, 1)
        if self._target and self._target[0] != number:
            return
        tree = msgpack.unpackb(SCHEMA.encode(message)[0])
        places = list(integers(tree))
        if not self._target:
            again = self._restart is not None and number > self._restart
            for place, (_, _, field) in enumerate(places):
                self.fields.setdefault((field, again), (number, place))
        elif end := context_of(network.actors[sender]).connections.get(receiver):
            holder, index, _ = places[self._target[1]]
            holder[index] = INTEGER_LIMIT
            end.transmit(0, end.twin.arrive, msgpack.packb(tree), 0)
            self.fed += 1


@pytest.mark.parametrize(
    ("algorithm", "links"),
    [("pursuit", None), ("diht", None), ("cb-diht", None), ("diht", "directed")],
)
def test_a_huge_count_from_a_peer_fails_no_agent(algorithm, links):
    last = max(Inflated(algorithm, links).fields.values())[0]
    restart = 2 * last // 3
    targets = Inflated(algorithm, links, restart).fields.values()
    assert sum(Inflated(algorithm, links, restart, one).fed for one in targets) > 50
