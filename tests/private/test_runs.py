import dataclasses
from unittest import mock

import numpy as np
import pytest

import diht
from diht.agent.cards import fingerprint
from diht.launch.agents import build_agent
from diht.model.shard import Shard
from diht_actors.member.tree import Partial
from support.planted import planted
from support.tapped import Tapped

A, b, x = planted(m=60, n=100, k=3, noise=0.05)
z = A @ x
BLOCKS = list(zip(np.split(A, 4), np.split(b, 4), strict=True))
COLUMNS = 10.0 ** np.random.default_rng(1).uniform(-4, 4, 100)
SITES = np.repeat([1, 1e6, 1, 1], 15)
CASES = {
    "diht": (A, b, {"algorithm": "diht"}),
    "intercept": (A + 5, b, {"intercept": True}),
    "unequal columns": (A * COLUMNS, z, {}),
    "a site that dominates": (A * SITES[:, None], z * SITES, {}),
    "tiny": (A * 1e-50, b * 1e-50, {}),
    "huge": (A * 1e50, b * 1e50, {"algorithm": "diht"}),
    "complex": (A * (1 + 2j), b * 1j, {}),
    "huber": (A, b, {"loss": "huber:0.1"}),
    "logistic": (A, z > 0, {"loss": "logistic", "ridge": 0.01}),
    "poisson": (A, np.rint(np.exp(z / 3 + 2)), {"loss": "poisson", "intercept": True}),
    "quadratic": (A[:, :12], (A[:, :12] @ (np.arange(12) < 3)) ** 2, {"loss": "quadratic"}),
    "tracking": (A, np.c_[b, 1.1 * b], {}),
    "changing links": (A, b, {"links": "cycle:3"}),
    "folds": (A, b, {"folds": 3}),
    "cv": (A, b, {"k": "cv", "folds": 3}),
    "tcp": (A, b, {"runtime": "tcp"}),
    "a restart": (A, b, {"algorithm": "diht", "fault": ["crash:1@3", "restart:1@3"]}),
    "processes": (
        *(A, b),
        {"runtime": "processes", "agents": 3, "fault": ["crash:2@1", "restart:2@1"]},
    ),
}


@pytest.mark.filterwarnings("ignore::diht.RecoveryWarning")
@pytest.mark.parametrize("case", CASES)
def test_a_private_run_finds_what_the_plain_one_finds(case):
    A, b, options = CASES[case]
    options = {"k": 3, "agents": 4, "runtime": "sim", "tolerance": 1e-11} | options
    private = diht.recover(A, b, private=True, **options)
    plain = diht.recover(A, b, **options | {"runtime": "sim", "fault": ()})
    assert (private.status, private.rows) == ("converged", None)
    assert private.support.tolist() == plain.support.tolist()
    np.testing.assert_allclose(private.values, plain.values, rtol=1e-8)
    assert not (private.validation and private.validation.by_agent)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"agents": 2}, "at least 3 agents in every sum, but there are 2"),
        ({"quorum": 2}, "but quorum is 2"),
        ({"algorithm": "cb-diht"}, "no mask covers"),
        ({"algorithm": "d-admm"}, "no mask covers"),
        ({"algorithm": "subgradient"}, "no mask covers"),
        ({"algorithm": "iht"}, "all rows in one place"),
        ({"folds": "sites"}, "one site's"),
        ({"folds": 7}, "each fold needs 10 rows"),
    ],
)
def test_what_cannot_keep_the_promise_is_refused(options, reason):
    with pytest.raises(diht.InputError, match=reason):
        diht.recover(A, b, **{"k": 3, "agents": 4, "runtime": "sim", "private": True} | options)


def test_without_one_agent_there_is_no_result_unless_the_user_accepts_the_risk():
    options = {"k": 3, "agents": 4, "runtime": "sim", "private": True, "algorithm": "diht"}
    with pytest.raises(diht.RecoveryError, match="a private result needs 4"):
        diht.recover(A, b, fault="crash:4@3", **options)
    with pytest.warns(diht.RecoveryWarning) as warned:
        result = diht.recover(A, b, fault="crash:4@3", quorum=3, **options)
    assert (result.status, result.missing) == ("partial", [4])
    assert any("difference of two totals" in str(one.message) for one in warned)


def interrupted(victim, comebacks):
    """The victim restarts in mid-run, once for each of `comebacks`: a function of its rows."""
    run = Tapped(BLOCKS, k=3, algorithm="diht", graph="line", private=True)
    network, make = run.network, run.make
    network.run(until=lambda: len(run.of_kind(Partial, 2)) > 3)
    for comeback in comebacks:
        run.make = lambda id, comeback=comeback: comeback(run, make, id)
        network.restart(victim)
        run.sent.clear()
        network.run(3)
    return run.run()


def same(run, make, id):
    return make(id)


def changed(run, make, id):
    shards = run.scenario.shards
    with mock.patch.dict(shards, {id: dataclasses.replace(shards[id], b=shards[id].b + 1e-9)}):
        return make(id)


def without_its_secret(run, make, id):
    return build_agent(run.scenario.observer, run.scenario.shards[id])


@pytest.mark.parametrize("victim", [1, 3])
@pytest.mark.parametrize("comeback", [changed, without_its_secret])
def test_no_share_is_added_for_changed_data_and_the_run_says_why(victim, comeback):
    run = interrupted(victim, [comeback])
    assert not [one for one in run.sent if isinstance(one.message, Partial)]
    assert {one.status for one in run.outcomes.values()} == {"no-quorum"}
    assert len(run.outcomes) == 4
    assert all(f"agent {victim} came back with other" in one.cause for one in run.outcomes.values())


@pytest.mark.parametrize("victim", [1, 3])
def test_the_run_goes_on_once_the_earlier_data_is_back(victim):
    run = interrupted(victim, [changed, same])
    assert [one.status for one in run.outcomes.values()] == ["converged"] * 4


@pytest.mark.parametrize("absent", [False, True], ids=["held", "short of a quorum"])
def test_agents_that_restart_one_by_one_still_add_nothing_for_changed_data(absent):
    run = Tapped(BLOCKS, k=3, algorithm="diht", graph="line", private=True)
    network, make = run.network, run.make
    network.run(until=lambda: len(run.of_kind(Partial, 2)) > 3)
    run.make = lambda id: (changed if id == 4 else same)(run, make, id)
    (network.crash if absent else network.restart)(4)
    network.run(1)
    run.sent.clear()
    for id in (1, 2, 3, 4):
        network.restart(id)
        network.run(1)
    assert {one.status for one in run.run().outcomes.values()} == {"no-quorum"}
    assert not [one for one in run.sent if isinstance(one.message, Partial)]


def test_elections_do_not_prolong_the_wait_for_the_earlier_data():
    run = Tapped(BLOCKS, k=3, algorithm="diht", graph="line", private=True)
    network, make = run.network, run.make
    network.run(until=lambda: len(run.of_kind(Partial, 2)) > 3)
    run.make = lambda id: changed(run, make, id)
    for _ in range(2):
        network.restart(4)
        network.run(0.6 * network.actors[1].partition_timeout)
        if not run.outcomes:
            report = network.actors[1].report()
            assert (report.state, [one.id for one in report.reasons]) == ("waiting", [4])
    assert "came back with other data" in run.outcomes[1].cause


def test_a_fold_that_lacks_an_agent_is_refused_since_fewer_could_then_read_a_share():
    cuts = [28, 56, 57, 58, 59]
    blocks = list(zip(np.split(A, cuts), np.split(b, cuts), strict=True))
    with pytest.raises(diht.InputError, match="rows from 6 agents"):
        diht.recover(blocks, k=3, folds=3, private=True, runtime="sim")


@pytest.mark.filterwarnings("ignore::diht.RecoveryWarning")
def test_an_agent_with_as_many_rows_as_folds_is_in_all_of_them_whatever_its_labels():
    options = {"k": 1, "agents": 12, "folds": 5, "loss": "logistic", "ridge": 0.1, "runtime": "sim"}
    assert diht.recover(A[:, :8], z > 0, private=True, **options).validation


@pytest.mark.parametrize("links", ["static", "cycle:3"])
def test_a_large_network_finds_the_same_with_only_the_keys_that_each_branch_needs(links):
    options = {
        "k": 3,
        "agents": 30,
        "runtime": "sim",
        "links": links,
        "fault": ["crash:7@1", "restart:7@1"],
    }
    private, plain = (diht.recover(A, b, private=on, **options) for on in (True, False))
    np.testing.assert_allclose(private.x, plain.x, rtol=1e-8)


def test_a_guess_at_the_rows_cannot_be_tested_on_the_fingerprint():
    runs = [Tapped(BLOCKS, k=3, private=True) for _ in range(2)]
    first, second = (run.make(2) for run in runs)
    guess = fingerprint(Shard(BLOCKS[1][0], np.asarray(BLOCKS[1][1])))
    assert len({first.fingerprint, second.fingerprint, guess}) == 3
    assert Tapped(BLOCKS, k=3).make(2).fingerprint == guess


def test_an_agent_that_is_private_adds_nothing_with_those_that_are_not():
    run = Tapped(BLOCKS, k=3, graph="line", quorum=4)
    plain, private = run.make, Tapped(BLOCKS, k=3, graph="line", private=True).make
    run.make = lambda id: (private if id == 4 else plain)(id)
    run.network.restart(4)
    run.run()
    assert not run.of_kind(Partial, 4)
    assert run.outcomes[4].status == "refused"
    assert "private is true at agent 4" in run.outcomes[4].cause
