import numpy as np
import pytest
import pywt
from scipy import fft, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from diht.basis import load_basis
from diht.errors import InputError


def normal(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def as_matrix(basis):
    return basis.synthesize(np.eye(basis.size))


SPECS = ["dct", "dct2:5x9", "haar", "db4", "bior2.2", normal(45, 60), normal(45, 50) * (1 + 2j)]


@pytest.mark.parametrize("spec", SPECS)
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("imaginary", [0, 1j])
def test_composing_equals_the_product_and_has_the_right_adjoint(spec, form, imaginary):
    A = normal(7, 45) + imaginary * normal(7, 45, seed=1)
    basis = load_basis(spec, 45)
    expected, composed = A @ as_matrix(basis), basis.compose(form(A))
    assert isinstance(composed, np.ndarray if form is np.asarray else LinearOperator)
    assert composed.dtype == expected.dtype
    operator, y = aslinearoperator(composed), normal(7) + 1j * normal(7, seed=2)
    np.testing.assert_allclose(operator @ np.eye(basis.size), expected, atol=1e-12)
    np.testing.assert_allclose(operator.rmatvec(y), expected.conj().T @ y, atol=1e-12)


@pytest.mark.parametrize("spec", SPECS[:-1])
@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
def test_single_precision_stays_single(spec, dtype):
    assert load_basis(spec, 45).compose(normal(3, 45).astype(dtype)).dtype == dtype


def test_dct2_inverts_the_transform_of_an_image_stored_by_rows():
    image = normal(4, 6)
    coefficients = fft.dctn(image, norm="ortho").ravel()
    np.testing.assert_allclose(load_basis("DCT2:4x6", 24).synthesize(coefficients), image.ravel())


@pytest.mark.parametrize("name", ["haar", "db3", "sym4", "coif1", "bior3.5", "rbio2.2"])
@pytest.mark.parametrize("n", [32, 33, 50, 101])
def test_wavelets_invert_pywavelets_at_any_length(name, n):
    signal, basis = normal(n), load_basis(name, n)
    coefficients = np.concatenate(pywt.wavedec(signal, name, "periodization"))
    np.testing.assert_allclose(basis.synthesize(coefficients), signal, atol=1e-9)
    np.testing.assert_allclose(basis.compose(np.eye(n)), as_matrix(basis), atol=1e-12)


def test_a_basis_comes_from_a_file(tmp_path):
    np.save(tmp_path / "psi.npy", normal(5, 8))
    np.testing.assert_array_equal(as_matrix(load_basis(tmp_path / "psi.npy", 5)), normal(5, 8))


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("dct2", "height and width"),
        ("dct2:3x3", "9 pixels, but A has 10"),
        ("fourier", "neither a file nor a known basis"),
        ("db99", "not a wavelet"),
        ("db8", "at least 30 samples"),
        ("absent.npy", "does not exist"),
        (np.eye(4), "needs 10 rows"),
        (np.full((10, 10), np.nan), "row 1, column 1"),
    ],
)
def test_a_bad_basis_is_refused_with_its_cause(spec, message):
    with pytest.raises(InputError, match=message):
        load_basis(spec, 10)
