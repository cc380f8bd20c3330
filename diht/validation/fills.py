"""Filling empty cells afresh for each fold, with the means of its training rows."""

import copy
from typing import Any, Self

import numpy as np

from diht.model import questions as q
from diht.model.model import Model
from diht.model.rows import Rows, make_rows, row_chunks
from diht.model.shard import Gaps
from diht.solvers.task import Steps, Task
from diht.validation.questions import are_places
from diht.vectors import Array, SparseVector, is_sparse, narrow
from diht_actors.member.adder import Share

NO_CELLS = 1e-12  # of a fold's weight: what rounding leaves where a column has only empty cells


class RefilledRows(Rows):
    """known + empty × diag(fills). Copies made by `filled` share the two matrices."""

    def __init__(self, A: Any, gaps: Gaps) -> None:
        from scipy import sparse

        self._columns = np.array(sorted(gaps), np.intp)
        rows = [gaps[column] for column in self._columns.tolist()]
        cells = np.concatenate(rows), np.repeat(self._columns, [len(some) for some in rows])
        self._empty = sparse.csc_array((np.ones(cells[0].size), cells), shape=A.shape)
        if is_sparse(A):
            known = sparse.csc_array(A) - self._empty.multiply(A)
        else:
            known = A.copy()
            known[cells] = 0
        self._known = make_rows(known)
        super().__init__(self._known.A)
        self._fills: Array = np.zeros(self.n)

    def filled(self, columns: Array, fills: Array) -> Self:
        other = copy.copy(self)
        other._fills = np.zeros(self.n)
        other._fills[columns] = fills
        return other

    def empty_weight(self, weights: Array) -> Array:
        """For each column, the weight of its empty cells."""
        total: Array = self._empty.T @ weights
        return total

    def take(self, indices: Array) -> Any:
        taken = self._known.take(indices) + self._empty[:, indices].multiply(self._fills[indices])
        return taken.tocsc() if is_sparse(taken) else taken

    def combine(self, indices: Array, values: Array) -> Array:
        vector = np.zeros(self.n, values.dtype)
        vector[indices] = values
        product: Array = self._known.combine(indices, values) + self._empty @ (self._fills * vector)
        return product

    def apply(self, vector: Array) -> Array:
        product: Array = self._known.apply(vector) + self._empty @ (self._fills * vector)
        return product

    def adjoint(self, vector: Array) -> Array:
        product: Array = self._known.adjoint(vector) + self._fills * (self._empty.T @ vector)
        return product

    def sums(self) -> Array:
        return self.adjoint(np.ones(self.count))

    def energy(self, mean: Array | None = None, weights: Array | None = None) -> Array:
        total = self._known.energy(mean, weights)
        for some in row_chunks(self._columns.size, self.count):
            columns = self._columns[some]
            part = make_rows(self.take(columns))
            total[columns] = part.energy(None if mean is None else mean[columns], weights)
        return total


class Empties(q.Want):
    """The number of empty cells in each column."""

    ignores_x = True

    def answer(self, model: Model, x: SparseVector, column: int, delta: float) -> Share:
        counts = np.zeros(model.n)
        counts[list(model.gaps)] = [len(rows) for rows in model.gaps.values()]
        return q.whole(q.rounded(counts, 1.0))


class Known(q.Want):
    """Of a fold before `Refill`: its weight; and for `columns`, that of empty cells, and sums."""

    columns: Array

    ignores_x = True

    def fits(self, model: Model, x: SparseVector) -> bool:
        return are_places(self.columns, model.n)

    def answer(self, model: Model, x: SparseVector, column: int, delta: float) -> Share:
        empty = np.zeros(model.n)
        if isinstance(model.rows, RefilledRows):
            empty = model.rows.empty_weight(model.weigh(np.ones(model.rows.count)))
        each = model.weight, empty[self.columns], model.sums().real[self.columns]
        return q.whole(*map(q.exactly, each))


class Refill(q.Want):
    """From now on, a fold's empty cells in `columns` hold `fills`."""

    columns: Array
    fills: Array

    sets_state = True

    def fits(self, model: Model, x: SparseVector) -> bool:
        alike = self.fills.shape == self.columns.shape and self.fills.dtype == np.float64
        return alike and are_places(self.columns, model.n)

    def answer(self, model: Model, x: SparseVector, column: int, delta: float) -> Share:
        if isinstance(model.rows, RefilledRows):
            model.replace_rows(model.rows.filled(self.columns, self.fills))
        return q.whole()


QUESTIONS = (Empties, Known, Refill)


def find_gaps(task: Task) -> Steps[Array]:
    """The columns in which any agent has an empty cell."""
    total = yield from task.ask(task.zero, Empties(), closing=True)
    return np.flatnonzero(total.parts[0].values)


def refill(task: Task, columns: Array) -> Steps[None]:
    """Give a fold's empty cells the means of its training rows."""
    if columns.size:
        total = yield from task.ask(task.zero, Known(narrow(columns)), closing=True)
        (weight,), empty, sums = (part.values for part in total.parts)
        known = weight - empty
        fills = np.divide(sums, known, out=np.zeros(sums.size), where=known > NO_CELLS * weight)
        task.tell(Refill(narrow(columns), fills))
