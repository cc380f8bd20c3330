import numpy as np
import pytest

from diht.problems import Problem
from diht.reproduce.experiment import Experiment
from diht.reproduce.outcome import follow
from diht.reproduce.simulated import Trial

N, K = 30, 2


def cost_of_forwarding(graph, links="static"):
    """Four agents with five rows each."""
    A, x = np.random.default_rng(0).standard_normal((20, N)), np.zeros(N)
    x[:K] = 1
    experiment = Experiment(Problem(A, A @ x, x, K, agents=4), graph, links, 0)
    return follow(lambda: Trial(experiment, algorithm="forward").iterates(), x, cap=5).reached[1e-5]


def test_links_work_side_by_side_and_one_broadcast_reaches_every_neighbour():
    cost, rows = cost_of_forwarding("star"), 5 * (N + 1)
    assert cost.values == 3 * rows + 3 * 2 * K
    assert cost.broadcasts == 3 * rows + 2 * K
    assert cost.time_steps == rows + 2 * K


def test_messages_queue_on_a_link_and_are_counted_at_every_hop():
    cost, rows = cost_of_forwarding("line"), 5 * (N + 1)
    assert cost.values == cost.broadcasts == (1 + 2 + 3) * rows + 3 * 2 * K
    assert cost.time_steps == 3 * rows + 3 * 2 * K


def test_under_the_clock_a_message_makes_one_hop_in_a_round():
    assert cost_of_forwarding("line", "cycle:1").rounds == 3 * 3  # down, up and down again


@pytest.mark.parametrize("links", ["static", "cycle:2"])
def test_coded_numbers_count_as_they_do_in_the_traffic_of_a_run(links):
    A, x = np.random.default_rng(0).standard_normal((40, 500)), np.zeros(500)
    x[:K] = 1
    experiment = Experiment(Problem(A, A @ x, x, K, agents=4), "line", links, 0)
    trial, counted = Trial(experiment, algorithm="pursuit"), []
    tap = trial.network.on_send
    trial.network.on_send = lambda *sent: (counted.append(sent[-1]), tap(*sent))
    trial.network.run()
    assert trial.meter.cost(0).values == sum(counted) > 2 * 3 * 500  # scales down, a ranking up
