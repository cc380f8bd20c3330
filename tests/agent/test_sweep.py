"""Random faults at random moments. `make soak` runs 30,000 seeds."""

import dataclasses
import math

import pytest

from diht.agent import agent, decision, peer, search
from diht.private.agent import PrivateAgent
from diht_actors.member import standing
from diht_actors.member.election import Election
from diht_actors.member.tree import Tree
from support.sweep import KINDS, draw, faults, violation


def first_violation(kinds=KINDS, private=False):
    seeds = (seed for seed in range(1000) if draw(seed).settings["private"] == private)
    return next(filter(None, (violation(seed, kinds) for seed in seeds)), "")


@pytest.mark.parametrize("first", range(0, 200, 20))
def test_no_mix_of_faults_breaks_a_promise(first):
    assert list(filter(None, map(violation, range(first, first + 20)))) == []


def test_the_sweep_catches_a_dropped_epoch_check(monkeypatch):
    is_current = Election._is_current

    def careless(election, message):
        return is_current(election, dataclasses.replace(message, epoch=election.epoch))

    monkeypatch.setattr(Election, "_is_current", careless)
    assert "Replay: " in first_violation()


def test_the_sweep_catches_an_agent_counted_twice(monkeypatch):
    add = Tree.add

    def doubling(tree, sender, partial):
        if tree._sum and partial.epoch > 1 and partial.round == tree.round:
            tree._sum.add(partial.payload)
        add(tree, sender, partial)

    monkeypatch.setattr(Tree, "add", doubling)
    assert "miscounted" in first_violation()


def test_the_sweep_catches_a_result_that_claims_changed_data(monkeypatch):
    monkeypatch.setattr(decision, "claim", lambda outcome, id, fingerprint: outcome)
    assert "does not rest on the data" in first_violation([faults.restart_at_the_end])


def test_the_sweep_catches_a_crash_loop_that_is_never_set_aside(monkeypatch):
    monkeypatch.setattr("support.sweep.PATIENCE", 60)
    with monkeypatch.context() as broken:
        broken.setattr(standing, "BARRED_AFTER", math.inf)
        found = first_violation([faults.crash_loop])
    assert "all_have_stopped does not hold" in found
    assert violation(int(found.split()[-1]), [faults.crash_loop]) is None


def test_the_sweep_catches_a_wait_that_nothing_bounds(monkeypatch):
    monkeypatch.setattr(peer, "set_handler_limit", lambda actor, seconds: None)
    assert "all_have_stopped does not hold" in first_violation(["hang"])


def test_the_sweep_catches_sums_that_are_kept_although_the_data_has_changed(monkeypatch):
    monkeypatch.setattr(search, "data_key", lambda cards: repr(list(cards)).encode())
    assert "does not rest on the data" in first_violation([faults.other_data])


def test_the_sweep_catches_keys_that_outlast_their_epoch(monkeypatch):
    def keeping_the_pair(member):
        agent.Agent.wave_changed(member)
        member.masks = None

    monkeypatch.setattr(PrivateAgent, "wave_changed", keeping_the_pair)
    assert "a mask is used twice" in first_violation(["reset"], private=True)


def test_the_sweep_catches_private_totals_over_changed_data(monkeypatch):
    monkeypatch.setattr("diht.private.agent.data_key", lambda cards: b"any data")
    assert "over different data" in first_violation([faults.other_data], private=True)
