"""One agent's loss, as a function of x.

Rows' weights and the ridge live here, so every solver gets them. The ridge adds ½λ Σ ‖a_j‖² x_j²;
a squared norm is a sum over rows, so each agent adds its own part of it.
"""

import copy
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from diht.model.losses import Loss
from diht.model.rows import Rows, is_operator, make_rows, row_chunks, squared
from diht.model.shard import Shard
from diht.vectors import Array, SparseVector, is_sparse, norm

CONSTANT = 1e-26  # of a column's squared size: what rounding leaves of it after centring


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
        self.centre = Centring(np.zeros(self.n * intercept), 1.0, np.zeros(self.columns))
        self.intercept = intercept
        self.scales = np.ones(self.size)  # of the columns, as the leader last gave them
        self.ridge = 0.0
        self.kept: Sequence[int] = ()  # columns that are always in the model, outside the ridge
        self.gaps = shard.gaps
        self.seat, self.seats = 0, 1  # the agent's place among all agents, by id
        self.folds: list[Model] = []  # each has this model's rows, but for one fold
        self.levelled: Model | None = None  # has this model's rows, at other weights
        self.held_out: Array = np.zeros(0)  # of a fold: the weights of the rows that it lacks
        self.own_losses: dict[int, Array] = {}  # by column of b: held out, and at x = 0
        self._set_weights(shard.weights)

    def _set_weights(self, weights: Array | None) -> None:
        self.weights = weights
        self.weight = float(self.rows.count if weights is None else weights.sum())
        # As evidence, a row counts at least once, so that weights may add up to 1.
        self.count = (
            self.weight if weights is None else float(weights[weights > 0].clip(min=1).sum())
        )
        self._forget()

    def _forget(self) -> None:
        self._baseline: tuple[object, float] = None, 0.0
        self._energies: Array | None = None

    def hold_out(self, fold_of: Array, folds: int, rows: Rows | None = None) -> None:
        """Make a model for each fold, on `rows` or on these. `fold_of` has an entry a row."""
        self.folds = [copy.copy(self) for _ in range(folds)]
        weights = self.weigh(np.ones(self.rows.count))
        for number, fold in enumerate(self.folds):
            fold.rows, fold.folds = rows or self.rows, []
            fold.held_out, fold.scales = weights * (fold_of == number), np.ones(self.size)
            fold.centre = Centring(np.zeros_like(self.centre.mean), 1.0, np.zeros(self.columns))
            fold._set_weights(weights - fold.held_out)

    def level(self, weights: Array) -> None:
        """Make the levelled model. As evidence, its rows count as they do here."""
        self.levelled = None
        other = copy.copy(self)
        other.scales = np.ones(self.size)
        other.centre = Centring(np.zeros_like(self.centre.mean), 1.0, np.zeros(self.columns))
        other._set_weights(weights)
        other.count, self.levelled = self.count, other

    def replace_rows(self, rows: Rows) -> None:
        self.rows = rows
        self._forget()

    def weigh(self, by_row: Array) -> Array:
        return by_row if self.weights is None else (self.weights * by_row.T).T

    def sums(self) -> Array:
        """The weighted sum of each column of A."""
        if self.weights is None:
            return self.rows.sums()
        return self.rows.adjoint(self.weights).conj()

    def target_sums(self) -> Array:
        """The weighted sum of each column of b."""
        sums: Array = self.weigh(self.b).sum(axis=0)
        return sums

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
        free = (x.values[~inner].sum() - self._constant(rest, column)) / self.centre.unit
        return SparseVector.of(np.append(rest.support, self.n), np.append(rest.values, free))

    def _constant(self, x: SparseVector, column: int) -> Any:
        centre, inner = self.centre, x.indices < self.n
        shift = centre.mean[x.indices[inner]] @ x.values[inner]
        return centre.offsets[column] + centre.unit * x.values[~inner].sum() - shift

    def recentre(self, centre: Centring) -> None:
        self.centre = centre
        self._forget()

    def totals(self, x: SparseVector, column: int, delta: float) -> Array:
        """The loss at x, the loss at 0, and the number of rows."""
        if self._baseline[0] != (column, delta):
            self._baseline = (column, delta), self.value(None, column, delta)
        loss = self.value(x, column, delta)
        return np.array([loss, self._baseline[1], self.count], self.dtype)

    def energy(self) -> Array:
        """The squared norm of each column, after centring."""
        if not self.intercept:
            return self.rows.energy(None, self.weights)
        mean = self.centre.mean
        energy = self.rows.energy(mean, self.weights)
        energy[energy <= CONSTANT * self.weight * np.abs(mean) ** 2] = 0
        return np.append(energy, self.weight * self.centre.unit**2)

    def stiffness(self, indices: Array) -> Array:
        """The Hessian of a ridge of 1, on these columns. It is diagonal."""
        if self._energies is None:  # an operator's are estimates, so each waits until it is needed
            matrix_free = is_operator(self.rows.A)
            self._energies = np.full(self.size, np.nan) if matrix_free else self.energy()
            self._energies[[*self.kept, *range(self.n, self.size)]] = 0
        if (unknown := indices[np.isnan(self._energies[indices])]).size:
            weights = self.weigh(np.ones(self.rows.count))
            self._energies[unknown] = sum(
                weights[rows] @ squared(part) for rows, part in self.chunks(unknown)
            )
        stiffness: Array = self._energies[indices]
        return stiffness

    def chunks(self, indices: Array, width: int = 0) -> Iterator[tuple[slice, Array]]:
        """These columns, dense and centred, in so few rows that `width` more would fit too."""
        inner = np.minimum(indices, self.n - 1)
        taken = self.rows.take(inner)
        for rows in row_chunks(self.rows.count, indices.size + width):
            part = taken[rows].toarray() if is_sparse(taken) else taken[rows]
            if self.intercept:
                part = part - self.centre.mean[inner]
                part[:, indices == self.n] = self.centre.unit
            yield rows, part

    def predict(self, x: SparseVector, column: int) -> Array:
        if not self.intercept:
            return self.rows.combine(x.indices, x.values)
        inner = x.indices < self.n
        z: Array = self.rows.combine(x.indices[inner], x.values[inner]) + self._constant(x, column)
        return z

    def value(self, x: SparseVector | None, column: int, delta: float) -> float:
        """The loss at x with the ridge; at 0 for None."""
        value = self.misfit(x, column, delta)
        if self.ridge and x is not None:
            value += self.ridge * float(self.stiffness(x.support) @ squared(x.values)) / 2
        return value

    def offset(self, column: int) -> Array:
        """z at x = 0."""
        return np.full(self.rows.count, self.centre.offsets[column])

    def misfit(self, x: SparseVector | None, column: int, delta: float) -> float:
        """The loss without the ridge."""
        z, b = self.offset(column) if x is None else self.predict(x, column), self.b[:, column]
        if self.weights is None:
            return self.loss.value(z, b, delta)
        return float(self.weights @ self.loss.terms(z, b, delta))

    def gradient(self, x: SparseVector, column: int, delta: float) -> Array:
        slope = self.weigh(self.loss.slope(self.predict(x, column), self.b[:, column], delta))
        gradient = self._pull_back(slope)
        if self.rows.single:  # the support decides when x has converged, so it gets every digit
            gradient[x.indices] = self.gram(x.support, 0, None, slope)[1]
        if self.ridge:
            gradient[x.indices] += self.ridge * self.stiffness(x.support) * x.values
        return gradient

    def _pull_back(self, slope: Array) -> Array:
        gradient = self.rows.adjoint(slope)
        if not self.intercept:
            return gradient
        total = slope.sum()
        return np.append(gradient - total * self.centre.mean.conj(), total * self.centre.unit)

    def block(
        self, x: SparseVector, column: int, delta: float, indices: Array, new: int
    ) -> tuple[Array, Array]:
        """The gradient on `indices`, and the Hessian's rows for the last `new` of them."""
        z, b = self.predict(x, column), self.b[:, column]
        weights, slope = self.loss.weights(z, b, delta), self.loss.slope(z, b, delta)
        hessian, gradient = self.gram(indices, new, weights, self.weigh(slope))
        if self.ridge:
            stiffness, old = self.ridge * self.stiffness(indices), indices.size - new
            gradient += stiffness * x.on(indices)
            hessian[:, old:] += np.diag(stiffness[old:])
        return gradient, hessian

    def gram(
        self, indices: Array, new: int, weights: Array | None, slope: Array | None = None
    ) -> tuple[Array, Array]:
        """Rows of Aᴴ diag(`weights`) A, times the rows' own weights; and Aᴴ `slope` as given."""
        weights = self.weights if weights is None else self.weigh(weights)
        gram = np.zeros((new, indices.size), self.dtype)
        gradient = np.zeros(indices.size, self.dtype)
        for rows, part in self.chunks(indices):
            adjoint = part.T.conj()
            weighted = part if weights is None else weights[rows, None] * part
            gram += adjoint[indices.size - new :] @ weighted
            if slope is not None:
                gradient += adjoint @ slope[rows]
        return gram, gradient

    def lipschitz(self) -> float:
        """The loss's curvature bound times the largest eigenvalue of AᴴA, and the ridge's."""
        rows, centre = self.rows, self.centre
        roots = np.sqrt(self.weigh(np.ones(rows.count)))

        def square(vector: Array) -> Array:  # AAᴴ, which has the same eigenvalues
            pulled = self._pull_back(roots * vector)
            z = rows.apply(pulled[: self.n])
            if self.intercept:
                z = z + (centre.unit * pulled[-1] - centre.mean @ pulled[:-1])
            return roots * z

        if rows.count <= 64:
            matrix = np.array([square(unit) for unit in np.eye(rows.count, dtype=self.dtype)])
            top = float(np.linalg.eigvalsh(matrix)[-1])
        else:
            vector = np.random.default_rng(0).standard_normal(rows.count).astype(self.dtype)
            for _ in range(60):
                vector = square(vector / (norm(vector) or 1.0))
            top = 1.05 * norm(vector)  # the power method approaches from below
        # No column's squared norm is above `top`, which bounds an operator's estimated ones.
        longest = top if is_operator(rows.A) or not self.ridge else self.energy()[: self.n].max()
        return (self.loss.curvature or 0.0) * top + self.ridge * float(longest)
