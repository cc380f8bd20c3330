"""Agents that restart again and again, or come back with other data."""

import numpy as np
import pytest

from diht.agent.agent import Agent
from diht.settings import Timing
from support.staged import LINE, RING, Staged, blocks_for


def shift(network, id):
    A, b = network.blocks[id]
    network.blocks[id] = A, 1.5 * b


def restart_at_the_decision(change):
    network = Staged(LINE, delay=0.4)
    network.first_outcome()
    if change:
        shift(network, 3)
    network.crash(3)
    network.at(network.now + 1, network.restart, 3)
    assert network.run(60)
    return network


def test_an_agent_that_is_back_with_other_data_after_the_decision_claims_no_result():
    outcome = restart_at_the_decision(change=True).outcomes[3]
    assert (outcome.status, outcome.solutions) == ("refused", ())
    assert "other data than it holds now" in outcome.cause


def test_one_that_is_back_with_the_same_data_gets_the_result():
    network = restart_at_the_decision(change=False)
    network.assert_solved(network.outcomes[3])


@pytest.mark.parametrize("algorithm", ["pursuit", "diht", "cb-diht"])
@pytest.mark.parametrize("victim", [1, 3])
def test_data_that_changes_in_mid_run_restarts_the_search(algorithm, victim):
    network = Staged(LINE, blocks_for(LINE, columns=3), algorithm=algorithm, tolerance=1e-6)
    network.run(until=lambda: network.actors and network.actors[1].report().column == 1)
    shift(network, victim)
    network.restart(victim)
    network.assert_solved(network.first_outcome())
    assert f"agent {victim} is back with other data" in network.logs[2]


@pytest.mark.parametrize("links", [None, "cycle:2"])
@pytest.mark.parametrize("victim", [1, 3])
def test_an_agent_that_dies_at_each_first_question_is_set_aside(victim, links):
    class Doomed(Agent):
        def share(self, question):
            network.restart(self.id)

    network = Staged(RING, links=links)
    network.kinds[victim] = Doomed
    network.run(60, until=lambda: network.outcomes.keys() >= RING.keys() - {victim})
    for id in RING.keys() - {victim}:
        network.assert_solved(network.outcomes[id], missing=(victim,))
        assert "set aside" in network.outcomes[id].reasons[0].reason
    assert f"not counting on agent {victim}" in network.logs[2]


def test_the_lowest_id_leads_after_its_first_failure_but_not_after_its_second():
    network = Staged(RING, algorithm="diht", pace=1.0)
    for leader in (1, 2):
        network.run(2)
        network.restart(1)
        network.run(2)
        assert {agent.leader for agent in network.actors.values()} == {leader}
    assert network.actors[1].children == ()


@pytest.mark.parametrize("victim", [1, 2, 4])
def test_under_steady_restarts_pursuit_keeps_its_sums_and_gives_the_calm_support(victim):
    """K is far above the true count, so that the least change would alter the support."""
    blocks = blocks_for(RING, rows=12, n=400)
    calm, network = (Staged(RING, blocks, k=10, intercept=True) for _ in range(2))
    expected = calm.first_outcome()
    network.every(calm.now / 2, network.restart, victim)
    outcome = network.first_outcome(3 * calm.now + Timing().partition_timeout)
    assert outcome.epoch > 2 and not outcome.missing
    assert np.array_equal(outcome.solutions[0].x.indices, expected.solutions[0].x.indices)


@pytest.mark.parametrize("victim", [1, 3])
@pytest.mark.parametrize(("algorithm", "columns"), [("cb-diht", 1), ("pursuit", 20), ("diht", 4)])
def test_a_long_run_ends_although_one_agent_keeps_restarting(algorithm, columns, victim):
    options = {"blocks": blocks_for(RING, columns=columns), "tolerance": 1e-6}
    calm, network = (Staged(RING, algorithm=algorithm, **options) for _ in range(2))
    calm.first_outcome()
    network.every(calm.now / 3, network.restart, victim)
    network.assert_solved(network.first_outcome(3 * calm.now + Timing().partition_timeout))


def test_solved_columns_outlive_the_leader():
    network = Staged(RING, blocks_for(RING, columns=20))
    network.run(until=lambda: network.actors and network.actors[1].report().column == 15)
    network.restart(1)
    asked = set()

    def note(sender, receiver, message, values):
        position = network.actors[1].wiring.position
        whole = len(position.members) == len(RING)
        if whole and hasattr(message, "question") and message.epoch == position.epoch:
            asked.add(getattr(message.question, "question", message.question).column)

    network.on_send = note
    network.assert_solved(network.first_outcome())
    assert min(asked) >= 14


def test_churn_among_too_few_agents_does_not_put_off_giving_up():
    network = Staged(RING, algorithm="diht", pace=1.0)
    for id in (3, 4, 5):
        network.at(1, network.crash, id)
    network.every(4, network.crash, 2)
    network.at(1, network.every, 4, network.restart, 2)
    assert network.first_outcome(12).status == "no-quorum"


def test_two_neighbours_that_restart_together_do_not_keep_the_others_from_ending():
    """Only agent 2 is linked to agent 1, and it forgets that one's failures with its own."""
    graph = {1: [2], 2: [3, 4], 3: [4, 5], 4: [5], 5: []}
    network = Staged(graph, blocks_for(graph, rows=12, n=400), k=10, intercept=True)
    network.every(2.5, lambda: [network.restart(id) for id in (1, 2)])
    outcome = network.first_outcome(60)
    assert (outcome.status, outcome.leader) == ("converged", 3)


def dying(network, question, lives):
    """A kind of agent that dies at that question of its life, in so many lives."""
    deaths = []

    class Dying(Agent):
        asked = 0

        def share(self, asked):
            self.asked += 1
            if self.asked == question and len(deaths) < lives:
                deaths.append(network.restart(self.id))
            return super().share(asked)

    return Dying


def test_an_agent_that_finishes_one_sum_in_each_life_is_never_set_aside():
    network = Staged(LINE, algorithm="diht", tolerance=1e-6)
    network.kinds[3] = dying(network, question=2, lives=1000)
    outcome = network.first_outcome()
    network.assert_solved(outcome)
    assert outcome.epoch > 10 and "not counting" not in network.logs[2]


@pytest.mark.parametrize(("lives", "status"), [(5, "converged"), (1000, "no-quorum")])
def test_agents_that_lack_a_quorum_give_one_that_was_set_aside_a_last_chance(lives, status):
    network = Staged(LINE, timing=Timing(quorum=3))
    network.kinds[3] = dying(network, question=1, lives=lives)
    assert network.first_outcome(90).status == status


def test_an_epoch_of_a_new_life_does_not_vouch_for_an_old_one_of_the_same_number():
    line = {1: [2], 2: [3], 3: [4], 4: [5], 5: []}
    network = Staged(line, delay=0.02, timing=Timing(start_timeout=4))
    network.at(0.5, lambda: network.actors[1].election.restart())
    network.run(until=lambda: 3 in network.outcomes)
    network.cut(4, 5, in_flight=True)  # so that agent 4 lingers
    network.run(until=lambda: 4 in network.outcomes)
    network.cut(3, 4)
    shift(network, 2)
    for id in (1, 2, 3):
        network.restart(id)
    network.run(6.5)
    assert network.actors[2].epoch == network.outcomes.pop(2).epoch
    network.restore(3, 4)
    network.reset(3, 4)
    network.run(12)
    assert not network.outcomes[2].solutions


def test_short_absences_add_up_where_an_agent_is_away_most_of_the_time():
    network = Staged(RING, algorithm="diht", tolerance=1e-9)
    network.every(4, network.crash, 3)
    network.at(3, network.every, 4, network.restart, 3)
    network.at(0.1, network.crash, 3)
    network.assert_solved(network.first_outcome(), missing=(3,))
    assert "not counting" not in network.logs[2]


def test_work_that_is_done_before_an_agent_has_rejoined_is_not_to_its_credit():
    """On slow cycling links, the others finish a sum between its return and the election."""
    network = Staged(LINE, algorithm="diht", links="cycle:4", delay=0.2, tolerance=1e-6)
    network.kinds[3] = dying(network, question=1, lives=1000)
    assert network.run(500, until=lambda: 1 in network.outcomes)
    network.assert_solved(network.outcomes[1], missing=(3,))
