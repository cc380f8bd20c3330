"""No whole number or array of floats in these runs' messages, made huge, ends an honest agent."""

import itertools

import msgpack
import numpy as np
import pytest

from diht_actors.actor import context_of
from diht_transport.values import INTEGER_LIMIT
from support.fuzz import SCHEMA, Victims, is_array

FLOAT64 = 0  # on the wire


def numbers(tree, shape=()):
    """Each one's list and index, and a name for its field: the tags and indices on the way."""
    for index, item in enumerate(tree):
        field = (*shape, tree[0] if index and type(tree[0]) is int else None, index)
        if is_array(item):
            if item[0] == FLOAT64:
                yield tree, index, (*field, *item[1])
        elif isinstance(item, list):
            yield from numbers(item, field)
        elif type(item) is int and (index or shape):
            yield tree, index, field


class Inflated(Victims):
    """The leader restarts at one message. Another is preceded by a copy with one huge number."""

    def __init__(self, algorithm, options, links, restart=None, target=None):
        super().__init__(algorithm, options, links, [])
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
        places = list(numbers(tree))
        if not self._target:
            again = self._restart is not None and number > self._restart
            for place, (_, _, field) in enumerate(places):
                self.fields.setdefault((field, again), (number, place))
        elif end := context_of(network.actors[sender]).connections.get(receiver):
            holder, index, _ = places[self._target[1]]
            if is_array(array := holder[index]):
                array[2] = np.full(array[1], 1e30).tobytes()
            else:
                holder[index] = INTEGER_LIMIT
            end.transmit(0, end.twin.arrive, msgpack.packb(tree), 0)
            self.fed += 1


@pytest.mark.parametrize(
    "run",
    [
        ("pursuit", {}, None),
        ("pursuit", {"folds": 2, "intercept": True}, None),
        ("diht", {}, None),
        ("diht", {}, "directed"),
        ("cb-diht", {}, None),
    ],
    ids=str,
)
def test_a_huge_count_from_a_peer_fails_no_agent(run):
    last = max(Inflated(*run).fields.values())[0]
    restart = 2 * last // 3
    targets = Inflated(*run, restart).fields.values()
    assert sum(Inflated(*run, restart, one).fed for one in targets) > 50
