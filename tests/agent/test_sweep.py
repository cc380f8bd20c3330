"""Random faults at random moments. `make soak` runs 10,000 seeds."""

import dataclasses

import pytest

from diht_actors.member.election import Election
from diht_actors.member.tree import Tree
from support.sweep import violation


@pytest.mark.parametrize("first", range(0, 300, 20))
def test_no_mix_of_faults_breaks_a_promise(first):
    assert list(filter(None, map(violation, range(first, first + 20)))) == []


def test_the_sweep_catches_a_dropped_epoch_check(monkeypatch):
    is_current = Election._is_current

    def careless(election, message):
        return is_current(election, dataclasses.replace(message, epoch=election.epoch))

    monkeypatch.setattr(Election, "_is_current", careless)
    assert "Replay: " in next(filter(None, map(violation, range(300))), "")


def test_the_sweep_catches_an_agent_counted_twice(monkeypatch):
    add = Tree.add

    def doubling(tree, sender, partial):
        if partial.epoch > 1 and (exact := partial.payload.exact) is not None:
            exact = dataclasses.replace(partial.payload, exact=2 * exact)
            partial = dataclasses.replace(partial, payload=exact)
        add(tree, sender, partial)

    monkeypatch.setattr(Tree, "add", doubling)
    assert "miscounted" in next(filter(None, map(violation, range(300))), "")
