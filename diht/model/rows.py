"""An agent's matrix: dense, sparse or matrix-free. None is made dense; no large one is copied."""

import functools
import operator
from collections.abc import Iterator
from typing import Any

import numpy as np

from diht.vectors import Array, is_sparse

CHUNK = 1 << 20  # entries in a temporary
EXACT_ENERGY_ROWS = 1024  # beyond this, an operator's column norms are estimated
ENERGY_PROBES = 128
ROW_PROBES = 12  # give a row's norm to a fifth, which is enough to tell large rows
SHORT_RUN = 1024  # bytes side by side in memory; with fewer, a product takes twice as long
LARGEST_COPY = 64 << 20  # bytes; beyond it, memory matters more


def is_operator(A: Any) -> bool:
    return hasattr(A, "matvec") and hasattr(A, "rmatvec") and hasattr(A, "shape")


def row_chunks(rows: int, columns: int) -> Iterator[slice]:
    step = max(1, CHUNK // max(1, columns))
    return (slice(start, start + step) for start in range(0, rows, step))


def squared(array: Any) -> Any:
    return array.real**2 + array.imag**2 if np.iscomplexobj(array) else array**2


class Rows:
    """A dense matrix. Results are in double precision, whatever it is stored in."""

    def __init__(self, A: Any) -> None:
        self.A = A
        self.count, self.n = map(int, A.shape)
        self.stored = np.dtype(A.dtype)
        self.dtype = np.result_type(self.stored, np.float64)
        self.single = self.stored in (np.float32, np.complex64)
        # `dot` is quicker to call than `@`, but copies a matrix that is not contiguous.
        contiguous = isinstance(A, np.ndarray) and A.flags.forc and A.flags.aligned
        self._times: Any = np.ndarray.dot if contiguous else operator.matmul
        self._live: tuple[object, Any] = None, None

    def take(self, indices: Array) -> Any:
        """These columns, as a dense or sparse matrix."""
        return self.A[:, indices].astype(self.dtype, copy=False)

    def combine(self, indices: Array, values: Array) -> Array:
        """A times a sparse vector, from its K live columns alone."""
        if self._live[0] != (key := (indices.size, indices.tobytes())):
            self._live = key, self.take(indices)
        product: Array = self._live[1].dot(values)
        return product

    def apply(self, vector: Array) -> Array:
        return self._product(self.A, vector)

    @functools.cached_property
    def _transposed(self) -> Any:
        return self.A.T

    def adjoint(self, vector: Array) -> Array:
        if self.dtype.kind == "c":
            return self._product(self._transposed, vector.conj()).conj()
        return self._product(self._transposed, vector)

    def _product(self, matrix: Any, vector: Array) -> Array:
        # The vector takes the matrix's type, or numpy would copy the matrix into the vector's.
        if vector.dtype == self.stored:
            product: Array = self._times(matrix, vector)
        elif vector.dtype.kind == "c" and self.dtype.kind != "c":
            product = self._product(matrix, vector.real) + 1j * self._product(matrix, vector.imag)
        else:
            scale = float(np.abs(vector).max(initial=0)) or 1.0
            product = scale * (matrix @ (vector / scale).astype(self.stored)).astype(self.dtype)
        return product

    def sums(self) -> Array:
        return np.asarray(self.A.sum(axis=0, dtype=self.dtype)).ravel()

    def energy(self, mean: Array | None = None, weights: Array | None = None) -> Array:
        """For each column, the sum over rows of weight × |entry - mean|²."""
        if mean is None and weights is None and self.stored == np.float64:
            total: Array = np.einsum("ij,ij->j", self.A, self.A)
            return total
        total = np.zeros(self.n)
        for rows in row_chunks(self.count, self.n):
            block = squared(self.A[rows].astype(self.dtype) - (0 if mean is None else mean))
            total += block.sum(axis=0) if weights is None else weights[rows] @ block
        return total

    def row_energy(self, factors: Array) -> Array:
        """For each row, the sum over columns of |factor × entry|²."""
        total = np.zeros(self.count)
        for rows in row_chunks(self.count, self.n):
            total[rows] = squared(self.A[rows] * factors).sum(axis=1)
        return total

    def dense(self) -> Array:
        """The whole matrix, for methods that cannot do without."""
        return np.asarray(self.A, self.dtype)


class SparseRows(Rows):
    def __init__(self, A: Any) -> None:
        columns = A.tocsc()
        if not columns.has_canonical_format:
            columns = columns.copy()
            columns.sum_duplicates()
        super().__init__(columns)

    def energy(self, mean: Array | None = None, weights: Array | None = None) -> Array:
        A = self.A
        weights = np.ones(self.count) if weights is None else weights
        column = np.repeat(np.arange(self.n), np.diff(A.indptr))
        entries = A.data.astype(self.dtype) - (0 if mean is None else mean[column])
        total = np.bincount(column, weights[A.indices] * squared(entries), self.n).astype(float)
        if mean is not None:
            total += squared(mean) * (
                weights.sum() - np.bincount(column, weights[A.indices], self.n)
            )
        return total

    def row_energy(self, factors: Array) -> Array:
        entries = self.A.data * np.repeat(factors, np.diff(self.A.indptr))
        return np.bincount(self.A.indices, squared(entries), self.count).astype(float)

    def dense(self) -> Array:
        return np.asarray(self.A.toarray(), self.dtype)


class OperatorRows(Rows):
    """Anything with `shape`, `dtype`, `matvec` and `rmatvec`."""

    def __init__(self, A: Any) -> None:
        super().__init__(A)
        self._columns: dict[int, Array] = {}

    def take(self, indices: Array) -> Any:
        known = self._columns
        self._columns = {
            index: known[index] if index in known else self.apply(_unit(self.n, index))
            for index in indices.tolist()
        }
        columns = [self._columns[index] for index in indices.tolist()]
        return np.array(columns, self.dtype).reshape(len(columns), self.count).T

    def combine(self, indices: Array, values: Array) -> Array:
        vector = np.zeros(self.n, values.dtype)  # its columns would cost a product each
        vector[indices] = values
        return self.apply(vector)

    def apply(self, vector: Array) -> Array:
        return self._call(self.A.matvec, vector)

    def adjoint(self, vector: Array) -> Array:
        return self._call(self.A.rmatvec, vector)

    def _call(self, method: Any, vector: Array) -> Array:
        if vector.dtype.kind == "c" and self.dtype.kind != "c":
            return self._call(method, vector.real) + 1j * self._call(method, vector.imag)
        return np.array(method(vector.astype(self.dtype)), self.dtype).ravel()

    def sums(self) -> Array:
        return self.adjoint(np.ones(self.count)).conj()

    def energy(self, mean: Array | None = None, weights: Array | None = None) -> Array:
        """Exact for few rows, else from random probes: the norms only rank candidates."""
        total, rng = np.zeros(self.n), np.random.default_rng(0)
        exact = self.count <= EXACT_ENERGY_ROWS
        for row in range(self.count if exact else ENERGY_PROBES):
            probe = _unit(self.count, row) if exact else rng.choice([-1.0, 1.0], self.count)
            if weights is not None:
                probe = probe * np.sqrt(weights.clip(min=0))
            mixed = self.adjoint(probe).conj()
            total += squared(mixed if mean is None else mixed - mean * probe.sum())
        return total if exact else total / ENERGY_PROBES

    def row_energy(self, factors: Array) -> Array:
        """From random probes."""
        rng = np.random.default_rng(0)
        probes = (factors * rng.standard_normal(self.n) for _ in range(ROW_PROBES))
        return np.asarray(np.mean([squared(self.apply(probe)) for probe in probes], axis=0))

    def dense(self) -> Array:
        return np.array([self.adjoint(_unit(self.count, row)).conj() for row in range(self.count)])


def _unit(size: int, place: int) -> Array:
    vector = np.zeros(size)
    vector[place] = 1
    return vector


def make_rows(A: Any) -> Rows:
    if is_sparse(A):
        return SparseRows(A)
    return OperatorRows(A) if is_operator(A) else Rows(_gathered(np.asarray(A)))


def _gathered(A: Array) -> Array:
    """A few rows of a column-major matrix lie in short runs, which are slow to read: copy them."""
    if A.ndim != 2 or A.flags.forc or A.nbytes > LARGEST_COPY:
        return A
    along = int(abs(A.strides[1]) < abs(A.strides[0]))
    run = A.itemsize * (A.shape[along] if A.strides[along] == A.itemsize else 1)
    return np.ascontiguousarray(A) if run < SHORT_RUN else A


class RowSubset:
    """Some rows of an operator, which cannot be sliced."""

    def __init__(self, whole: Any, rows: Any) -> None:
        self._whole, self._rows = whole, np.arange(whole.shape[0])[rows]
        self.shape, self.dtype = (self._rows.size, whole.shape[1]), whole.dtype

    def matvec(self, vector: Array) -> Array:
        subset: Array = np.ravel(self._whole.matvec(vector))[self._rows]
        return subset

    def rmatvec(self, vector: Array) -> Any:
        padded = np.zeros(self._whole.shape[0], vector.dtype)
        padded[self._rows] = vector
        return self._whole.rmatvec(padded)


def stack(matrices: list[Any]) -> Any:
    """All rows in one place, for the centralized algorithm."""
    if any(map(is_operator, matrices)):
        return _Stack(matrices)
    if any(map(is_sparse, matrices)):
        import scipy.sparse

        return scipy.sparse.vstack([scipy.sparse.csr_array(A) for A in matrices])
    return np.vstack(matrices)


class _Stack:
    def __init__(self, matrices: list[Any]) -> None:
        self._parts = [make_rows(A) for A in matrices]
        self._edges = np.cumsum([part.count for part in self._parts])
        self.shape = int(self._edges[-1]), self._parts[0].n
        self.dtype = np.result_type(*(part.dtype for part in self._parts))

    def matvec(self, vector: Any) -> Any:
        return np.concatenate([part.apply(vector) for part in self._parts])

    def rmatvec(self, vector: Any) -> Any:
        pieces = np.split(vector, self._edges[:-1])
        return sum(part.adjoint(piece) for part, piece in zip(self._parts, pieces, strict=True))
