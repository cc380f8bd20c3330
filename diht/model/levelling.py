"""The questions about rows of very different sizes, and a model in which all count alike."""

import numpy as np

from diht.model import questions as q
from diht.model.model import Model
from diht.vectors import Array, SparseVector
from diht_actors.member.adder import Share


def _squared_sizes(model: Model) -> Array:
    """Of each row, with the columns over their scales; 0 for a row without weight."""
    sizes = model.rows.row_energy(1 / model.scales[: model.n])
    return sizes if model.weights is None else sizes * (model.weights > 0)


class RowSizes(q.Want):
    """The rows that are not 0: their number, their squared sizes' sum, and their logarithms'."""

    ignores_x = True

    def answer(self, model: Model, x: SparseVector, column: int, delta: float) -> Share:
        sizes = model.weigh(_squared_sizes(model))
        sizes = sizes[sizes > 0]
        return q.whole(q.exactly(sizes.size, sizes.sum(), np.log(sizes).sum()))


class Level(q.Want):
    """Make the model that `Levelled` asks: each row's weight is 1 over its squared size."""

    sets_state = True

    def answer(self, model: Model, x: SparseVector, column: int, delta: float) -> Share:
        sizes = _squared_sizes(model)
        model.level(np.where(sizes > np.finfo(float).tiny, 1 / sizes, 0.0))
        return q.whole()


class Levelled(q.Forwarded):
    """A question for that model."""

    def fits(self, model: Model, x: SparseVector) -> bool:
        self.question.check(model)  # which has the same shape, and exists before `Level` is asked
        return True

    def answer(self, model: Model, x: SparseVector, column: int, delta: float) -> Share:
        return self.question.answer(model.levelled or model)


QUESTIONS = (RowSizes, Level, Levelled)
