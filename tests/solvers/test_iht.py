import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator

import diht
from diht.problems import PROBLEMS
from support.planted import least_squares, numpy_iht, planted

pytestmark = pytest.mark.filterwarnings("ignore::diht.RecoveryWarning")
GRAPHS = ["ba", "er:0.25", "geo:0.5", "line", "ring", "star", "grid", "complete"]


@pytest.mark.parametrize("runtime", ["tcp", "sim"])
@pytest.mark.parametrize("graph", GRAPHS)
def test_diht_has_the_iterates_of_plain_iht_and_the_papers_traffic(graph, runtime):
    A, b, _ = planted(n=600)
    options = {"algorithm": "diht", "lipschitz": 400, "max_iterations": 25, "history": True}
    result = diht.recover(A, b, k=4, agents=12, graph=graph, runtime=runtime, **options)
    iterates = [update.x for update in result.history]
    assert np.allclose(iterates, numpy_iht(A, b, 4, 400, 25), rtol=0, atol=1e-10)
    assert result.traffic.values == pytest.approx(25 * 11 * (600 + 2 * 4), rel=0.01)
    assert result.status == "limit"


def test_centralized_iht_has_the_same_iterates_and_no_traffic():
    A, b, _ = planted()
    result = diht.recover(A, b, k=4, algorithm="iht", lipschitz=400, history=True)
    expected = numpy_iht(A, b, 4, 400, result.iterations)
    assert np.allclose([update.x for update in result.history], expected, rtol=0, atol=1e-10)
    assert result.traffic.bytes == 0


def swap_warnings(result):
    return [text for text in result.warnings if "swapping" in text]


@pytest.mark.parametrize("kind", ["real", "complex", "intercept"])
@pytest.mark.parametrize("algorithm", ["iht", "diht", "cb-diht"])
def test_a_wrong_stationary_point_is_reported_with_what_a_swap_gains(algorithm, kind):
    A, _, x = planted(m=100, n=30, k=3)
    A = A + 1j * planted(1, m=100, n=30)[0] if kind == "complex" else A
    A = A - A.mean(axis=0) if kind == "intercept" else A
    (*kept, missed), decoy = np.flatnonzero(x), np.flatnonzero(x == 0)[0]
    x[kept] *= 5  # so that the wrong fit leaves no large residual
    b = A @ x
    wrong = least_squares(A, b, [*kept, decoy])
    options = {"algorithm": algorithm, "lipschitz": 1e6, "start": wrong, "runtime": "sim"}
    intercept = kind == "intercept"
    result = diht.recover(A, b, k=3, agents=3, intercept=intercept, **options)
    assert np.allclose(result.x, wrong)
    left = b - A[:, kept] @ wrong[kept]
    after = left - A @ least_squares(A, left, [missed])
    gain = 1 - (np.linalg.norm(after) / np.linalg.norm(b - A @ wrong)) ** 2
    assert result.warnings == swap_warnings(result)
    assert f"by {gain:.0%}." in result.warnings[0]
    assert result.loss == pytest.approx(np.linalg.norm(b - A @ wrong) ** 2 / 2)


@pytest.mark.parametrize("lipschitz", ["auto", 400])
@pytest.mark.parametrize(("k", "noise"), [(4, 0), (4, 0.2), (6, 0)])
def test_the_right_support_gets_no_such_warning(k, noise, lipschitz):
    for seed in range(5):
        A, b, x = planted(seed, m=150, n=60, noise=noise)
        result = diht.recover(A, b, k=k, algorithm="iht", lipschitz=lipschitz)
        assert set(np.flatnonzero(x)) <= set(result.support)
        assert not swap_warnings(result)


def test_nor_does_a_spare_entry_that_fits_the_noise_of_few_rows():
    found = 0
    for seed in range(60):
        A, b, x = planted(seed, m=30, n=200, k=3, noise=0.1)
        result = diht.recover(A, b, k=4, algorithm="iht")
        if set(np.flatnonzero(x)) <= set(result.support):
            found += 1
            assert not swap_warnings(result)
    assert found > 30


@pytest.mark.parametrize("algorithm", ["diht", "cb-diht"])
def test_a_short_column_that_thresholding_overlooks_is_reported(algorithm):
    A = planted(m=100, n=20)[0] * np.repeat([1, 0.1, 3], [3, 1, 16])
    b = A[:, [0, 1, 3]] @ [3, 2, 10]
    result = diht.recover(A, b, k=3, agents=3, algorithm=algorithm, runtime="sim")
    assert 3 not in result.support and result.explained > 0.9
    assert swap_warnings(result)


def test_the_swap_does_not_cost_an_operator_a_product_for_each_row():
    A, b, x = planted(m=500, noise=0.01)
    products = []
    operator = LinearOperator(A.shape, A.dot, lambda v: products.append(1) or v @ A, dtype=float)
    result = diht.recover(operator, b, k=4, agents=1, algorithm="diht", runtime="sim")
    assert result.support.tolist() == np.flatnonzero(x).tolist()
    assert result.iterations <= len(products) < 3 * result.iterations < len(b)


def test_sparco7_takes_about_the_papers_number_of_iterations():
    result = diht.recover("sparco7", algorithm="diht", lipschitz=2.01, stop_at_error=1e-5)
    assert result.status == "converged"
    assert 100 <= result.iterations <= 170


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_automatic_step_is_quick_in_any_units(name):
    p, counts = PROBLEMS[name](1), []
    for left, right in ((1, 1), (1e6, 1), (1e-6, 1), (1, 1e6), (1, 1e-6)):
        options = {"algorithm": "diht", "truth": p.x * right / left, "stop_at_error": 1e-5}
        result = diht.recover(left * p.A, right * p.b, k=p.k, runtime="sim", **options)
        assert result.status == "converged"
        counts.append(result.iterations)
    assert max(counts) <= min(50, min(counts) + 2)


@pytest.mark.parametrize("algorithm", ["diht", "cb-diht"])
def test_the_safe_step_ends_at_a_stationary_point(algorithm):
    A, b, _ = planted(m=80, n=40, k=2)
    result = diht.recover(A, b, k=2, agents=3, algorithm=algorithm, lipschitz="safe", runtime="sim")
    bound = 3.1 * max(np.linalg.norm(block, 2) ** 2 for block in np.array_split(A, 3))
    assert result.status == "converged"
    assert diht.is_stationary(result.x, A.T @ (A @ result.x - b), 2, bound)


def test_stationarity_depends_on_the_gradient_on_and_off_the_support():
    x = [2.0, 0.0, 0.0]
    assert diht.is_stationary(x, [0, 3, -1], k=1, lipschitz=2)
    assert not diht.is_stationary(x, [0, 5, -1], k=1, lipschitz=2)
    assert not diht.is_stationary(x, [0.1, 0, 0], k=1, lipschitz=2)
    assert not diht.is_stationary(x, [0, 1, 0], k=2, lipschitz=2)


@pytest.mark.parametrize("algorithm", ["iht", "diht", "cb-diht"])
@pytest.mark.parametrize("limit", [10, 10_000])
def test_a_step_that_is_too_long_is_reported_as_diverged(algorithm, limit):
    A, b, _ = planted()
    with pytest.raises(diht.RecoveryError, match="larger --lipschitz") as caught:
        diht.recover(A, b, k=4, algorithm=algorithm, lipschitz=1, max_iterations=limit)
    assert (caught.value.result.status, caught.value.result.k) == ("diverged", 0)


def test_a_wrong_stationary_point_is_stalled_and_not_converged():
    A, b, x = planted()
    result = diht.recover(A, b, k=2, algorithm="diht", truth=x, stop_at_error=1e-5, runtime="sim")
    assert result.status == "stalled"


def test_a_start_at_the_answer_ends_at_once():
    A, b, x = planted()
    assert diht.recover(A, b, k=4, algorithm="diht", start=x, runtime="sim").iterations == 1


@pytest.mark.parametrize("algorithm", ["diht", "cb-diht"])
def test_short_steps_beside_one_dominant_column_are_not_taken_for_convergence(algorithm):
    A = planted(m=80, n=3, k=1)[0] * [1e5, 1, 1]
    result = diht.recover(A, A.sum(axis=1), k=3, agents=3, algorithm=algorithm, runtime="sim")
    assert np.allclose(result.x, 1, rtol=0, atol=1e-6)


@pytest.mark.parametrize("seed", range(30))
def test_an_overshoot_near_the_end_is_no_stall(seed):
    A, b, _ = planted(seed, n=12, noise=1)
    assert diht.recover(A + 0.7 * A[:, :1], b, k=12, algorithm="iht").status == "converged"


def test_divergence_is_found_although_the_papers_rounds_grow_with_x():
    A, b, _ = planted(m=80, n=40, k=3)
    options = {"algorithm": "cb-diht", "consensus_steps": "paper", "runtime": "sim"}
    with pytest.raises(diht.RecoveryError, match="diverged"):
        diht.recover(A, b, k=3, agents=3, lipschitz=5, timeout=20, **options)


def test_a_column_of_zeros_after_another_gives_zeros_at_once():
    A, b, _ = planted()
    last = diht.recover(A, np.outer(b, [1, 0]), k=4, algorithm="iht").columns[1]
    assert (last.k, last.iterations) == (0, 1)


@pytest.mark.parametrize("algorithm", ["diht", "cb-diht"])
def test_the_values_are_exact_even_at_a_loose_tolerance(algorithm):
    A, b, x = planted(noise=0.3)
    result = diht.recover(A, b, k=4, agents=2, algorithm=algorithm, tolerance=1e-4, runtime="sim")
    assert np.allclose(result.x, least_squares(A, b, np.flatnonzero(x)), rtol=0, atol=1e-10)
