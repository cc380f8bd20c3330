"""Which x are allowed: the columns that are always in, what counts toward K, and the signs."""

from collections.abc import Sequence

import numpy as np

from diht.solvers.signed import SignedQuadratic
from diht.solvers.subset import Quadratic
from diht.vectors import Array, SparseVector, keep_largest, largest, narrow


class Selection:
    """x has `size` entries: one for each of `n` columns, then the intercept if there is one."""

    def __init__(self, n: int, size: int, kept: Sequence[int] = (), signed: bool = False) -> None:
        self.fixed: Array = np.array([*sorted(kept), *range(n, size)], np.intp)  # outside K
        self.signed = signed  # whether the columns' entries must not be negative
        self.plain = not (len(kept) or signed)
        self.choices = n - len(kept)  # the largest K
        self._n = n

    def chosen(self, x: SparseVector) -> Array:
        """A mask of the entries of x that count toward K."""
        return x.indices < self._n if self.plain else ~np.isin(x.indices, self.fixed)

    def count(self, x: SparseVector) -> int:
        return int(np.count_nonzero(self.chosen(x)))

    def members(self, x: SparseVector) -> Array:
        """The support, with the fixed entries even where they are zero."""
        return np.union1d(x.support, self.fixed)

    def project(self, vector: Array, k: int) -> SparseVector:
        """The allowed x with at most `k` chosen entries that is nearest to `vector`."""
        if self.plain:
            return keep_largest(vector, k, self.fixed.size)
        if self.signed:
            vector = np.append(vector[: self._n].clip(min=0), vector[self._n :])
        size = np.abs(vector)
        size[self.fixed] = np.inf
        places = largest(size, k + self.fixed.size)
        places = places[vector[places] != 0]
        return SparseVector(narrow(places), vector[places])

    def promise(self, gradient: Array) -> Array:
        """For a column outside the support, the slope in the direction that it may take."""
        slopes: Array = (-gradient).clip(min=0) if self.signed else np.abs(gradient)
        return slopes

    def quadratic(
        self, hessian: Array, gradient: Array, x: Array, loss: float, indices: Array
    ) -> Quadratic:
        """The loss around x over the columns `indices`, whose subsets obey this rule."""
        fixed = np.flatnonzero(np.isin(indices, self.fixed)).tolist()
        if not self.signed:
            return Quadratic(hessian, gradient, x, loss, fixed)
        unsigned = np.flatnonzero(indices >= self._n).tolist()
        return SignedQuadratic(hessian, gradient, x, loss, fixed, unsigned)
