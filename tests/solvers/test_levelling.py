"""Rows of very different sizes."""

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

import diht
from diht.problems import sparco902
from support.planted import planted

pytestmark = pytest.mark.filterwarnings("error::diht.RecoveryWarning")


def uneven(factor, seed=0, n=300, rows=slice(10), noise=0.0):
    A, b, x = planted(seed, m=80, n=n, k=5, noise=noise)
    A[rows], b[rows] = factor * A[rows], factor * b[rows]
    return A, b, x


def recover(A, b, **options):
    return diht.recover(A, b, **{"k": 5, "agents": 4, "runtime": "sim"} | options)


def test_fewer_columns_than_large_rows_are_found():
    p = sparco902(0)
    site = np.where(np.arange(200) < 4, 1e6, 1.0)
    assert recover(p.A * site[:, None], p.b * site, k=3, agents=50, truth=p.x).error < 1e-8


@pytest.mark.parametrize("rows", [slice(3), slice(10), slice(0, 80, 9)], ids=str)
@pytest.mark.parametrize("factor", [30, 1e6, 1e13])
def test_large_rows_hide_no_others(factor, rows):
    A, b, x = uneven(factor, rows=rows)
    assert recover(A, b, truth=x).error < 1e-8


@pytest.mark.parametrize("intercept", [False, True])
def test_as_many_large_rows_as_entries_do_not_pass_for_a_clear_fit(intercept):
    for seed in range(8):
        A, b, x = uneven(30, seed, rows=slice(5))
        assert recover(A, b, truth=x, agents=2, intercept=intercept).error < 1e-8


@pytest.mark.parametrize("n", [20, 60])
def test_the_same_with_so_few_columns_that_there_is_no_search(n):
    A, b, x = uneven(1e8, n=n, rows=slice(3))
    assert recover(A, b, truth=x).error < 1e-8


@pytest.mark.parametrize(
    "options",
    [{"k": "auto"}, {"k": None, "threshold": 0.5}, {"private": True}, {"folds": 3}],
    ids=str,
)
def test_the_same_under_other_options(options):
    A, b, x = uneven(1e6)
    assert recover(A, b, truth=x, **options).error < 1e-8


@pytest.mark.parametrize("form", [scipy.sparse.csr_array, aslinearoperator, lambda A: 1j * A])
def test_the_same_for_any_kind_of_matrix(form):
    A, _, x = uneven(1e6)
    assert np.allclose(recover(form(A), form(A) @ x).x, x, rtol=0, atol=1e-8)


def test_the_same_with_an_intercept_and_two_targets():
    A, _, x = uneven(1e6)
    X = np.column_stack([x, np.roll(x, 1)])
    result = recover(A, A @ X + [3, -4], intercept=True)
    assert np.allclose(result.x, X, rtol=0, atol=1e-8)
    assert [column.intercept for column in result.columns] == pytest.approx([3, -4])


def test_large_weights_count_as_large_rows():
    A, b, x = uneven(1)
    assert recover(A, b, truth=x, weights=np.where(np.arange(80) < 8, 1e12, 1)).error < 1e-8


def test_with_noise_the_loss_is_still_the_one_asked_for_and_there_is_a_warning():
    A, b, x = uneven(1e3, noise=0.01)
    with pytest.warns(diht.RecoveryWarning, match="far larger than the rest"):
        result = recover(A, b)
    assert result.support.tolist() == np.flatnonzero(x).tolist()
    assert np.allclose(result.values, np.linalg.lstsq(A[:, x != 0], b)[0], rtol=0, atol=1e-8)


def test_one_column_in_large_units_does_not_make_its_rows_large():
    A, b, _ = uneven(1, n=12, noise=0.1)
    A[:, 0] = 1e6 * (np.arange(80) < 3)
    assert not any("far larger" in warning for warning in recover(A, b, k=4).warnings)
