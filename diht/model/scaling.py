"""The questions by which all agents come to see each column at one scale, and about one centre.

With those in common, a single step suits every column, whatever its units. Vectors that go down
the tree are coded like those that come up.
"""

import functools

import numpy as np

from diht.model import questions as q
from diht.model.model import Centring, Model
from diht.sums.coding import Coded, decode
from diht.vectors import Array, SparseVector
from diht_actors.member.adder import PEAK, Part, Share

MOST_EXPONENT = 540  # of 2, in a scale whose square is a float
EVEN = 16  # times the mean square; a thousand normal columns stay below it, even in one row


def _reals(model: Model, count: int) -> int:
    return count * (2 if model.dtype.kind == "c" else 1)


def _are_columns(model: Model, indices: Array) -> bool:
    listed = indices.ndim == 1 and indices.dtype.kind == "u" and indices.size <= model.n
    return bool(listed and indices.max(initial=0) < model.n)


class Uncentre(q.Want):
    """Forget the centre that an earlier search left."""

    sets_state = True

    def answer(self, model: Model, x: SparseVector, column: int, delta: float) -> Share:
        model.recentre(Centring(np.zeros_like(model.centre.mean), 1.0, np.zeros(model.columns)))
        return q.whole()


class Evenness(q.Want):
    """The totals; the sum of the columns' squared norms; and 1 if those differ widely, else 0."""

    ignores_x = True

    def answer(self, model: Model, x: SparseVector, column: int, delta: float) -> Share:
        energy = model.energy()
        mean = energy.mean()
        uneven = energy.max() > EVEN * mean or np.median(energy) < mean / EVEN**0.5
        counts = q.exactly(energy.sum()), q.rounded(np.array([float(uneven)]), 1.0)
        return q.whole(q.totals(model, x, column, delta), *counts)


class Peaks(q.Want):
    """The totals; the size of each column's squared norm; and the sum of those norms."""

    ignores_x = True

    def answer(self, model: Model, x: SparseVector, column: int, delta: float) -> Share:
        energy = model.energy()
        sizes = Part(energy, PEAK), q.exactly(energy[: model.n].sum())
        return q.whole(q.totals(model, x, column, delta), *sizes)


class Scales(q.Want):
    """From now on, each column's scale is 2 to the power of its entry in `exponents`."""

    exponents: Coded

    sets_state = True

    def fits(self, model: Model, x: SparseVector) -> bool:
        return self.exponents.count == model.size and np.abs(self._read).max() <= MOST_EXPONENT

    @functools.cached_property
    def _read(self) -> Array:
        return decode(self.exponents, self.exponents.count)

    def answer(self, model: Model, x: SparseVector, column: int, delta: float) -> Share:
        model.scales = np.ldexp(1.0, self._read.astype(np.intc))
        return q.whole()


class Norms(q.Want):
    """Each column's squared norm, over its squared scale."""

    step: float

    ignores_x = True

    def fits(self, model: Model, x: SparseVector) -> bool:
        return self.step > 0

    def answer(self, model: Model, x: SparseVector, column: int, delta: float) -> Share:
        return q.whole(q.rounded(model.energy() / model.scales / model.scales, self.step))


class Sums(q.Want):
    """The rows' total weight, the column sums of b, and those of A: over its scales, if rounded."""

    columns: Array | None  # of A; None for all
    step: float

    ignores_x = True

    def fits(self, model: Model, x: SparseVector) -> bool:
        return self.step >= 0 and (self.columns is None or _are_columns(model, self.columns))

    def answer(self, model: Model, x: SparseVector, column: int, delta: float) -> Share:
        sums = (model.sums() / (model.scales[: model.n] if self.step else 1)).astype(model.dtype)
        chosen = q.rounded(sums if self.columns is None else sums[self.columns], self.step)
        return q.whole(q.exactly(model.weight), q.exactly(model.target_sums()), chosen)


class Shift(q.Want):
    """As `Centre` with a unit of 1, and means in multiples of `step` times the columns' scales."""

    means: Coded
    step: float
    offsets: Array

    sets_state = True

    def fits(self, model: Model, x: SparseVector) -> bool:
        decode(self.means, _reals(model, model.n))
        alike = self.offsets.shape == (model.columns,) and self.offsets.dtype == model.dtype
        return model.intercept and alike

    def answer(self, model: Model, x: SparseVector, column: int, delta: float) -> Share:
        means = (decode(self.means, _reals(model, model.n)) * self.step).view(model.dtype)
        model.recentre(Centring(means * model.scales[: model.n], 1.0, self.offsets))
        return q.whole()


class Adjust(q.Want):
    """Move the centre of some columns to `means`, and that of b to `offsets`."""

    columns: Array
    means: Array
    offsets: Array

    sets_state = True

    def fits(self, model: Model, x: SparseVector) -> bool:
        shapes = self.means.shape, self.offsets.shape, self.means.dtype, self.offsets.dtype
        expected = self.columns.shape, (model.columns,), model.dtype, model.dtype
        return model.intercept and shapes == expected and _are_columns(model, self.columns)

    def answer(self, model: Model, x: SparseVector, column: int, delta: float) -> Share:
        means = model.centre.mean.astype(model.dtype)
        means[self.columns] = self.means
        model.recentre(Centring(means, model.centre.unit, self.offsets))
        return q.whole()


class Probe(q.Want):
    """As `Ranking`, at a dense point: `point` times `unit`, over the columns' scales."""

    point: Coded
    unit: float
    step: float

    def fits(self, model: Model, x: SparseVector) -> bool:
        decode(self.point, _reals(model, model.size))
        return self.step > 0

    def answer(self, model: Model, x: SparseVector, column: int, delta: float) -> Share:
        point = (decode(self.point, _reals(model, model.size)) * self.unit).view(model.dtype)
        there = SparseVector.from_dense(point / model.scales)
        return q.Ranking(self.step).answer(model, there, column, delta)


QUESTIONS = (Uncentre, Evenness, Peaks, Scales, Norms, Sums, Shift, Adjust, Probe)
