import numpy as np
import pytest

import diht
from diht.problems import PROBLEMS, sparco7
from diht.solvers.subset import Quadratic
from support.planted import least_squares, planted

pytestmark = pytest.mark.filterwarnings("ignore::diht.RecoveryWarning")


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", PROBLEMS)
def test_scaled_zero_and_repeated_columns_do_no_harm(name, seed):
    p, rng = PROBLEMS[name](seed), np.random.default_rng(seed)
    scales = 10 ** rng.uniform(-4, 4, p.x.size)
    A = p.A * scales
    zero, copy, original = rng.choice(np.flatnonzero(p.x == 0), 3, replace=False)
    A[:, zero], A[:, copy] = 0, A[:, original]
    result = diht.recover(A, p.b, k=p.k, truth=p.x / scales, runtime="sim")
    assert result.status == "converged"
    assert result.error < 1e-8


@pytest.mark.parametrize(
    ("name", "most"), [("sparco902", 103_000), ("sparco7", 187_000), ("sparco11", 900_000)]
)
def test_traffic_is_far_below_the_papers(name, most):
    sent = [diht.recover(name, runtime="sim", seed=seed).traffic.bytes for seed in range(3)]
    assert np.median(sent) < most


def test_with_noise_the_values_are_the_least_squares_fit_on_the_true_support():
    A, b, x = planted(noise=0.3)
    result = diht.recover(A, b, k=4, runtime="sim")
    assert np.allclose(result.x, least_squares(A, b, np.flatnonzero(x)), rtol=0, atol=1e-10)
    assert result.loss == pytest.approx(np.sum((A @ result.x - b) ** 2) / 2)


@pytest.mark.parametrize(
    ("name", "target", "omp"),
    [("riboflavin", "q_RIBFLV", [0.8807, 0.9432]), ("gasoline", "octane", [0.9794, 0.9884])],
)
def test_fits_on_real_data_match_orthogonal_matching_pursuit(data, name, target, omp):
    for k, theirs in zip((5, 10), omp, strict=True):
        path = data / "regression" / f"{name}.csv"
        result = diht.recover(path, target=target, k=k, intercept=True, agents=3, runtime="sim")
        assert result.explained >= theirs - 0.002


@pytest.mark.parametrize("algorithm", ["pursuit", "diht"])
@pytest.mark.parametrize("how", [{"threshold": 0.5}, {"k": "auto"}], ids=str)
@pytest.mark.parametrize("noise", [0, 0.05])
def test_the_twenty_spikes_are_found_without_k(algorithm, how, noise):
    p = sparco7(2)
    b = p.b + noise * p.b.std() * np.random.default_rng(0).standard_normal(p.b.size)
    result = diht.recover(p.A, b, algorithm=algorithm, runtime="sim", **how)
    assert result.support.tolist() == np.flatnonzero(p.x).tolist()


def test_tracking_costs_less_than_half_of_solving_afresh():
    A, _, x = planted(m=200, n=800, k=10)
    X = np.outer(x, np.ones(10)) * np.random.default_rng(0).uniform(0.9, 1.1, (800, 10))
    old, new = np.flatnonzero(x)[0], np.flatnonzero(x == 0)[0]
    X[[old, new], 5:] = X[[new, old], 5:]
    result = diht.recover(A, A @ X, k=10, runtime="sim")
    afresh = sum(diht.recover(A, b, k=10, runtime="sim").traffic.bytes for b in (A @ X).T)
    assert np.allclose(result.x, X, rtol=0, atol=1e-8)
    assert result.traffic.bytes < afresh / 2


def test_k_auto_finds_many_spikes_that_look_like_noise_at_first():
    A, _, x = planted(m=160, n=300, k=40)
    assert diht.recover(A, A @ np.sign(x), k="auto", agents=2, runtime="sim").k == 40


def test_a_target_error_does_not_end_the_search_for_k_early():
    A, b, x = planted(noise=1e-4)
    options = {"truth": x, "stop_at_error": 1e-3, "runtime": "sim"}
    result = diht.recover(A, b, threshold=0.5, **options)
    assert (result.status, result.k) == ("converged", 4)


def test_a_dependent_subset_still_has_a_fit():
    model = Quadratic(np.ones((2, 2)), -np.ones(2), np.zeros(2), 0.5, [])
    values, loss = model.solve([0, 1])
    assert (values.sum(), loss) == pytest.approx((1, 0), abs=1e-9)
