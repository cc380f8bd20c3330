"""What every general solver must do, with every kind of data."""

import sys
import tracemalloc
import types

import numpy as np
import pylops
import pytest
import scipy.fft
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

import diht
from diht.algorithms import Algorithm
from diht.solvers.task import Fit
from support.planted import planted


@pytest.fixture(params=["pursuit", "diht", "cb-diht", "iht"])
def recover(request):
    def recover(A, b, **options):
        options = {"k": 4, "agents": 3, "runtime": "sim", "algorithm": request.param} | options
        return diht.recover(A, b, **options)

    return recover


@pytest.mark.parametrize("runtime", ["sim", "tcp"])
@pytest.mark.parametrize("agents", [1, 2, 7])
def test_any_number_of_agents_recovers_x(recover, agents, runtime):
    A, b, x = planted()
    result = recover(A, b, agents=agents, runtime=runtime)
    assert result.status == "converged"
    assert np.allclose(result.x, x, rtol=0, atol=1e-6)


@pytest.mark.parametrize("intercept", [0, 1e4])
@pytest.mark.parametrize(
    "form",
    [np.asfortranarray, scipy.sparse.coo_matrix, aslinearoperator, pylops.MatrixMult],
    ids=["fortran", "sparse", "operator", "pylops"],
)
def test_a_may_be_sparse_or_an_operator(recover, form, intercept):
    A, _, x = planted(m=90)
    A += 5 * bool(intercept)
    result = recover(form(A), A @ x + intercept, intercept=bool(intercept))
    assert np.allclose(result.x, x, rtol=0, atol=1e-5)
    assert result.intercept == pytest.approx(intercept, abs=1e-4)


def test_a_partial_fourier_problem_is_recovered(recover):
    rng = np.random.default_rng(0)
    A = scipy.fft.fft(np.eye(256), norm="ortho")[rng.choice(256, 80, replace=False)]
    x = planted(n=256)[2] * np.exp(2j * np.pi * rng.random(256))
    assert recover(A, A @ x, truth=x, tolerance=1e-10).error < 1e-8


def test_a_signal_is_recovered_in_a_basis(recover):
    A, _, coefficients = planted()
    signal = scipy.fft.idct(coefficients, norm="ortho")
    result = recover(A, A @ signal, basis="dct")
    assert np.allclose(result.x, coefficients, rtol=0, atol=1e-6)
    assert np.allclose(result.signal, signal, rtol=0, atol=1e-6)


def test_several_columns_of_b_are_solved_in_turn(recover):
    A, _, x = planted()
    X = np.column_stack([x, 1.1 * x, np.roll(x, 1)])
    result = recover(A, A @ X)
    assert np.allclose(result.x, X, rtol=0, atol=1e-6)
    assert [column.status for column in result.columns] == ["converged"] * 3


def test_b_of_zeros_gives_x_of_zeros(recover):
    result = recover(planted()[0], np.zeros(60))
    assert (result.status, result.k) == ("converged", 0)


def test_a_large_residual_is_mentioned(recover):
    A, b, _ = planted(noise=3)
    with pytest.warns(diht.RecoveryWarning, match="large residual"):
        recover(A, b)


def peak_while(work):
    tracemalloc.start()
    try:
        return work(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("algorithm", ["pursuit", "diht"])
def test_float32_data_is_not_copied(algorithm):
    A, _, x = planted(m=1500, n=8000)
    A = A.astype(np.float32)
    b = A[:, x != 0] @ x[x != 0]
    result, peak = peak_while(lambda: diht.recover(A, b, k=4, agents=2, algorithm=algorithm))
    assert np.allclose(result.x, x, rtol=0, atol=1e-6)
    assert peak < A.nbytes * 0.75


def test_a_sparse_matrix_is_never_made_dense():
    rng = np.random.default_rng(0)
    places = rng.integers(5000, size=10**6), np.arange(10**6) // 20
    A = scipy.sparse.csr_array((rng.standard_normal(10**6), places))
    x = planted(m=1, n=50_000)[2]
    result, peak = peak_while(lambda: diht.recover(A, A @ x, k=4, agents=2, intercept=True))
    assert np.allclose(result.x, x, rtol=0, atol=1e-8)
    assert peak < 150e6  # one agent's dense rows would take 1,000 MB


def by_gradient(task, x, k):
    for _ in range(50):
        gradient = yield from task.gradient(x)
        x = task.selection.project(x.dense(task.size) - gradient / 150, k)
        yield from task.update(x)
    return Fit(x)


def by_slope(task, x, k):
    for _ in range(50):
        _, gradient = yield from task.slope(x)
        x = task.selection.project(x.dense(task.size) - gradient / 150, k)
        yield from task.update(x)
    return Fit(x)


@pytest.mark.parametrize("lipschitz", ["auto", 150])
@pytest.mark.parametrize("solver", [by_gradient, by_slope])
def test_a_solver_of_ones_own_may_ask_either_question_under_consensus(
    monkeypatch, solver, lipschitz
):
    own = types.SimpleNamespace(IHT=Algorithm(solver, collective="consensus"))
    monkeypatch.setitem(sys.modules, "own", own)
    A, b, x = planted(n=20, k=2)
    options = {"algorithm": "own:IHT", "lipschitz": lipschitz, "agents": 2, "runtime": "sim"}
    assert diht.recover(A, b, k=2, truth=x, **options).error < 1e-4
