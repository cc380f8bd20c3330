"""Weights, the ridge, kept columns, signs and counts, against references on the fit's support."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize, nnls
from sklearn.linear_model import PoissonRegressor, Ridge

import diht
from diht.model import losses
from support.folds import SUPPORT, fit, table

pytestmark = pytest.mark.filterwarnings("ignore::diht.RecoveryWarning")

SOLVERS = [
    pytest.param({}, id="pursuit"),
    pytest.param({"algorithm": "diht"}, id="diht"),
    pytest.param({"algorithm": "cb-diht", "links": "random:0.7", "graph": "ring"}, id="cb-diht"),
]
WEIGHTS = np.arange(60) % 4


@pytest.fixture(params=SOLVERS)
def solve(request):
    return lambda *data, **options: fit(*data, tolerance=1e-10, **request.param, **options)


def alike():
    """Columns of one size, on which the paper's algorithms are quick."""
    A, b = table()
    return A / A.std(axis=0), b


def counts(A):
    return np.random.default_rng(0).poisson(
        np.exp(1 + (A - A.mean(0))[:, SUPPORT] @ [0.5, -0.4, 0.3])
    )


def assert_fit(result, values, intercept):
    assert result.status == "converged"
    np.testing.assert_allclose([*result.values, result.intercept], [*values, intercept], rtol=1e-6)


def test_a_weight_counts_as_so_many_rows(solve):
    A, b = alike()
    result = solve(A, b, k=3, weights=WEIGHTS)
    rows = np.c_[A[:, result.support], np.ones(60)].repeat(WEIGHTS, axis=0)
    *values, intercept = np.linalg.lstsq(rows, b.repeat(WEIGHTS))[0]
    assert_fit(result, values, intercept)


def test_the_ridge_is_scikit_learns_on_columns_of_unit_length(solve):
    A, b = alike()
    result = solve(A, b, k=4, ridge=0.3)
    lengths = A[:, result.support].std(axis=0) * np.sqrt(60)
    reference = Ridge(0.3).fit(A[:, result.support] / lengths, b)
    assert_fit(result, reference.coef_ / lengths, reference.intercept_)


def test_nonnegative_is_nnls(solve):
    A, b = alike()
    result = solve(A, b, k=3, nonnegative=True)
    centred = A[:, result.support] - A[:, result.support].mean(axis=0)
    assert {0, 2} <= set(result.support) and (result.values > 0).all()
    assert_fit(result, nnls(centred, b)[0], b.mean() - A.mean(axis=0) @ result.x)


def test_poisson_is_scikit_learns(solve):
    A = alike()[0]
    result = solve(A, counts(A), k=3, loss="poisson")
    reference = PoissonRegressor(alpha=0, solver="newton-cholesky", tol=1e-12)
    reference.fit(A[:, result.support], counts(A))
    assert_fit(result, reference.coef_, reference.intercept_)


def test_all_the_options_combine(solve):
    A, b = alike()[0], counts(alike()[0])
    options = {"loss": "poisson", "weights": WEIGHTS, "ridge": 0.2, "nonnegative": True}
    result = solve(A, b, k=1, keep=2, **options)
    assert result.support.tolist() == [0, 2]
    mean = np.average(A[:, [0, 2]], axis=0, weights=WEIGHTS)
    rows = np.c_[A[:, [0, 2]] - mean, np.ones(60)]
    penalty = 0.2 * (WEIGHTS @ rows**2) * [1, 0, 0]

    def loss(x):
        z = rows @ x
        gradient = (WEIGHTS * (np.exp(z) - b)) @ rows + penalty * x
        return WEIGHTS @ (np.exp(z) - b * z) + penalty @ x**2 / 2, gradient

    *values, constant = minimize(loss, np.zeros(3), jac=True, tol=1e-12).x
    assert_fit(result, values, constant - mean @ values)


def test_the_ridge_does_not_depend_on_the_columns_units():
    A, b = table()
    units = 10.0 ** np.linspace(-4, 4, 40)
    plain, scaled = (fit(given, b, k=3, ridge=0.5) for given in (A, A * units))
    np.testing.assert_allclose(scaled.x * units, plain.x, rtol=1e-6)


def test_a_ridge_keeps_a_separable_logistic_fit_finite():
    A = table(columns=5)[0]
    result = fit(A, A[:, 1] > A[:, 1].mean(), k=1, loss="logistic", ridge=0.01)
    assert (result.status, result.support.tolist(), result.warnings) == ("converged", [1], [])
    assert 1 < result.values[0] * A[:, 1].std() < 5


def test_a_kept_column_or_category_is_outside_k():
    A, b = table(columns=5)
    frame = pd.DataFrame(A, columns=list("abcde")).assign(town=["Nice", "Pau"] * 30)
    assert fit(frame, b, k=3, keep="E").names == [*"abce"]
    assert [name[:4] for name in fit(frame, b, k=3, keep="town").names] == [*"abc", "town"]


def test_a_kept_column_that_ends_at_zero_is_named():
    A, b = table(columns=5)
    for data, name in (A, '"1"'), (pd.DataFrame(A, columns=list("abcde")), '"b"'):
        assert f"x is 0 at {name}" in fit(data, b, k=2, keep=1, nonnegative=True).warnings[0]
        assert not any("--keep" in text for text in fit(data, b, k=2, keep=1).warnings)


@pytest.mark.parametrize("options", [{"k": "cv"}, {"k": 2}, {"k": 2, "algorithm": "diht"}], ids=str)
def test_counts_that_are_all_zero_are_refused_but_not_at_one_agent_alone(options):
    A, _ = alike()
    with pytest.raises(diht.InputError, match="Every count in b is 0"):
        fit(A, np.zeros(60), loss="poisson", **options)
    some = counts(A) * (np.arange(60) >= 20)
    assert fit(A[:, :3], some, loss="poisson", **options).status == "converged"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": WEIGHTS - 1}, "-1 at row 1.*must not be negative"),
        ({"weights": 0 * WEIGHTS}, "All the weights are zero"),
        ({"loss": "poisson"}, "is for counts, but row"),
        ({"keep": "gene55"}, '"gene55"'),
        ({"keep": np.arange(5) == 1}, "not a mask"),
        ({"keep": "gene1", "basis": "dct"}, "With --basis"),
        ({"keep": "gene1", "by": "gene1", "agents": None}, "--by takes it out"),
        ({"folds": "gene1"}, "from 2 to 200, or sites.*--by"),
        ({"ridge": -1}, "ridge"),
        ({"algorithm": "d-admm", "intercept": False, "ridge": 1}, "cannot work with --ridge"),
        ({"algorithm": "d-admm", "intercept": False, "keep": 1}, "cannot work with --keep"),
        ({"algorithm": "subgradient", "intercept": False, "weights": WEIGHTS}, "with --weights"),
        ({"algorithm": "subgradient", "intercept": False, "nonnegative": True}, "--nonnegative"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_the_reason(options, message):
    A, b = table(columns=5)
    with pytest.raises(diht.InputError, match=message):
        fit(pd.DataFrame(A).add_prefix("gene"), b - 10, k=2, **options)


def test_a_new_loss_takes_one_class_and_one_line(monkeypatch):
    class Exponential(losses.Loss):
        """Waiting times with the mean exp(z)."""

        name, curvature, likelihood, takes_complex = "exponential", None, True, False

        def terms(self, z, b, delta):
            return b * np.exp(-z) + z - np.log(b) - 1

        def slope(self, z, b, delta):
            return 1 - b * np.exp(-z)

        def weights(self, z, b, delta):
            return b * np.exp(-z)

        def offset(self, mean):
            return np.log(mean)

        def expected(self, z):
            return np.exp(z)

    monkeypatch.setitem(losses.LOSSES, Exponential.name, Exponential)
    A = table(rows=200, columns=6)[0]
    mean = np.exp(A[:, 5])
    result = fit(A, np.random.default_rng(0).exponential(mean), k="cv", folds=3, loss="exponential")
    assert 5 in result.support and result.validation.explained > 0.2
    assert np.median(result.predict(A) / mean) == pytest.approx(1, abs=0.2)


def test_k_auto_does_not_take_repeated_rows_for_an_exact_fit():
    A, b = table(rows=8, columns=30)
    assert fit(A.repeat(4, axis=0), b.repeat(4), k="auto").k <= 4
