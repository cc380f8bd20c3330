"""Sparse vectors, and the thresholding operator."""

import math
import operator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diht_actors import Message, PeerError

__all__ = ["SparseVector", "is_stationary", "keep_largest", "largest"]

Array = NDArray[Any]


class SparseVector(Message):
    """`indices` ascend. With an intercept, index N holds it."""

    indices: Array
    values: Array

    @staticmethod
    def of(indices: Any, values: Array) -> "SparseVector":
        """Sorted, without zeros, and with indices in the narrowest type that holds them."""
        order = np.argsort(indices)
        order = order[values[order] != 0]
        return SparseVector(narrow(np.asarray(indices)[order]), values[order])

    @staticmethod
    def from_dense(vector: Array) -> "SparseVector":
        indices = np.flatnonzero(vector)
        return SparseVector(narrow(indices), vector[indices])

    @property
    def support(self) -> NDArray[np.intp]:
        return self.indices.astype(np.intp)

    def dense(self, size: int) -> Array:
        vector = np.zeros(size, self.values.dtype)
        vector[self.indices] = self.values
        return vector

    def on(self, indices: Array) -> Array:
        """The values at `indices`, which may be in any order."""
        if not self.indices.size:
            return np.zeros(len(indices), self.values.dtype)
        places = np.searchsorted(self.support, indices).clip(max=self.indices.size - 1)
        return np.where(self.indices[places] == indices, self.values[places], 0)

    def norm(self) -> float:
        return norm(self.values)

    def distance(self, other: "SparseVector") -> float:
        both = np.union1d(self.support, other.support)
        return norm(self.on(both) - other.on(both))

    def same(self, other: "SparseVector | None") -> bool:
        if other is None or self.values.tobytes() != other.values.tobytes():
            return False
        return np.array_equal(self.indices, other.indices)

    def check(self, size: int, dtype: np.dtype[Any]) -> None:
        """Raise PeerError unless this is a vector of the given size and type."""
        indices = self.indices
        if self.values.shape != indices.shape or self.values.dtype != dtype:
            raise PeerError(f"{self.values.shape} values of type {self.values.dtype}")
        if indices.ndim != 1 or indices.dtype.kind != "u" or indices.size > size:
            raise PeerError("indices that are not a list of natural numbers")
        listed = indices.tolist()  # for a short vector, lists are faster than numpy
        if listed and (listed[-1] >= size or not all(map(operator.lt, listed, listed[1:]))):
            raise PeerError(f"indices that do not ascend from 0 to at most {size - 1}")


def is_sparse(matrix: Any) -> bool:
    """The answer of `scipy.sparse.issparse`, without the cost of importing SciPy."""
    return hasattr(matrix, "tocsr") and hasattr(matrix, "nnz")


def narrow(indices: Array) -> Array:
    return indices.astype(np.min_scalar_type(int(indices.max(initial=0))))


def norm(vector: Array) -> float:
    return math.sqrt(np.vdot(vector, vector).real)


def largest(scores: Array, k: int) -> NDArray[np.intp]:
    """The places of the `k` highest scores, ascending. Ties go to the lower place."""
    if k >= scores.size or k <= 0:
        return np.arange(scores.size if k > 0 else 0)
    cut = np.partition(scores, -k)[-k]
    places = np.flatnonzero(scores >= cut)
    if places.size > k:
        tied = np.flatnonzero(scores[places] == cut)
        places = np.delete(places, tied[k - places.size :])
    return places


def keep_largest(vector: Array, k: int, free: int = 0) -> SparseVector:
    """T_K: the `k` entries of largest magnitude, and the last `free` whatever their size."""
    size = np.abs(vector)
    size[size.size - free :] = np.inf
    places = largest(size, k + free)
    places = places[vector[places] != 0]
    return SparseVector(narrow(places), vector[places])


def is_stationary(x: Any, gradient: Any, k: int, lipschitz: float, tolerance: float = 1e-6) -> bool:
    """Whether `x` is L-stationary: a fixed point of x <- T_K(x - gradient / L).

    This is the test of Beck and Eldar, as Patterson, Eldar and Keidar state it: the gradient
    vanishes on the support, and elsewhere is at most L times the K-th largest magnitude in x.
    `tolerance` is relative to the norm of x. For least squares, `gradient` is Aᴴ(Ax - b).
    """
    size, step = np.abs(np.ravel(x)), np.abs(np.ravel(gradient))
    if size.shape != step.shape or not 1 <= k <= size.size or not lipschitz > 0:
        raise ValueError("x and gradient need one length N, with k in 1…N and lipschitz above 0")
    allowed = np.where(size > 0, 0, np.partition(size, -k)[-k]) + tolerance * norm(size)
    return bool(np.count_nonzero(size) <= k and (step / lipschitz <= allowed).all())
