"""The leader without an agent: one model answers for the whole network."""

import warnings
from unittest.mock import Mock

import numpy as np
import pytest

import diht
from diht.agent.cards import Card
from diht.agent.config import AgentConfig
from diht.agent.leader import Leader
from diht.agent.search import Search
from diht.algorithms import ALGORITHMS, Algorithm, find_algorithm
from diht.errors import InputError
from diht.model.shard import Shard
from diht.settings import Recovery, Timing
from diht.solvers.task import Fit
from support.planted import planted

A, b, x = planted()


def lead(members, algorithm=None):
    algorithm, everyone = algorithm or find_algorithm("diht"), frozenset({1, 2, 3})
    config = AgentConfig(Recovery(k=4), Timing(), everyone, x.size, 1, False, algorithm=algorithm)
    model, totals = config.model(Shard(A, b)), []
    events = Mock(now=0.0, soon=lambda work, seconds: work())
    events.ask_all = lambda question, then, *_: totals.append((then, question.answer(model)))
    leader = Leader(events, config, dict.fromkeys(members, Card(b"", 1)), None)
    if len(members) < config.quorum:
        leader.wait_for_quorum()
    else:
        leader.begin(Search(config, model, len(members), [], None))
    while totals:
        then, total = totals.pop()
        then(total)
    return events


def test_with_a_quorum_the_leader_solves_and_decides():
    status, _, _, (solution,) = lead((1, 2)).decide.call_args.args
    assert status == "partial"
    assert np.allclose(solution.x.dense(x.size), x, atol=1e-6)


def test_without_one_it_names_who_is_out_of_reach():
    status, cause, _ = lead((1,)).decide.call_args.args
    assert status == "no-quorum"
    assert "agents 2, 3" in cause


def test_a_solver_that_refuses_the_data_ends_the_run_with_its_message():
    def choosy(task, x, k):
        yield from task.gradient(x)
        raise InputError("These rows will not do.")

    events = lead((1, 2, 3), Algorithm(choosy))
    events.fail.assert_called_once_with("refused", "These rows will not do.")


@pytest.mark.parametrize("lipschitz", ["auto", 500.0])
def test_a_solver_by_consensus_may_ask_for_a_gradient_or_a_slope(monkeypatch, lipschitz):
    found = []

    def asking(task, start, k):
        found.append((yield from task.gradient(start)))
        found.append((yield from task.slope(start))[1])
        return Fit(start)

    monkeypatch.setitem(ALGORITHMS, "asking", Algorithm(asking, collective="consensus"))
    options = {"agents": 3, "graph": "complete", "consensus_steps": 5, "runtime": "sim"}
    with warnings.catch_warnings(action="ignore"):
        diht.recover(A, b, k=4, algorithm="asking", lipschitz=lipschitz, **options)
    assert found[0].shape == x.shape and np.allclose(*found)
    assert np.allclose(found[0] / np.linalg.norm(found[0]), -A.T @ b / np.linalg.norm(A.T @ b))
