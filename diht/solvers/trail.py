"""The gradients that a search under squares has summed, and what follows from them.

The gradient is affine in x. So a blend of the points has the same blend of their gradients, and
the gradients' differences show how each column correlates with the columns that were fitted.
"""

from typing import NamedTuple

import numpy as np

from diht.solvers.pool import Pool
from diht.vectors import Array, SparseVector

CORRELATION = 0.4  # the usual size, between a column and a direction in which x has moved
MOST_ENTRIES = 20_000_000  # of gradients held; the oldest go first


class Reading(NamedTuple):
    """At x, each column's slope over its norm, to within about `noise`."""

    x: SparseVector
    slopes: Array
    noise: float


class Trail:
    """Only readings whose x lies within the pool are of use, since its Gram matrix is needed."""

    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self._readings: list[Reading] = []

    def add(self, reading: Reading) -> None:
        self._readings = [*self._readings, reading][-max(1, MOST_ENTRIES // reading.slopes.size) :]

    def _around(self, x: SparseVector) -> tuple[list[Reading], Array, Array]:
        """The usable readings, their steps from x, and those steps' Gram matrix with the noise."""
        pool = self._pool
        held = set(pool.indices.tolist())
        usable = [one for one in self._readings if held.issuperset(one.x.indices.tolist())]
        steps = np.array([one.x.on(pool.indices) - x.on(pool.indices) for one in usable])
        steps = steps.reshape(len(usable), pool.indices.size).T
        noise = np.array([one.noise for one in usable]) / CORRELATION
        return usable, steps, steps.T.conj() @ pool.loaded() @ steps + np.diag(noise**2)

    def at(self, x: SparseVector) -> Reading | None:
        """The best blend for x, if there is one. Its noise counts what the blend misses of x."""
        usable, _, gram = self._around(x)
        weights = _solve(gram, np.ones((len(usable), 1))).ravel()
        if not (total := weights.sum().real) > 0:
            return None
        slopes = sum(
            weight / total * one.slopes for weight, one in zip(weights, usable, strict=True)
        )
        return Reading(x, np.asarray(slopes), CORRELATION / float(total) ** 0.5)

    def project(self, here: Reading, columns: Array) -> tuple[Array, Array]:
        """Each unit column's regression on the pool, as far as x has moved; and the share left."""
        usable, steps, gram = self._around(here.x)
        changes = np.array([one.slopes[columns] - here.slopes[columns] for one in usable])
        changes = changes.reshape(len(usable), columns.size)
        weights = _solve(gram, changes.conj())
        return steps @ weights, 1 - (changes * weights).sum(axis=0).real


def _solve(gram: Array, right: Array) -> Array:
    """The steps' lengths differ by orders of magnitude, so they are scaled out first."""
    diagonal = gram.diagonal().real[:, None]
    lengths = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    if not (gram.size and np.isfinite(gram).all()):
        return np.zeros_like(right)
    solution: Array = np.linalg.lstsq(gram / lengths / lengths.T, right / lengths)[0] / lengths
    return solution
