from types import SimpleNamespace

import numpy as np
import pylops
import pytest
from scipy.sparse.linalg import LinearOperator

from diht.errors import InputError
from support.reading import fit

RNG = np.random.default_rng(0)
Z = RNG.standard_normal((40, 8)) + 1j * RNG.standard_normal((40, 8))
TRUE = np.array([0, 2, 0, 0, -3, 0, 0, 0])


@pytest.mark.parametrize("stated", [{"dtype": float}, {"dtype": None}, {}])
def test_an_operator_has_the_dtype_that_it_gives(stated):
    A = SimpleNamespace(shape=Z.shape, matvec=Z.dot, rmatvec=Z.conj().T.dot, **stated)
    result, _ = fit(A, Z @ (1j * TRUE), intercept=False)
    np.testing.assert_allclose(result.x, 1j * TRUE, atol=1e-8)


@pytest.mark.parametrize(
    ("adjoint", "message"),
    [
        (Z.T.dot, "not the adjoint"),
        ((2 * Z.conj().T).dot, "not the adjoint"),
        (None, "needs both"),
        (lambda y: np.full(8, np.nan), "finite"),
    ],
)
def test_a_wrong_adjoint_is_refused(adjoint, message):
    with pytest.raises(InputError, match=message):
        fit(LinearOperator(Z.shape, Z.dot, adjoint, dtype=complex), Z @ TRUE)


def test_an_operator_that_is_linear_only_over_the_reals_gives_a_real_x():
    A, x = pylops.signalprocessing.FFT(32, real=True), np.tile(TRUE, 4) * (np.arange(32) < 8)
    result, _ = fit(A, A @ x, agents=2, intercept=False)
    assert np.isrealobj(result.x)
    np.testing.assert_allclose(result.x, x, atol=1e-8)
