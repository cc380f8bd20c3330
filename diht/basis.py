"""Bases Ψ in which a signal is sparse: signal = Ψ·coefficients, so the agents solve with A·Ψ."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diht.errors import InputError, require
from diht.files import check_finite, load_matrix
from diht.files.arrays import BLOCK_ENTRIES, as_numbers
from diht.vectors import is_sparse

Transform = Callable[[NDArray[Any]], NDArray[Any]]  # acts on each column of a 2-D array

WAVELET_NAME = re.compile(r"haar|dmey|(db|sym|coif)\d+|(bior|rbio)\d\.\d")


@dataclass(frozen=True)
class Basis:
    """Ψ, of `length` rows and `size` columns, known by its products."""

    length: int
    size: int
    _times: Transform
    _transposed_times: Transform  # Ψᵀ, without conjugation

    def synthesize(self, coefficients: NDArray[Any]) -> NDArray[Any]:
        """The signal of a vector of coefficients, or of each column of a matrix of them."""
        return _by_columns(self._times, np.asarray(coefficients))

    def compose(self, A: Any) -> Any:
        """A·Ψ: an array for a dense A, and otherwise an operator, so that A never turns dense."""
        if A.shape[1] != self.length:
            raise InputError(
                f"A has {A.shape[1]:,} columns, but the basis is for {self.length:,} samples."
            )
        complex_basis = np.iscomplexobj(self.synthesize(np.zeros(self.size, np.float32)))
        precision = A.dtype if np.dtype(A.dtype).kind in "fc" else np.float64
        dtype = np.result_type(precision, np.complex64 if complex_basis else np.float32)
        if not isinstance(A, np.ndarray):
            return self._operator(A, dtype)
        product = np.empty((len(A), self.size), dtype)
        step = max(1, BLOCK_ENTRIES // self.length)
        for start in range(0, len(A), step):
            rows = np.asarray(A[start : start + step], dtype)
            product[start : start + step] = self._transposed_times(rows.T).T
        return product

    def _operator(self, A: Any, dtype: np.dtype[Any]) -> Any:
        from scipy.sparse.linalg import LinearOperator, aslinearoperator

        inner = aslinearoperator(A)

        def forward(x: NDArray[Any]) -> Any:
            return inner @ self.synthesize(x)

        def adjoint(y: NDArray[Any]) -> Any:
            # Conjugating the vector, twice, spares a conjugated copy of A and of Ψ.
            back = A.T @ y.conj() if is_sparse(A) else (inner.H @ y).conj()
            return _by_columns(self._transposed_times, np.asarray(back)).conj()

        return LinearOperator(
            (A.shape[0], self.size), forward, adjoint, matmat=forward, rmatmat=adjoint, dtype=dtype
        )


def names_a_basis(spec: str) -> bool:
    """Whether `load_basis` takes this for a transform, and not for a file."""
    name = spec.strip().lower()
    return name == "dct" or name.partition(":")[0] == "dct2" or bool(WAVELET_NAME.fullmatch(name))


def load_basis(spec: Any, n: int) -> Basis:
    """The basis for signals of `n` samples: `dct`, `dct2:HxW`, a wavelet, a file or a matrix."""
    if not isinstance(spec, str | os.PathLike):
        what = "The basis"
        matrix = as_numbers(spec if is_sparse(spec) else np.asarray(spec), what)
        check_finite(matrix, what)
        return _matrix(matrix, n, what)
    name = spec.strip().lower() if isinstance(spec, str) else ""
    if name == "dct":
        return _cosines((n,))
    if name.partition(":")[0] == "dct2":
        return _cosines(_image_shape(name, n))
    if WAVELET_NAME.fullmatch(name):
        return _wavelets(name, n)
    if name and not os.path.exists(spec) and not re.search(r"[/\\.]", name):
        raise InputError(
            f"--basis {spec} is neither a file nor a known basis. "
            "Use dct, dct2:HEIGHTxWIDTH, a wavelet such as haar or db4, or a matrix file."
        )
    return _matrix(load_matrix(spec), n, f"The basis in {spec}")


def _by_columns(transform: Transform, x: NDArray[Any]) -> NDArray[Any]:
    return transform(x[:, None])[:, 0] if x.ndim == 1 else transform(x)


def _matrix(matrix: Any, n: int, what: str) -> Basis:
    if matrix.ndim != 2 or matrix.shape[0] != n or 0 in matrix.shape:
        raise InputError(
            f"{what} has the shape {matrix.shape}, but A has {n:,} columns. "
            f"It needs {n:,} rows, and one column for each basis vector."
        )
    return Basis(n, matrix.shape[1], lambda x: matrix @ x, lambda x: matrix.T @ x)


def _image_shape(name: str, n: int) -> tuple[int, int]:
    sides = re.fullmatch(r"dct2: ?(\d+) ?[x×] ?(\d+)", name)
    if sides is None:
        raise InputError(f"--basis {name} needs the image's height and width, as in dct2:33x33.")
    height, width = int(sides[1]), int(sides[2])
    if height * width != n:
        raise InputError(
            f"--basis {name} has {height * width:,} pixels, but A has {n:,} columns. "
            "Height times width must be the number of columns."
        )
    return height, width


def _cosines(shape: tuple[int, ...]) -> Basis:
    """The orthonormal DCT-II of a signal, or of an image that is stored row by row."""
    from scipy import fft

    def along_axes(transform: Any) -> Transform:
        axes = tuple(range(len(shape)))
        return lambda x: transform(x.reshape(*shape, -1), axes=axes, norm="ortho").reshape(x.shape)

    n = int(np.prod(shape))
    return Basis(n, n, along_axes(fft.idctn), along_axes(fft.dctn))


def _wavelets(name: str, n: int) -> Basis:
    """The periodic wavelet transform, with coefficients in the order of `pywt.wavedec`.

    A level of odd length gets one more sample, which synthesis drops. So Ψ is n × n where n
    halves evenly at each level, and has a few more columns otherwise.
    """
    pywt = require("pywt", "wavelets", f"--basis {name}")
    if name not in pywt.wavelist(kind="discrete"):
        raise InputError(f"--basis {name} is not a wavelet that PyWavelets has. Try db4 or sym8.")
    wavelet = pywt.Wavelet(name)
    levels = pywt.dwt_max_level(n, wavelet.dec_len)
    if levels < 1:
        raise InputError(
            f"--basis {name} needs at least {2 * wavelet.dec_len - 2} samples, but A has {n} "
            "columns. Choose a shorter wavelet, such as haar."
        )
    # Ψᵀ filters with the synthesis filters reversed. Only for orthogonal wavelets is that Ψ⁻¹.
    low, high = wavelet.rec_lo, wavelet.rec_hi
    mirrored = pywt.Wavelet(filter_bank=(low[::-1], high[::-1], low, high))
    lengths = [n]
    for _ in range(levels):
        lengths.append((lengths[-1] + 1) // 2)

    def times(x: NDArray[Any]) -> NDArray[Any]:
        signal, rest = x[: lengths[-1]], x[lengths[-1] :]
        for length in lengths[-2::-1]:
            detail, rest = rest[: len(signal)], rest[len(signal) :]
            signal = pywt.idwt(signal, detail, wavelet, "periodization", axis=0)[:length]
        return signal

    def transposed_times(x: NDArray[Any]) -> NDArray[Any]:
        details: list[NDArray[Any]] = []
        for _ in range(levels):
            even = np.pad(x, ((0, len(x) % 2), (0, 0)))
            x, detail = pywt.dwt(even, mirrored, "periodization", axis=0)
            details.insert(0, detail)
        return np.concatenate([x, *details])

    return Basis(n, lengths[-1] + sum(lengths[1:]), times, transposed_times)
