"""The columns whose Gram matrix the leader holds, each row as precise as it was asked for."""

import math

import numpy as np

from diht.solvers.subset import Quadratic
from diht.solvers.task import Steps, Task
from diht.vectors import Array, SparseVector

# Errors of a Gram entry, for columns of unit length.
COARSE = 2.0**-10  # about a byte: enough to choose among incoherent columns
FINE = 2.0**-20  # for correlated ones, whose choice turns on small differences
REFINEMENT = 2.0**-10  # by which the error falls, when columns prove nearer to dependence
FLOAT = 2.0**-52  # what exact sums leave
TINY = 1e-150  # keeps a column of zeros from dividing by 0

# Unrelated columns have products of about 1/√M. These multiples of that show a relation.
RELATED_ON_AVERAGE = 1.4
RELATED_AT_MOST = 5.5
HARMLESS = 0.1  # products below this mislead no ranking, however many rows show them


class Pool:
    """It outlives a solve, and a column of b. Places in a model are places in `indices`."""

    def __init__(self, task: Task) -> None:
        self.indices: Array = np.zeros(0, np.intp)
        self.coherent: bool | None = None  # until candidates have shown it
        self.precision = FINE if task.free or task.thorough else COARSE  # for candidates
        self._gram: Array = np.zeros((0, 0), task.dtype)
        self._errors: Array = np.zeros(0)
        self.noise = 0.0  # of the latest model's slopes
        self._is_loaded = False
        self._remembered: tuple[Array, Array, Array] | None = None
        self._task = task

    @property
    def error(self) -> float:
        """About the norm of the matrix of errors in what is held."""
        return max(float(self._errors.max(initial=0)), FLOAT) * 2 * math.sqrt(self.indices.size)

    def blur(self, step: float) -> float:
        """The uncertainty of the latest model's loss, a `step` away from where it was summed."""
        entry = float(self._errors.max(initial=0)) or self.error
        return (self.error if self._is_loaded else entry) * step**2 + self.noise * step

    def loaded(self) -> Array:
        """The Gram matrix, with enough on its diagonal to outweigh its errors."""
        gram: Array = self._gram + np.diag(self.error * self._gram.diagonal().real)
        return gram

    def regress(self, vector: Array, columns: Array) -> tuple[Array, float]:
        """The nearest combination of `columns` to that of the pool; and the square that is left."""
        gram, places = self.loaded(), self.places(columns)
        lengths = np.sqrt(gram.diagonal().real[places]).clip(min=TINY)
        block = gram[np.ix_(places, places)] / lengths / lengths[:, None]
        nearest = np.zeros_like(vector)
        nearest[places] = np.linalg.lstsq(block, gram[places] @ vector / lengths)[0] / lengths
        return nearest, float(np.vdot(vector - nearest, gram @ (vector - nearest)).real)

    def places(self, indices: Array) -> list[int]:
        places: list[int] = np.flatnonzero(np.isin(self.indices, indices)).tolist()
        return places

    def keep(self, indices: Array) -> None:
        kept = self.places(indices)
        self.indices, self._errors = self.indices[kept], self._errors[kept]
        self._gram = self._gram[np.ix_(kept, kept)]

    def remember(self) -> None:
        """Keep what is held now, for `recall` after later fits have pruned it."""
        self._remembered = self.indices, self._gram, self._errors

    def recall(self) -> None:
        if self._remembered:
            self.indices, self._gram, self._errors = self._remembered

    def forget(self) -> None:
        self._remembered = None
        self.keep(self.indices[:0])

    def model(
        self, x: SparseVector, more: Array, error: float, loss: float | None
    ) -> Steps[Quadratic]:
        """The loss around x, over the pool with x's members and `more`, to within `error`.

        Given about what the `loss` is, the gradient is rounded to match; otherwise it is exact.
        """
        task = self._task
        wanted = np.union1d(np.union1d(task.members(x), more), self.indices).astype(np.intp)
        self.keep(self.indices[self._errors <= error])
        order = np.argsort(self.indices)
        old, new = self.indices[order], np.setdiff1d(wanted, self.indices)
        error = error if task.sizes.step(error, wanted, power=2) else 0.0
        noise = 0.0 if loss is None else error * math.sqrt(2 * max(loss, 0.0))
        measured, gradient, rows = yield from task.block(x, old, new, error, noise)
        self.indices = np.concatenate([old, new])
        self._errors = np.concatenate([self._errors[order], np.full(new.size, error)])
        upper = np.hstack([self._gram[np.ix_(order, order)], rows[:, : old.size].T.conj()])
        self._gram = np.vstack([upper, rows])
        # Errors must not make nearly dependent columns look like a gain.
        self._is_loaded = self.coherent is not False and loss is not None and 0 < error <= FINE
        self.noise, gram = noise, self.loaded() if self._is_loaded else self._gram
        return task.selection.quadratic(gram, gradient, x.on(self.indices), measured, self.indices)

    def judge(self, model: Quadratic) -> None:
        """Note whether the columns are correlated, beyond what all owe to the residual."""
        loose = ~np.isin(self.indices, self._task.selection.fixed)
        if self.coherent or loose.sum() < 2 or not model.loss > 0:
            return
        pull = model.g[loose] / math.sqrt(2 * model.loss)
        products = model.H[np.ix_(loose, loose)]
        sizes = np.minimum(np.abs(products), np.abs(products - np.outer(pull, pull.conj())))
        sizes = sizes[np.tril_indices(pull.size, -1)]
        usual = 1 / math.sqrt(self._task.rows)
        self.coherent = bool(
            math.sqrt(np.mean(sizes**2)) > max(RELATED_ON_AVERAGE * usual, HARMLESS / 2)
            or sizes.max() > max(RELATED_AT_MOST * usual, 3 * HARMLESS)
        )
