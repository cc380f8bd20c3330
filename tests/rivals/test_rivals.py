import warnings

import numpy as np
import pytest
from scipy.optimize import linprog

import diht
from diht.agent.outcome import Decided, Estimated
from diht.problems import Problem
from diht.reproduce.experiment import Experiment
from diht.reproduce.simulated import Trial

RIVALS = ["d-admm", "subgradient"]
ACCURACY = {"d-admm": 1e-5, "subgradient": 1e-2}


def problem(seed=0, k=2):
    """Agent 1 of four has a row that is the sum of two others."""
    rng = np.random.default_rng(seed)
    A, x = rng.standard_normal((16, 24)), np.zeros(24)
    A[2] = A[0] + A[1]
    x[rng.choice(24, k, replace=False)] = rng.choice([-1.0, 1.0], k) * rng.uniform(1, 2, k)
    return A, A @ x, x


def basis_pursuit(A, b):
    n = A.shape[1]
    parts = linprog(np.ones(2 * n), A_eq=np.hstack([A, -A]), b_eq=b).x
    return parts[:n] - parts[n:]


def distance(x, truth):
    return np.linalg.norm(x - truth) / np.linalg.norm(truth)


def recover(A, b, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", diht.RecoveryWarning)
        return diht.recover(A, b, **{"agents": 4, "graph": "ring", "runtime": "sim"} | options)


def aim(algorithm, A, b, **options):
    target = {"truth": basis_pursuit(A, b), "stop_at_error": ACCURACY[algorithm]}
    return recover(A, b, algorithm=algorithm, **target | options)


@pytest.mark.parametrize("rho", [0.1, 1, 3])
def test_dadmm_stops_by_itself_at_the_solution_of_linprog_over_tcp(rho):
    A, b, x = problem()
    result = recover(A, b, algorithm="d-admm", rho=rho, runtime="tcp")
    assert result.status == "converged"
    assert distance(result.x, basis_pursuit(A, b)) < 1e-5
    assert result.support.tolist() == np.flatnonzero(x).tolist()


def test_dadmm_solves_basis_pursuit_where_that_is_not_the_planted_signal():
    A, b, x = problem(k=14)
    solution = basis_pursuit(A, b)
    assert distance(solution, x) > 0.1
    assert distance(aim("d-admm", A, b, k=14, rho=0.1).x, solution) <= 1e-5


@pytest.mark.parametrize("links", ["static", "cycle:2"])
def test_the_subgradient_method_reaches_the_solution_of_linprog_over_tcp(links):
    A, b, _ = problem()
    result = aim("subgradient", A, b, links=links, runtime="tcp")
    assert result.status == "converged"
    assert distance(result.x, basis_pursuit(A, b)) <= 1e-2


def test_the_subgradient_method_stops_by_itself_at_a_loose_tolerance():
    A, b, x = problem()
    result = recover(A, b, algorithm="subgradient", tolerance=5e-3, links="random:0.7")
    assert result.status == "converged"
    assert distance(result.x, x) < 0.02


def test_stopping_at_an_error_waits_for_the_last_agent_and_no_longer():
    A, b, x = problem()
    stopped = aim("d-admm", A, b, stop_at_error=1e-2).iterations
    experiment = Experiment(Problem(A, b, x, 2, agents=4), "ring", "static", 0)
    trial = Trial(experiment, algorithm="d-admm", max_iterations=stopped + 1)
    trial.network.run()
    worst = np.zeros(stopped + 2)
    for _, event, _ in trial.events:
        if isinstance(event, Estimated):
            worst[event.iteration] = max(worst[event.iteration], distance(event.x.dense(24), x))
    assert worst[stopped] <= 1e-2 < worst[1:stopped].min()


@pytest.mark.parametrize(
    ("algorithm", "links"), [*((rival, "static") for rival in RIVALS), ("subgradient", "cycle:4")]
)
def test_at_the_limit_every_agent_ends_with_the_same_x(algorithm, links):
    experiment = Experiment(Problem(*problem(), 2, agents=4), "line", links, 0)
    trial = Trial(experiment, algorithm=algorithm, max_iterations=7)
    trial.network.run()
    first, *others = (event.outcome for _, event, _ in trial.events if isinstance(event, Decided))
    assert (first.status, first.iterations, len(others)) == ("limit", 7, 3)
    assert all(other.solutions[0].x.same(first.solutions[0].x) for other in others)


@pytest.mark.parametrize("algorithm", RIVALS)
@pytest.mark.parametrize("scale", [1e12, 1e30])
def test_steps_that_are_tiny_beside_x_are_not_taken_for_convergence(algorithm, scale):
    A, b, _ = problem()
    result = recover(A, scale * b, algorithm=algorithm, agents=1, max_iterations=40)
    assert result.status == "limit"


@pytest.mark.parametrize("algorithm", RIVALS)
def test_rows_that_no_x_satisfies_together_never_converge(algorithm):
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((8, 4)), rng.standard_normal(8)
    assert recover(A, b, algorithm=algorithm, max_iterations=100).status == "limit"


@pytest.mark.parametrize("algorithm", RIVALS)
def test_a_lone_agent_solves_the_whole_problem(algorithm):
    A, b, _ = problem()
    assert aim(algorithm, A, b, agents=1).status == "converged"


@pytest.mark.parametrize("algorithm", RIVALS)
def test_no_measurement_but_zero_gives_zero(algorithm):
    A, b, _ = problem()
    result = recover(A, 0 * b, algorithm=algorithm)
    assert (result.status, result.support.size) == ("converged", 0)


@pytest.mark.parametrize("algorithm", RIVALS)
@pytest.mark.parametrize(
    ("faults", "status"),
    [(["crash:1@5"], "partial"), (["restart:1@5"], "converged"), (["cut:3-4@5"], "converged")],
)
def test_a_new_epoch_goes_on_to_the_solution(algorithm, faults, status):
    A, b, x = problem(k=1)
    result = aim(algorithm, A, b, fault=faults, stop_at_error=3 * ACCURACY[algorithm])
    assert (result.status, result.epoch > 1) == (status, True)
    assert distance(result.x, x) <= 3 * ACCURACY[algorithm]


@pytest.mark.parametrize("algorithm", RIVALS)
@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"loss": "huber"}, "the huber loss"),
        ({"intercept": True}, "an intercept"),
        ({"k": "auto"}, "-k auto"),
        ({"threshold": 0.1}, "--threshold"),
        ({"b": np.ones(16) * 1j}, "complex data"),
        ({"b": np.ones((16, 2))}, "several columns"),
        ({"b": np.ones(16)}, "needs A x = b"),
    ],
)
def test_what_is_not_basis_pursuit_is_refused_with_the_reason(algorithm, options, reason):
    A, b, _ = problem()
    with pytest.raises(diht.InputError, match=reason):
        recover(A, algorithm=algorithm, **{"b": b} | options)


def test_dadmm_refuses_changing_links():
    with pytest.raises(diht.InputError, match="needs static links"):
        recover(*problem()[:2], algorithm="d-admm", links="cycle:10")


def test_the_subgradient_method_refuses_one_way_links():
    with pytest.raises(diht.InputError, match="needs two-way links"):
        recover(*problem()[:2], algorithm="subgradient", links="cycle:3", directed=True)
