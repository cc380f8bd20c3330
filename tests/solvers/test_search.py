"""What the staged search spends, and what it finds, on tables and on hard signals."""

import itertools

import numpy as np
import pytest
from sklearn.linear_model import OrthogonalMatchingPursuit

import diht
from support.planted import planted

pytestmark = pytest.mark.filterwarnings("ignore::diht.RecoveryWarning")


def recover(A, b, **options):
    return diht.recover(A, b, **{"agents": 2, "runtime": "sim"} | options)


def table(kind, m, n):
    rng = np.random.default_rng([m, n])
    A = rng.standard_normal((m, n))
    if kind == "walk":
        A = np.cumsum(A, axis=1)
    else:
        A += rng.standard_normal((m, 6)) @ rng.standard_normal((6, n))
    b = (A / A.std(axis=0))[:, rng.choice(n, 20)] @ rng.standard_normal(20)
    return (A + 50) * 10 ** rng.uniform(-3, 3, n), b + 0.3 * b.std() * rng.standard_normal(m)


def omp(A, b, k):
    A = (A - A.mean(axis=0)) / A.std(axis=0)
    return OrthogonalMatchingPursuit(n_nonzero_coefs=k).fit(A, b).score(A, b)


@pytest.mark.parametrize("kind", ["walk", "factors"])
@pytest.mark.parametrize(("m", "n", "k"), [(60, 400, 12), (300, 80, 6), (600, 40, 12)])
def test_a_table_takes_two_dozen_sums_and_less_than_its_size(kind, m, n, k):
    A, b = table(kind, m, n)
    result = recover(A, b, k=k, agents=8, intercept=True)
    assert result.traffic.sums <= 24
    assert result.traffic.bytes <= 0.7 * 8 * A.size
    assert result.explained >= omp(A, b, k) - 0.01


def test_few_columns_take_one_sum_and_give_the_best_subset():
    A, b = table("factors", 100, 12)
    result = recover(A, b, k=4)
    losses = [np.linalg.lstsq(A[:, s], b)[1][0] / 2 for s in itertools.combinations(range(12), 4)]
    assert result.loss == pytest.approx(min(losses))
    assert result.traffic.sums <= 2  # the second makes the values exact


def test_thorough_effort_spends_more_for_a_better_fit():
    A, b = table("factors", 60, 600)
    normal, thorough = (
        recover(A, b, k=8, intercept=True, effort=effort) for effort in ("normal", "thorough")
    )
    assert thorough.traffic.sums > normal.traffic.sums
    assert thorough.explained > max(normal.explained, omp(A, b, 8))


def test_signals_beyond_greedy_choices_are_found_in_sixty_sums():
    solved = 0
    for seed in range(5):
        A, _, x = planted(seed, m=128, n=512, k=44)
        x = (x != 0) * np.random.default_rng(seed + 100).standard_normal(512)
        result = recover(A, A @ x, k=44, truth=x)
        assert result.traffic.sums <= 60
        solved += result.error < 1e-8
    assert solved >= 4


@pytest.mark.parametrize("loss", ["squares", "logistic", "poisson"])
def test_k_auto_takes_at_most_sixty_sums(loss):
    (A, z, x), rng = planted(m=300, n=400), np.random.default_rng(1)
    targets = {"logistic": z > rng.logistic(size=300), "poisson": rng.poisson(np.exp(z / 3))}
    b = targets.get(loss, z + rng.standard_normal(300))
    result = recover(A, b, k="auto", loss=loss, intercept=True)
    assert result.support.tolist() == np.flatnonzero(x).tolist()
    assert result.traffic.sums <= 60


@pytest.mark.parametrize("algorithm", ["pursuit", "diht", "cb-diht"])
@pytest.mark.parametrize(("rows", "n", "level"), [(37, 10, 0.1), (50, 90, 1 / 3), (100, 10, 7e9)])
def test_k_auto_keeps_no_column_for_a_constant_target(rows, n, level, algorithm):
    A, b = planted(m=rows, n=n)[0], np.full(rows, level)
    result = recover(A, b, k="auto", intercept=True, algorithm=algorithm, max_iterations=50)
    assert (result.status, result.k, result.intercept) == ("converged", 0, pytest.approx(level))


def test_a_target_of_zeros_keeps_nothing_of_the_one_before():
    A, b, _ = planted()
    assert [one.k for one in recover(A, np.column_stack([b, 0 * b]), k=4).columns] == [4, 0]


@pytest.mark.parametrize("how", [{"k": 3}, {"threshold": 0.1}], ids=str)
def test_three_terms_are_found_in_a_library_of_powers(how):
    times = np.linspace(0, 20, 800)[:, None]
    states = [0, 3, 25] + [15, 20, 18] * np.sin([1, 1.7, 2.9] * times + [0, 1, 2])
    powers = [p for p in itertools.product(range(7), repeat=3) if sum(p) <= 6]
    A = np.prod(states[:, None, :] ** np.array(powers), axis=2)
    terms = sorted(powers.index(term) for term in ((0, 0, 1), (1, 1, 0), (2, 0, 0)))
    result = recover(A, A[:, terms] @ [-3, 1, 0.5], **how)
    assert result.support.tolist() == terms
    assert result.values == pytest.approx([-3, 1, 0.5], rel=1e-8)


def test_a_search_ends_where_k_is_not_below_the_rank():
    for seed, (m, k) in enumerate(itertools.product((3, 10), (10, 12, 30))):
        A, b, _ = planted(seed, m=m, noise=seed % 2)
        result = recover(A[[*range(m), 0]], b[[*range(m), 0]], k=k, intercept=seed % 3 == 0)
        assert result.traffic.sums <= 24
        assert result.explained == pytest.approx(1)


def test_a_signal_on_correlated_columns_is_found_or_gets_a_warning():
    solved = 0
    for seed in range(4):
        A, _, x = planted(seed, m=100, n=400, k=20)
        A += 0.9 * np.roll(A, 1, axis=1) + 0.7 * np.roll(A, 2, axis=1)
        result = recover(A, A @ x, k=20, truth=x)
        assert result.error < 1e-8 or result.warnings
        solved += result.error < 1e-8
    assert solved >= 3
