"""What a solver may ask of every agent. The answers are added up.

A new kind of question is a subclass of `Want`, and a place in QUESTIONS. Most answers begin with
TOTALS numbers: the loss at x, the loss at 0, and the number of rows. The paper's questions are
answered in floats, and all others in parts, which are added as whole numbers.
"""

import dataclasses
import functools
from typing import Any

import numpy as np

from diht.model.model import Centring, Model
from diht.vectors import Array, SparseVector, norm
from diht_actors import Message, PeerError
from diht_actors.counts import check_counts
from diht_actors.member.adder import EXACT, Part, Share

TOTALS = 3
BLOCK_LIMIT = 6_000_000  # entries of the Hessian in one answer
DIAGONAL_STEP = 1 / 16  # agents' shares of the diagonal are alike, so their errors do not cancel
BUNDLE_LIMIT = 2048  # questions in one sum
SPREAD_BINS = 256
BINS_PER_OCTAVE = 4
OCTAVES_ABOVE = 8  # the first bin is this far above the scale


class Want(Message):
    """What is asked about a point x."""

    @property
    def sets_state(self) -> bool:
        """Whether later answers depend on this having been asked."""
        return False

    @property
    def ignores_x(self) -> bool:
        """Whether the question's x is a placeholder, rather than news of the search."""
        return self.sets_state

    def entries(self, model: Model, x: SparseVector) -> int:
        """About how many numbers the answer holds."""
        return model.size

    def fits(self, model: Model, x: SparseVector) -> bool:
        """Whether this, as it came from the wire, can be answered in bounded time and memory."""
        return True

    def answer(self, model: Model, x: SparseVector, column: int, delta: float) -> Share:
        raise NotImplementedError


class Question(Message):
    iteration: int  # how many are complete
    column: int  # of b
    delta: float | None  # Huber's
    at: SparseVector | None  # None: the same x as in the last question down the tree
    want: Message

    def check(self, model: Model) -> None:
        """Raise PeerError unless this, with its x filled in, can be answered."""
        x, want = self.at, self.want
        if x is None or not 0 <= self.column < model.columns:
            raise PeerError("a question without an x, or about a column that b lacks")
        check_counts(self.iteration)
        x.check(model.size, model.dtype)
        if self.delta is not None and self.delta <= 0:
            raise PeerError("a delta that is not above 0")
        if not (isinstance(want, Want) and want.fits(model, x)):
            raise PeerError(f"a {type(want).__name__} that does not fit this agent's data")

    @np.errstate(all="ignore")  # what is not finite is reported as divergence
    def answer(self, model: Model) -> Share:
        assert self.at is not None and isinstance(self.want, Want)
        return self.want.answer(model, self.at, self.column, self.delta or 1.0)


def whole(*parts: Part) -> Share:
    return Share(np.zeros(0), parts)


def rounded(values: Array, step: float) -> Part:
    """A complex number counts as two real ones. A step of 0 rounds nothing."""
    return Part(np.ascontiguousarray(values).view(np.float64), step)


def exactly(*numbers: Any) -> Part:
    joined = np.concatenate([np.ravel(some) for some in numbers])
    return rounded(joined.astype(np.result_type(joined, np.float64), copy=False), EXACT)


def totals(model: Model, x: SparseVector, column: int, delta: float) -> Part:
    return rounded(model.totals(x, column, delta).real, EXACT)


def _floats(model: Model, *parts: object) -> Share:
    return Share(np.concatenate([np.ravel(np.asarray(part)) for part in parts], dtype=model.dtype))


class Forwarded(Want):
    """A question for another model of the same rows. A subclass says which."""

    question: Question

    ignores_x = True

    @property
    def sets_state(self) -> bool:
        return bool(getattr(self.question.want, "sets_state", False))

    def entries(self, model: Model, x: SparseVector) -> int:
        want, at = self.question.want, self.question.at
        return want.entries(model, at or x) if isinstance(want, Want) else 0


class Bundle(Want):
    """Several questions in one sum, answered in order. One without an x takes the bundle's."""

    questions: tuple[Question, ...]

    @property
    def sets_state(self) -> bool:
        return any(getattr(one.want, "sets_state", False) for one in self.questions)

    @property
    def ignores_x(self) -> bool:
        return self.sets_state or getattr(self.questions[0].want, "ignores_x", False)

    def _at(self, x: SparseVector) -> list[Question]:
        return [one if one.at else dataclasses.replace(one, at=x) for one in self.questions]

    def entries(self, model: Model, x: SparseVector) -> int:
        return sum(
            max(model.size, one.want.entries(model, one.at or x))
            for one in self.questions
            if isinstance(one.want, Want)
        )

    def fits(self, model: Model, x: SparseVector) -> bool:
        if not 0 < len(self.questions) <= BUNDLE_LIMIT:
            return False
        for question in self._at(x):
            question.check(model)
        return self.entries(model, x) <= 2 * BLOCK_LIMIT + BUNDLE_LIMIT * model.size

    def answer(self, model: Model, x: SparseVector, column: int, delta: float) -> Share:
        return Share.join([question.answer(model) for question in self._at(x)])


class Gradient(Want):
    """The gradient alone, exactly: the paper's message."""

    def answer(self, model: Model, x: SparseVector, column: int, delta: float) -> Share:
        return Share(model.gradient(x, column, delta))


class Totals(Want):
    def answer(self, model: Model, x: SparseVector, column: int, delta: float) -> Share:
        return whole(totals(model, x, column, delta))


class Misfit(Want):
    """The loss without the ridge."""

    def answer(self, model: Model, x: SparseVector, column: int, delta: float) -> Share:
        return whole(exactly(model.misfit(x, column, delta)))


class Slope(Want):
    """The totals and the exact gradient."""

    def answer(self, model: Model, x: SparseVector, column: int, delta: float) -> Share:
        return _floats(model, model.totals(x, column, delta), model.gradient(x, column, delta))


class Ranking(Want):
    """The totals, and the gradient over the columns' scales in multiples of `step`."""

    step: float

    def fits(self, model: Model, x: SparseVector) -> bool:
        return self.step > 0

    def answer(self, model: Model, x: SparseVector, column: int, delta: float) -> Share:
        gradient = model.gradient(x, column, delta) / model.scales
        return whole(totals(model, x, column, delta), rounded(gradient, self.step))


class Steepness(Want):
    """The totals, and the mean square of an agent's own gradient over the columns' scales."""

    def answer(self, model: Model, x: SparseVector, column: int, delta: float) -> Share:
        gradient = model.gradient(x, column, delta) / model.scales
        return whole(totals(model, x, column, delta), exactly(norm(gradient) ** 2 / model.size))


class Block(Want):
    """The totals, the gradient on `old` then `new`, and the Hessian's rows for `new`.

    Row i runs over `old`, then `new` before i; the diagonal follows. What has a step above 0
    is taken over the columns' scales.
    """

    old: Array | None  # None: the support of x
    new: Array | None  # None: the support of x, and then `old` is empty
    step: float
    gradient_step: float

    def _indices(self, x: SparseVector) -> tuple[Array, Array]:
        if self.new is None:
            return x.support[:0], x.support
        return x.support if self.old is None else self.old.astype(np.intp), self.new.astype(np.intp)

    def entries(self, model: Model, x: SparseVector) -> int:
        old, new = self._indices(x)
        return (old.size + new.size) * new.size

    def fits(self, model: Model, x: SparseVector) -> bool:
        for part in (self.old, self.new):
            if part is not None and (part.ndim != 1 or part.dtype.kind != "u"):
                raise PeerError("indices that are not a list of natural numbers")
        both = np.concatenate(self._indices(x))
        small = self.entries(model, x) <= 2 * BLOCK_LIMIT and both.size <= model.size
        inside = both.min(initial=0) >= 0 and both.max(initial=0) < model.size
        return bool(small and inside and self.step >= 0 and self.gradient_step >= 0)

    def answer(self, model: Model, x: SparseVector, column: int, delta: float) -> Share:
        old, new = self._indices(x)
        both = np.concatenate([old, new])
        gradient, hessian = model.block(x, column, delta, both, new.size)
        scales = model.scales[both]
        hessian = hessian.astype(model.dtype, copy=False)
        if self.step:
            hessian = hessian / scales / scales[old.size :, None]
        return whole(
            totals(model, x, column, delta),
            rounded(gradient / scales if self.gradient_step else gradient, self.gradient_step),
            rounded(hessian[lower_rows(old.size, new.size)], self.step),
            rounded(hessian.diagonal(old.size).real, self.step * DIAGONAL_STEP),
        )


@functools.lru_cache(maxsize=4)
def lower_rows(old: int, new: int) -> Array:
    """The entries left of the diagonal in the Hessian's last `new` rows."""
    mask = np.tri(new, old + new, old - 1, dtype=bool)
    mask.flags.writeable = False
    return mask


class Lipschitz(Want):
    """A Lipschitz constant of the agent's gradient."""

    def answer(self, model: Model, x: SparseVector, column: int, delta: float) -> Share:
        return _floats(model, model.lipschitz())


class Moments(Want):
    """The number of rows, the sum of squares in A, and the column sums of b and of A."""

    ignores_x = True

    def answer(self, model: Model, x: SparseVector, column: int, delta: float) -> Share:
        energy = model.rows.energy(None, model.weights).sum()
        return _floats(model, model.weight, energy, model.target_sums(), model.sums())


class Centre(Want):
    """From now on, z = (A - mean) x + unit × x[N] + offsets[column].

    Any shift gives the same fit. The means make the intercept independent of the other columns.
    """

    mean: Array
    unit: float
    offsets: Array

    sets_state = True

    def fits(self, model: Model, x: SparseVector) -> bool:
        shapes = self.mean.shape, self.offsets.shape, self.mean.dtype, self.offsets.dtype
        expected = (model.n,), (model.columns,), model.dtype, model.dtype
        return model.intercept and self.unit > 0 and shapes == expected

    def answer(self, model: Model, x: SparseVector, column: int, delta: float) -> Share:
        model.recentre(Centring(self.mean, self.unit, self.offsets))
        return whole()


class Spread(Want):
    """The sum of |z - b|, then its histogram on a logarithmic scale, largest first."""

    scale: float
    step: float  # of the counts

    def fits(self, model: Model, x: SparseVector) -> bool:
        return self.scale > 0 and self.step >= 0

    def answer(self, model: Model, x: SparseVector, column: int, delta: float) -> Share:
        size = np.abs(model.predict(x, column) - model.b[:, column])
        octaves = np.nan_to_num(OCTAVES_ABOVE - np.log2(size / self.scale), posinf=1e3)
        bins = (BINS_PER_OCTAVE * octaves).clip(0, SPREAD_BINS - 1).astype(int)
        counts = np.bincount(bins, model.weights, SPREAD_BINS).astype(np.float64)
        return whole(exactly(model.weigh(size).sum()), rounded(counts, self.step))


class Marginals(Want):
    """Σb, then for each column Σ a² and Σ b·a²."""

    def fits(self, model: Model, x: SparseVector) -> bool:
        return model.loss.even

    def answer(self, model: Model, x: SparseVector, column: int, delta: float) -> Share:
        b = model.weigh(model.b[:, column])
        return whole(exactly(b.sum()), exactly(model.energy(), model.rows.energy(weights=b)))


class Spectrum(Want):
    """On the support of x, the matrix Σ b·aaᵀ."""

    ignores_x = True

    def entries(self, model: Model, x: SparseVector) -> int:
        return int(x.indices.size**2)

    def fits(self, model: Model, x: SparseVector) -> bool:
        return model.loss.even and x.indices.size**2 <= BLOCK_LIMIT

    def answer(self, model: Model, x: SparseVector, column: int, delta: float) -> Share:
        return whole(exactly(model.gram(x.support, x.indices.size, model.b[:, column])[0]))


QUESTIONS = (
    *(Question, Bundle, Gradient, Slope, Ranking, Steepness, Block, Totals, Misfit),
    *(Lipschitz, Moments, Centre, Spread, Marginals, Spectrum),
)
