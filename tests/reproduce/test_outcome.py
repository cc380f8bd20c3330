from itertools import count, islice

import numpy as np

from diht.reproduce.outcome import Cost, follow

TRUTH = np.array([1.0, 0.0])


def toward(end, rates=(0.1, 0.5)):
    """Two agents whose distances from `end` shrink at different rates."""
    for k in count(1):
        yield Cost(k, values=1000 + k), np.array([end * (1 - rate**k) for rate in rates])


def test_an_accuracy_is_reached_when_the_slowest_agent_reaches_it():
    outcome = follow(lambda: toward(TRUTH), TRUTH, cap=100)
    assert outcome.status == "reached"
    assert [cost.iterations for cost in outcome.reached.values()] == [7, 17]  # 2⁻⁷, 2⁻¹⁷


def test_a_run_that_hits_its_cap_keeps_what_it_reached():
    outcome = follow(lambda: toward(TRUTH), TRUTH, cap=10)
    assert (outcome.status, list(outcome.reached)) == ("cap", [1e-2])
    assert (outcome.spent.iterations, outcome.error) == (10, 2**-10)


def test_a_stall_is_measured_to_the_point_where_it_ends():
    outcome = follow(lambda: islice(toward(np.array([0.0, 1.0])), 50), TRUTH, cap=100)
    assert (outcome.status, outcome.reached[1e-2].iterations) == ("stalled", 7)
    assert outcome.error > 1


def test_growth_without_bound_is_divergence():
    assert follow(lambda: toward(TRUTH, rates=(0.5, 30)), TRUTH, cap=100).status == "diverged"
