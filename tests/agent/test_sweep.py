"""Random faults at random moments. `make soak` runs 10,000 seeds."""

import dataclasses

import pytest

from diht_actors.tree import Tree
from support.sweep import violation


@pytest.mark.parametrize("first", range(0, 300, 20))
def test_no_mix_of_faults_breaks_a_promise(first):
    assert list(filter(None, map(violation, range(first, first + 20)))) == []


def test_the_sweep_catches_a_dropped_epoch_check(monkeypatch):
    add = Tree.add

    def careless(tree, sender, partial):
        add(tree, sender, dataclasses.replace(partial, epoch=tree._member.epoch))

    def careless_of_queries(tree, sender, query):
        tree._begin(dataclasses.replace(query, epoch=tree._member.epoch))

    monkeypatch.setattr(Tree, "add", careless)
    monkeypatch.setattr(Tree, "queried", careless_of_queries)
    found = next(filter(None, map(violation, range(300))), "")
    assert "support.sweep" in found


def test_the_sweep_catches_an_agent_counted_twice(monkeypatch):
    add = Tree.add

    def doubling(tree, sender, partial):
        if tree._member.epoch > 1 and partial.exact is not None:
            partial = dataclasses.replace(partial, exact=2 * partial.exact)
        add(tree, sender, partial)

    monkeypatch.setattr(Tree, "add", doubling)
    assert "miscounted" in next(filter(None, map(violation, range(300))), "")
