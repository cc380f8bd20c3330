"""What the leader asks about folds, and about many candidate models at once."""

import numpy as np

from diht.model import questions as q
from diht.model.model import Model
from diht.model.rows import squared
from diht.sums.coding import Coded, decode
from diht.vectors import Array, SparseVector
from diht_actors.member.adder import Share

MOST_TRIALS = 4096
# One wild trial, which its loss will rule out, must not overflow the sum that all the others share.
HOPELESS = 1e200
STEEPEST = 2.0**30  # steps


class InFold(q.Forwarded):
    """A question for one fold's model."""

    fold: int

    def fits(self, model: Model, x: SparseVector) -> bool:
        if not 0 <= self.fold < len(model.folds):
            return False
        self.question.check(model.folds[self.fold])
        return True

    def answer(self, model: Model, x: SparseVector, column: int, delta: float) -> Share:
        return self.question.answer(model.folds[self.fold])


class Ridge(q.Want):
    """From now on, the loss has this ridge."""

    ridge: float

    sets_state = True

    def fits(self, model: Model, x: SparseVector) -> bool:
        return self.ridge >= 0

    def answer(self, model: Model, x: SparseVector, column: int, delta: float) -> Share:
        model.ridge = self.ridge
        return q.whole()


def are_places(places: Array, size: int) -> bool:
    """Whether this, as it came from the wire, lists some of `size` columns."""
    listed = places.ndim == 1 and places.dtype.kind == "u" and places.size <= size
    return bool(listed and (places < size).all())


def _are_floats(numbers: Array, size: int) -> bool:
    return bool(numbers.shape == (size,) and numbers.dtype == np.float64)


def _capped(numbers: Array, most: float) -> Array:
    capped: Array = np.nan_to_num(numbers, nan=most).clip(-most, most)
    return capped


class Stiffness(q.Want):
    """What a ridge of 1 adds to the Hessian's diagonal, on these columns."""

    indices: Array

    ignores_x = True

    def fits(self, model: Model, x: SparseVector) -> bool:
        return are_places(self.indices, model.size)

    def answer(self, model: Model, x: SparseVector, column: int, delta: float) -> Share:
        return q.whole(q.exactly(model.stiffness(self.indices.astype(np.intp))))


class Trials(q.Want):
    """The loss of several x on the rows that a fold holds out.

    Each x is a row of `used`, a mask over the columns `indices` packed into bits. `values` has
    their entries one after another, in their columns' `units` halved as often as its `bits` say.
    """

    indices: Array
    units: Array
    used: Array
    bits: Array
    values: Coded

    ignores_x = True

    def entries(self, model: Model, x: SparseVector) -> int:
        return self.values.count

    def fits(self, model: Model, x: SparseVector) -> bool:
        return model.held_out.size > 0 and self._is_whole(model)

    def _is_whole(self, model: Model) -> bool:
        size, used = self.indices.size, self.used
        return bool(
            are_places(self.indices, model.size)
            and _are_floats(self.units, size)
            and used.shape[1:] == (-(-size // 8),)
            and used.dtype == np.uint8
            and len(used) <= MOST_TRIALS
            and len(used) * size <= q.BLOCK_LIMIT
            and self.bits.shape == used.shape[:1]
            and self.bits.dtype == np.uint8
            and np.isfinite(self._points(model)).all()
        )

    def _mask(self) -> Array:
        return np.unpackbits(self.used, axis=1, count=self.indices.size).astype(bool)

    def _points(self, model: Model) -> Array:
        points = np.zeros((len(self.used), self.indices.size), model.dtype)
        mask = self._mask()
        count = int(np.count_nonzero(mask)) * (2 if model.dtype.kind == "c" else 1)
        points[mask] = decode(self.values, count).astype(np.float64).view(model.dtype)
        scaled: Array = points * self.units * 0.5 ** self.bits[:, None].astype(np.float64)
        return scaled

    def answer(self, model: Model, x: SparseVector, column: int, delta: float) -> Share:
        points, losses = self._points(model), np.zeros(len(self.used))
        for rows, part in model.chunks(self.indices.astype(np.intp), len(points)):
            held = model.held_out[rows] > 0
            z = part[held] @ points.T + model.centre.offsets[column]
            terms = model.loss.terms(z, model.b[rows, column][held, None], delta)
            losses += model.held_out[rows][held] @ terms
        return q.whole(q.exactly(_capped(losses, HOPELESS)))


class Slopes(Trials):
    """On the training rows, each x's loss with its ridge, and its gradient times `units`."""

    ridges: Array
    step: float

    def fits(self, model: Model, x: SparseVector) -> bool:
        whole = self.step >= 0 and self._is_whole(model)
        return whole and _are_floats(self.ridges, len(self.used))

    def answer(self, model: Model, x: SparseVector, column: int, delta: float) -> Share:
        indices, points = self.indices.astype(np.intp), self._points(model)
        stiffness = np.outer(self.ridges, model.stiffness(indices))
        losses, gradients = (stiffness * squared(points)).sum(axis=1) / 2, stiffness * points
        weights = model.weigh(np.ones(model.rows.count))
        for rows, part in model.chunks(indices, len(points)):
            z, b = part @ points.T + model.centre.offsets[column], model.b[rows, column, None]
            losses += weights[rows] @ model.loss.terms(z, b, delta)
            gradients += (weights[rows, None] * model.loss.slope(z, b, delta)).T @ part.conj()
        slopes = (gradients * self.units)[self._mask()]
        steepest = STEEPEST * self.step or HOPELESS
        slopes = _capped(np.ascontiguousarray(slopes).view(np.float64), steepest)
        return q.whole(q.exactly(_capped(losses, HOPELESS)), q.rounded(slopes, self.step))


QUESTIONS = (InFold, Ridge, Stiffness, Trials, Slopes)
