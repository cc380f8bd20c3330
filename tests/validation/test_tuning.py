"""`-k cv`: what it chooses, under each loss and with each other option."""

import numpy as np
import pytest

import diht
from diht.validation.tuning import Tuning
from support.folds import SUPPORT, fit, ridge_fit, table, watched
from support.planted import planted

pytestmark = pytest.mark.filterwarnings("ignore::diht.RecoveryWarning")


def test_it_finds_the_columns_that_matter_and_fits_them_with_its_ridge():
    A, b = table(rows=120, columns=80)
    result = fit(A, b, k="cv")
    assert set(SUPPORT) <= set(result.support) and result.k <= 6
    assert result.validation.chose == ["k", "ridge"]
    expected = ridge_fit(A, b, result.support, result.ridge)
    np.testing.assert_allclose([*result.x, result.intercept], expected, rtol=1e-6)
    path = {point.k: point.explained for point in result.validation.path}
    assert path[0] < 0.02 < path[1] < path[2] < path[3]


@pytest.mark.parametrize("imaginary", [0, 1j])
def test_an_exact_signal_gets_its_own_k_and_no_ridge(imaginary):
    A, _, x = planted(k=5)
    A = A + imaginary * planted(seed=1)[0]
    result = fit(A, A @ x, k="cv", folds=3, intercept=False)
    assert result.ridge == 0
    np.testing.assert_allclose(result.x, x, atol=1e-8)


@pytest.mark.parametrize(("excess", "ridge"), [([3, -2, 0], 1), ([1, 0.5, 1.5], 0)])
def test_the_stronger_ridge_is_taken_unless_the_folds_agree_that_it_is_worse(excess, ridge):
    losses = {fold: np.array([50, 10, 10 + more]) for fold, more in enumerate(excess)}
    assert Tuning([(0, 0), (1, 0), (1, 1)], losses).best() == (1, ridge)


def test_it_goes_on_to_larger_k_while_the_score_rises():
    A, b, x = planted(m=400, n=100, k=45, noise=0.1)
    result = fit(A, b, k="cv", folds=3, agents=2)
    assert set(np.flatnonzero(x)) <= set(result.support) and result.k < 60


def test_a_shuffled_target_scores_nothing_although_the_folds_chose_k():
    A, b = table(rows=50, columns=60)
    results = [fit(A, np.random.default_rng(s).permutation(b), k="cv", agents=1) for s in range(6)]
    assert np.mean([result.validation.explained for result in results]) < 0.05


def test_a_folds_path_owes_nothing_to_its_held_out_targets(monkeypatch):
    """Only the choice among its models does, so that is fixed here."""
    monkeypatch.setattr(Tuning, "best", lambda self: (8, 3))
    A, b = table(noise=3)
    held, x = watched(A, b, k="cv", folds=3)[1][0]
    b[held] = 100 * A[held, 30]
    np.testing.assert_array_equal(watched(A, b, k="cv", folds=3)[1][0][1], x)


@pytest.mark.parametrize("loss", ["logistic", "poisson", "huber"])
def test_it_works_under_each_loss(loss):
    A, z = table(rows=240, noise=0)
    rng, z = np.random.default_rng(1), z - z.mean()
    b = {
        "logistic": z + rng.logistic(size=z.size) > 0,
        "poisson": rng.poisson(np.exp(z / 3)),
        "huber": z + 0.1 * rng.standard_normal(z.size) + 100 * (np.arange(z.size) % 12 == 0),
    }[loss]
    result = fit(A, b, k="cv", folds=3, loss=loss, agents=2)
    assert result.status == "converged"
    assert set(SUPPORT) <= set(result.support) and result.k <= 10
    assert 0 < result.validation.explained < result.explained + 0.02
    assert np.corrcoef(A @ result.x, z)[0, 1] > 0.98


def test_it_obeys_keep_and_nonnegative():
    A, b = table()
    result = fit(A, b, k="cv", folds=3, keep=[9], nonnegative=True)
    assert {0, 2} <= set(result.support) and (result.values > 0).all()
    assert 9 in fit(A, b, k="cv", folds=3, keep=[9]).support


def test_each_target_gets_its_own_choice():
    A, b = table()
    first, second = fit(A, np.c_[b, 2 * A[:, 20]], k="cv", folds=3).columns
    assert set(SUPPORT) <= set(first.support)
    assert (second.support.tolist(), second.ridge) == ([20], 0)
    assert second.validation.explained == pytest.approx(1)


def test_a_constant_target_gets_no_column():
    result = fit(table()[0], np.full(60, 7.0), k="cv", folds=3)
    assert (result.k, result.intercept, result.validation.explained) == (0, pytest.approx(7), 0)


@pytest.mark.parametrize("option", [{"effort": "thorough"}, {"start": np.ones(3)}], ids=str)
def test_an_option_that_it_does_not_use_gets_a_warning(option):
    with pytest.warns(diht.RecoveryWarning, match=f"--{next(iter(option))} has no effect"):
        fit(*table(columns=3), k="cv", folds=2, **option)


def test_a_limit_before_the_choice_is_called_that():
    result = fit(*table(), k="cv", folds=2, max_iterations=2)
    assert (result.status, result.validation) == ("limit", None)
    assert "had not chosen" in result.warnings[1]


def test_a_model_without_columns_has_a_warning_whatever_rounding_leaves_of_its_score():
    A, b = table(columns=3)
    for folds in range(3, 8):
        result = fit(abs(A), -abs(b), k=2, folds=folds, nonnegative=True, intercept=False, agents=1)
        assert "No column helps" in result.warnings[0]


def test_riboflavin_takes_few_sums_and_less_than_its_own_size(data):
    path = data / "regression" / "riboflavin.csv"
    result = diht.recover(path, target="q_RIBFLV", k="cv", intercept=True, runtime="sim")
    assert result.traffic.sums <= 40 and result.traffic.bytes < 71 * 4088 * 8
    assert 0.5 < result.validation.explained < result.explained
