"""What a solver may ask of every agent. The answers are added up.

A new kind of question is a subclass of `Want`, and a place in QUESTIONS. Most answers begin with
TOTALS numbers: the loss at x, the loss at 0, and the number of rows.
"""

import functools

import numpy as np

from diht.model.model import Centring, Model
from diht.vectors import Array, SparseVector
from diht_actors import Message, PeerError
from diht_actors.member.adder import Share

TOTALS = 3
BLOCK_LIMIT = 6_000_000  # entries of the Hessian in one answer
SPREAD_BINS = 256
BINS_PER_OCTAVE = 4
OCTAVES_ABOVE = 8  # the first bin is this far above the scale


class Want(Message):
    """What is asked about a point x."""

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
        if x is None or not 0 <= self.column < model.columns or self.iteration < 0:
            raise PeerError("a question without an x, or about a column that b lacks")
        x.check(model.size, model.dtype)
        if self.delta is not None and self.delta <= 0:
            raise PeerError("a delta that is not above 0")
        if not (isinstance(want, Want) and want.fits(model, x)):
            raise PeerError(f"a {type(want).__name__} that does not fit this agent's data")

    @np.errstate(all="ignore")  # what is not finite is reported as divergence
    def answer(self, model: Model) -> Share:
        assert self.at is not None and isinstance(self.want, Want)
        return self.want.answer(model, self.at, self.column, self.delta or 1.0)


def _exactly(model: Model, *parts: object) -> Share:
    return Share(np.concatenate([np.ravel(np.asarray(part)) for part in parts], dtype=model.dtype))


class Gradient(Want):
    """The gradient alone, exactly: the paper's message."""

    def answer(self, model: Model, x: SparseVector, column: int, delta: float) -> Share:
        return Share(model.gradient(x, column, delta))


class Totals(Want):
    def answer(self, model: Model, x: SparseVector, column: int, delta: float) -> Share:
        return Share(model.totals(x, column, delta))


class Slope(Want):
    """The totals and the exact gradient."""

    def answer(self, model: Model, x: SparseVector, column: int, delta: float) -> Share:
        return _exactly(model, model.totals(x, column, delta), model.gradient(x, column, delta))


class Ranking(Want):
    """The totals; coarsely, the gradient, and the squared column norms if `norms`."""

    step: float
    norms: bool

    def fits(self, model: Model, x: SparseVector) -> bool:
        return 0 <= self.step <= 1

    def answer(self, model: Model, x: SparseVector, column: int, delta: float) -> Share:
        coarse = [model.gradient(x, column, delta).view(np.float64)]
        coarse += [model.energy()] if self.norms else []
        return Share(model.totals(x, column, delta), tuple(coarse), (self.step,) * len(coarse))


class Block(Want):
    """The totals and the gradient on `old` and `new`; coarsely, the Hessian's rows for `new`.

    Row i runs over `old`, then `new` up to i. `old` is None where it is the support of x.
    """

    old: Array | None
    new: Array | None  # None: the support of x, and then `old` is empty
    step: float

    def _indices(self, x: SparseVector) -> tuple[Array, Array]:
        if self.new is None:
            return x.support[:0], x.support
        return x.support if self.old is None else self.old.astype(np.intp), self.new.astype(np.intp)

    def fits(self, model: Model, x: SparseVector) -> bool:
        for part in (self.old, self.new):
            if part is not None and (part.ndim != 1 or part.dtype.kind != "u"):
                raise PeerError("indices that are not a list of natural numbers")
        old, new = self._indices(x)
        both = np.concatenate([old, new])
        small = both.size * new.size <= 2 * BLOCK_LIMIT and both.size <= model.size
        inside = both.min(initial=0) >= 0 and both.max(initial=0) < model.size
        return bool(small and inside and 0 <= self.step <= 1)

    def answer(self, model: Model, x: SparseVector, column: int, delta: float) -> Share:
        old, new = self._indices(x)
        gradient, hessian = model.block(x, column, delta, np.concatenate([old, new]), new.size)
        entries = hessian[lower_rows(old.size, new.size)].astype(model.dtype, copy=False)
        exact = np.concatenate([model.totals(x, column, delta), gradient])
        return Share(exact, (entries.view(np.float64),), (self.step,))


@functools.lru_cache(maxsize=4)
def lower_rows(old: int, new: int) -> Array:
    """Which entries of the Hessian's last `new` rows travel; symmetry gives the rest."""
    mask = np.tri(new, old + new, old, dtype=bool)
    mask.flags.writeable = False
    return mask


class Lipschitz(Want):
    """A Lipschitz constant of the agent's gradient."""

    def answer(self, model: Model, x: SparseVector, column: int, delta: float) -> Share:
        return _exactly(model, model.lipschitz())


class Moments(Want):
    """The number of rows, the sum of squares in A, and the column sums of b and of A."""

    def answer(self, model: Model, x: SparseVector, column: int, delta: float) -> Share:
        rows = model.rows
        return _exactly(model, rows.count, rows.energy().sum(), model.b.sum(axis=0), rows.sums())


class Centre(Want):
    """From now on, z = (A - mean) x + unit × x[N] + offsets[column].

    Any shift gives the same fit. The means make the intercept independent of the other columns.
    """

    mean: Array
    unit: float
    offsets: Array

    def fits(self, model: Model, x: SparseVector) -> bool:
        shapes = self.mean.shape, self.offsets.shape, self.mean.dtype, self.offsets.dtype
        expected = (model.n,), (model.columns,), model.dtype, model.dtype
        return model.intercept and self.unit > 0 and shapes == expected

    def answer(self, model: Model, x: SparseVector, column: int, delta: float) -> Share:
        model.recentre(Centring(self.mean, self.unit, self.offsets))
        return Share(np.zeros(0, model.dtype))


class Spread(Want):
    """The sum of |z - b|, then its histogram on a logarithmic scale, largest first."""

    scale: float

    def fits(self, model: Model, x: SparseVector) -> bool:
        return self.scale > 0

    def answer(self, model: Model, x: SparseVector, column: int, delta: float) -> Share:
        size = np.abs(model.predict(x, column) - model.b[:, column])
        octaves = np.nan_to_num(OCTAVES_ABOVE - np.log2(size / self.scale), posinf=1e3)
        bins = (BINS_PER_OCTAVE * octaves).clip(0, SPREAD_BINS - 1).astype(int)
        return _exactly(model, size.sum(), np.bincount(bins, minlength=SPREAD_BINS))


class Marginals(Want):
    """The number of rows, Σb, then for each column Σ a² and Σ b·a²."""

    def fits(self, model: Model, x: SparseVector) -> bool:
        return model.loss.even

    def answer(self, model: Model, x: SparseVector, column: int, delta: float) -> Share:
        rows, b = model.rows, model.b[:, column]
        return _exactly(model, b.size, b.sum(), rows.energy(), rows.energy(weights=b))


class Spectrum(Want):
    """On the support of x, the matrix Σ b·aaᵀ."""

    def fits(self, model: Model, x: SparseVector) -> bool:
        return model.loss.even and x.indices.size**2 <= BLOCK_LIMIT

    def answer(self, model: Model, x: SparseVector, column: int, delta: float) -> Share:
        return _exactly(model, model.gram(x.support, x.indices.size, model.b[:, column])[0])


QUESTIONS = (
    *(Question, Gradient, Slope, Ranking, Block, Totals),
    *(Lipschitz, Moments, Centre, Spread, Marginals, Spectrum),
)
