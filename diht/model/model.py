"""One agent's loss, as a function of x."""

from typing import Any, NamedTuple

import numpy as np

from diht.model.losses import Loss
from diht.model.rows import make_rows, row_chunks
from diht.model.shard import Shard
from diht.vectors import Array, SparseVector, is_sparse, norm


class Centring(NamedTuple):
    """z = (A - mean) x + unit × x[N] + offsets[column]."""

    mean: Array
    unit: float
    offsets: Array


class Model:
    """`b` has one column for each signal. x has `size` entries: N, and the intercept if any."""

    def __init__(self, shard: Shard, loss: Loss, intercept: bool) -> None:
        self.rows, b = make_rows(shard.A), shard.b
        self.loss = loss
        self.n = self.rows.n
        self.size = self.n + intercept
        self.dtype = np.result_type(self.rows.dtype, b.dtype)
        self.b = np.asfortranarray(b.reshape(self.rows.count, -1), self.dtype)
        self.columns = self.b.shape[1]
        loss.check(self.b)
        self.zero = SparseVector.from_dense(np.zeros(0, self.dtype))
        self._centre = Centring(np.zeros(self.n * intercept), 1.0, np.zeros(self.columns))
        self.intercept = intercept
        self._baseline: tuple[object, float] = None, 0.0

    # The solver works with centred columns; users and other epochs see plain ones.

    def to_plain(self, x: SparseVector, column: int) -> SparseVector:
        if not self.intercept:
            return x
        inner = x.indices < self.n
        constant = self._constant(x, column)
        return SparseVector.of(
            np.append(x.support[inner], self.n), np.append(x.values[inner], constant)
        )

    def from_plain(self, x: SparseVector, column: int) -> SparseVector:
        if not self.intercept:
            return x
        inner = x.indices < self.n
        rest = SparseVector(x.indices[inner], x.values[inner])
        free = (x.values[~inner].sum() - self._constant(rest, column)) / self._centre.unit
        return SparseVector.of(np.append(rest.support, self.n), np.append(rest.values, free))

    def _constant(self, x: SparseVector, column: int) -> Any:
        centre, inner = self._centre, x.indices < self.n
        shift = centre.mean[x.indices[inner]] @ x.values[inner]
        return centre.offsets[column] + centre.unit * x.values[~inner].sum() - shift

    def recentre(self, centre: Centring) -> None:
        self._centre, self._baseline = centre, (None, 0.0)

    def totals(self, x: SparseVector, column: int, delta: float) -> Array:
        """The loss at x, the loss at 0, and the number of rows."""
        if self._baseline[0] != (column, delta):
            self._baseline = (column, delta), self.value(None, column, delta)
        loss = self.value(x, column, delta)
        return np.array([loss, self._baseline[1], self.rows.count], self.dtype)

    def energy(self) -> Array:
        """The squared norm of each column, after centring."""
        if not self.intercept:
            return self.rows.energy()
        mean = self._centre.mean
        energy = self.rows.energy(mean)
        energy[energy <= 1e-26 * self.rows.count * np.abs(mean) ** 2] = 0  # a constant column
        return np.append(energy, self.rows.count * self._centre.unit**2)

    def predict(self, x: SparseVector, column: int) -> Array:
        if not self.intercept:
            return self.rows.combine(x.indices, x.values)
        inner = x.indices < self.n
        z: Array = self.rows.combine(x.indices[inner], x.values[inner]) + self._constant(x, column)
        return z

    def value(self, x: SparseVector | None, column: int, delta: float) -> float:
        """The loss at x; at 0 for None."""
        b = self.b[:, column]
        z = np.full(b.size, self._centre.offsets[column]) if x is None else self.predict(x, column)
        return self.loss.value(z, b, delta)

    def gradient(self, x: SparseVector, column: int, delta: float) -> Array:
        slope = self.loss.slope(self.predict(x, column), self.b[:, column], delta)
        gradient = self._pull_back(slope)
        if self.rows.single:  # the support decides when x has converged, so it gets every digit
            gradient[x.indices] = self.gram(x.support, 0, None, slope)[1]
        return gradient

    def _pull_back(self, slope: Array) -> Array:
        gradient = self.rows.adjoint(slope)
        if not self.intercept:
            return gradient
        total = slope.sum()
        return np.append(gradient - total * self._centre.mean.conj(), total * self._centre.unit)

    def block(
        self, x: SparseVector, column: int, delta: float, indices: Array, new: int
    ) -> tuple[Array, Array]:
        """The gradient on `indices`, and the Hessian's rows for the last `new` of them."""
        z, b = self.predict(x, column), self.b[:, column]
        weights, slope = self.loss.weights(z, b, delta), self.loss.slope(z, b, delta)
        hessian, gradient = self.gram(indices, new, weights, slope)
        return gradient, hessian

    def gram(
        self, indices: Array, new: int, weights: Array | None, slope: Array | None = None
    ) -> tuple[Array, Array]:
        inner = np.minimum(indices, self.n - 1)
        taken = self.rows.take(inner)
        gram = np.zeros((new, indices.size), self.dtype)
        gradient = np.zeros(indices.size, self.dtype)
        for rows in row_chunks(self.rows.count, indices.size):
            part = taken[rows].toarray() if is_sparse(taken) else taken[rows]
            if self.intercept:
                part = part - self._centre.mean[inner]
                part[:, indices == self.n] = self._centre.unit
            adjoint = part.T.conj()
            weighted = part if weights is None else weights[rows, None] * part
            gram += adjoint[indices.size - new :] @ weighted
            if slope is not None:
                gradient += adjoint @ slope[rows]
        return gram, gradient

    def lipschitz(self) -> float:
        """The loss's curvature bound times the largest eigenvalue of AᴴA."""
        rows, centre = self.rows, self._centre

        def square(vector: Array) -> Array:  # AAᴴ, which has the same eigenvalues
            pulled = self._pull_back(vector)
            z = rows.apply(pulled[: self.n])
            if self.intercept:
                z = z + (centre.unit * pulled[-1] - centre.mean @ pulled[:-1])
            return z

        if rows.count <= 64:
            matrix = np.array([square(unit) for unit in np.eye(rows.count, dtype=self.dtype)])
            top = float(np.linalg.eigvalsh(matrix)[-1])
        else:
            vector = np.random.default_rng(0).standard_normal(rows.count).astype(self.dtype)
            for _ in range(60):
                vector = square(vector / (norm(vector) or 1.0))
            top = 1.05 * norm(vector)  # the power method approaches from below
        return (self.loss.curvature or 0.0) * top
