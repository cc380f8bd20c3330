"""The leader without an agent: one model answers for the whole network."""

from unittest.mock import Mock

import numpy as np

from diht.agent.config import AgentConfig
from diht.agent.leader import Leader
from diht.model.custom import make_model
from diht.settings import Recovery, Timing
from diht_actors.member.election import Membership
from support.planted import planted

A, b, x = planted()


def lead(members):
    config = AgentConfig(Recovery(k=4), Timing(), frozenset({1, 2, 3}), x.size, 1, False)
    model = make_model(A, b, config.loss, False)
    events = Mock(now=0.0, soon=lambda work, seconds: work())
    events.ask_all = lambda question, then: then(model.answer(question))
    Leader(events, config, model, Membership(members, 1, False, None), None).begin()
    return events.decide.call_args.args


def test_with_a_quorum_the_leader_solves_and_decides():
    status, _, _, (solution,) = lead((1, 2))
    assert status == "partial"
    assert np.allclose(solution.x.dense(x.size), x)


def test_without_one_it_names_who_is_out_of_reach():
    status, cause, _ = lead((1,))
    assert status == "no-quorum"
    assert "agents 2, 3" in cause
