"""One agent's loss, and its answers to the solver's questions."""

import functools
from typing import Any

import numpy as np

from diht.model import questions as q
from diht.model.losses import Loss
from diht.model.rows import make_rows, row_chunks
from diht.vectors import Array, SparseVector, is_sparse, norm
from diht_actors import PeerError
from diht_actors.member.tree import Share

BLOCK_LIMIT = 6_000_000  # entries of the Hessian in one answer


class Model:
    """`b` has one column for each signal. x has `size` entries: N, and the intercept if any."""

    def __init__(self, A: Any, b: Array, loss: Loss, intercept: bool) -> None:
        self.rows = make_rows(A)
        self.loss = loss
        self.n = self.rows.n
        self.size = self.n + intercept
        self.dtype = np.result_type(self.rows.dtype, b.dtype)
        self.b = np.asfortranarray(b.reshape(self.rows.count, -1), self.dtype)
        self.columns = self.b.shape[1]
        loss.check(self.b)
        self.zero = SparseVector.from_dense(np.zeros(0, self.dtype))
        self._centre = q.Centre(np.zeros(self.n * intercept), 1.0, np.zeros(self.columns))
        self._intercept = intercept
        self._baseline: tuple[object, float] = None, 0.0

    # The solver works with centred columns; users and other epochs see plain ones.

    def to_plain(self, x: SparseVector, column: int) -> SparseVector:
        if not self._intercept:
            return x
        inner = x.indices < self.n
        constant = self._constant(x, column)
        return SparseVector.of(
            np.append(x.support[inner], self.n), np.append(x.values[inner], constant)
        )

    def from_plain(self, x: SparseVector, column: int) -> SparseVector:
        if not self._intercept:
            return x
        inner = x.indices < self.n
        rest = SparseVector(x.indices[inner], x.values[inner])
        free = (x.values[~inner].sum() - self._constant(rest, column)) / self._centre.unit
        return SparseVector.of(np.append(rest.support, self.n), np.append(rest.values, free))

    def _constant(self, x: SparseVector, column: int) -> Any:
        centre, inner = self._centre, x.indices < self.n
        shift = centre.mean[x.indices[inner]] @ x.values[inner]
        return centre.offsets[column] + centre.unit * x.values[~inner].sum() - shift

    def check(self, question: q.Question) -> None:
        """Raise PeerError unless `question`, with its x filled in, can be answered."""
        x, want, delta = question.at, question.want, question.delta
        if x is None or not 0 <= question.column < self.columns or question.iteration < 0:
            raise PeerError("a question without an x, or about a column that b lacks")
        x.check(self.size, self.dtype)
        if delta is not None and delta <= 0:
            raise PeerError("a delta that is not above 0")
        if type(want) is q.Gradient:
            return
        fine = type(want) in q.QUESTIONS[1:]
        if isinstance(want, q.Block | q.Ranking):
            fine = 0 <= want.step <= 1
        if isinstance(want, q.Block):
            for part in (want.old, want.new):
                if part is not None and (part.ndim != 1 or part.dtype.kind != "u"):
                    raise PeerError("indices that are not a list of natural numbers")
            old, new = self._block_indices(x, want)
            both = np.concatenate([old, new])
            fine &= both.size * new.size <= 2 * BLOCK_LIMIT and both.size <= self.size
            fine &= both.min(initial=0) >= 0 and both.max(initial=0) < self.size
        elif isinstance(want, q.Centre):
            shapes = want.mean.shape, want.offsets.shape, want.mean.dtype, want.offsets.dtype
            expected = (self.n,), (self.columns,), self.dtype, self.dtype
            fine = self._intercept and want.unit > 0 and shapes == expected
        elif isinstance(want, q.Spread):
            fine = want.scale > 0
        elif isinstance(want, q.Marginals | q.Spectrum):
            fine = self.loss.name == "quadratic" and x.indices.size**2 <= BLOCK_LIMIT
        if not fine:
            raise PeerError(f"a {type(want).__name__} that does not fit this agent's data")

    @np.errstate(all="ignore")  # what is not finite is reported as divergence
    def answer(self, question: q.Question) -> Share:
        x, want, column = question.at, question.want, question.column
        assert x is not None
        delta = question.delta or 1.0
        if type(want) is q.Gradient:
            return Share(self.gradient(x, column, delta))
        if isinstance(want, q.Slope | q.Ranking | q.Block | q.Totals):
            return self._with_totals(x, column, delta, want)
        return Share(self._set_up(x, column, want).astype(self.dtype))

    def _with_totals(self, x: SparseVector, column: int, delta: float, want: object) -> Share:
        if self._baseline[0] != (column, delta):
            self._baseline = (column, delta), self.value(None, column, delta)
        loss = self.value(x, column, delta)
        totals = np.array([loss, self._baseline[1], self.rows.count], self.dtype)
        if isinstance(want, q.Slope):
            return Share(np.concatenate([totals, self.gradient(x, column, delta)]))
        if isinstance(want, q.Ranking):
            coarse = [self.gradient(x, column, delta).view(np.float64)]
            coarse += [self._energy()] if want.norms else []
            return Share(totals, tuple(coarse), (want.step,) * len(coarse))
        if isinstance(want, q.Block):
            old, new = self._block_indices(x, want)
            gradient, hessian = self.block(x, column, delta, np.concatenate([old, new]), new.size)
            entries = hessian[lower_rows(old.size, new.size)].astype(self.dtype, copy=False)
            exact = np.concatenate([totals, gradient])
            return Share(exact, (entries.view(np.float64),), (want.step,))
        return Share(totals)

    def _set_up(self, x: SparseVector, column: int, want: object) -> Array:
        rows, b = self.rows, self.b[:, column]
        match want:
            case q.Lipschitz():
                return np.array([self.lipschitz()])
            case q.Moments():
                first = [rows.count, rows.energy().sum()]
                return np.concatenate([first, self.b.sum(axis=0), rows.sums()])
            case q.Centre():
                self._centre, self._baseline = want, (None, 0.0)
                return np.zeros(0)
            case q.Spread(scale):
                size = np.abs(self.predict(x, column) - b)
                octaves = np.nan_to_num(q.OCTAVES_ABOVE - np.log2(size / scale), posinf=1e3)
                bins = (q.BINS_PER_OCTAVE * octaves).clip(0, q.SPREAD_BINS - 1).astype(int)
                return np.append(size.sum(), np.bincount(bins, minlength=q.SPREAD_BINS))
            case q.Marginals():
                return np.concatenate([[b.size, b.sum()], rows.energy(), rows.energy(weights=b)])
        return np.ravel(self._gram(x.support, x.indices.size, b)[0])

    def _block_indices(self, x: SparseVector, block: q.Block) -> tuple[Array, Array]:
        if block.new is None:
            return x.support[:0], x.support
        old = x.support if block.old is None else block.old.astype(np.intp)
        return old, block.new.astype(np.intp)

    def _energy(self) -> Array:
        if not self._intercept:
            return self.rows.energy()
        mean = self._centre.mean
        energy = self.rows.energy(mean)
        energy[energy <= 1e-26 * self.rows.count * np.abs(mean) ** 2] = 0  # a constant column
        return np.append(energy, self.rows.count * self._centre.unit**2)

    def predict(self, x: SparseVector, column: int) -> Array:
        if not self._intercept:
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
            gradient[x.indices] = self._gram(x.support, 0, None, slope)[1]
        return gradient

    def _pull_back(self, slope: Array) -> Array:
        gradient = self.rows.adjoint(slope)
        if not self._intercept:
            return gradient
        total = slope.sum()
        return np.append(gradient - total * self._centre.mean.conj(), total * self._centre.unit)

    def block(
        self, x: SparseVector, column: int, delta: float, indices: Array, new: int
    ) -> tuple[Array, Array]:
        """The gradient on `indices`, and the Hessian's rows for the last `new` of them."""
        z, b = self.predict(x, column), self.b[:, column]
        weights, slope = self.loss.weights(z, b, delta), self.loss.slope(z, b, delta)
        hessian, gradient = self._gram(indices, new, weights, slope)
        return gradient, hessian

    def _gram(
        self, indices: Array, new: int, weights: Array | None, slope: Array | None = None
    ) -> tuple[Array, Array]:
        inner = np.minimum(indices, self.n - 1)
        taken = self.rows.take(inner)
        gram = np.zeros((new, indices.size), self.dtype)
        gradient = np.zeros(indices.size, self.dtype)
        for rows in row_chunks(self.rows.count, indices.size):
            part = taken[rows].toarray() if is_sparse(taken) else taken[rows]
            if self._intercept:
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
            if self._intercept:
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


@functools.lru_cache(maxsize=4)
def lower_rows(old: int, new: int) -> Array:
    """Which entries of the Hessian's last `new` rows travel; symmetry gives the rest."""
    mask = np.tri(new, old + new, old, dtype=bool)
    mask.flags.writeable = False
    return mask
