"""What a solver may ask of every agent. The answers are added up.

Most answers begin with TOTALS numbers: the loss at x, the loss at 0, and the number of rows.
"""

from diht.vectors import Array, SparseVector
from diht_actors import Message

TOTALS = 3
SPREAD_BINS = 256
BINS_PER_OCTAVE = 4
OCTAVES_ABOVE = 8  # the first bin is this far above the scale


class Question(Message):
    iteration: int  # how many are complete
    column: int  # of b
    delta: float | None  # Huber's
    at: SparseVector | None  # None: the same x as in the last question down the tree
    want: Message


class Gradient(Message):
    """The gradient alone, exactly: the paper's message."""


class Slope(Message):
    """The totals and the exact gradient."""


class Ranking(Message):
    """The totals; coarsely, the gradient, and the squared column norms if `norms`."""

    step: float
    norms: bool


class Block(Message):
    """The totals and the gradient on `old` and `new`; coarsely, the Hessian's rows for `new`.

    Row i runs over `old`, then `new` up to i. `old` is None where it is the support of x.
    """

    old: Array | None
    new: Array | None  # None: the support of x, and then `old` is empty
    step: float


class Totals(Message):
    pass


class Lipschitz(Message):
    """A Lipschitz constant of the agent's gradient."""


class Moments(Message):
    """The number of rows, the sum of squares in A, and the column sums of b and of A."""


class Centre(Message):
    """From now on, z = (A - mean) x + unit × x[N] + offsets[column].

    Any shift gives the same fit. The means make the intercept independent of the other columns.
    """

    mean: Array
    unit: float
    offsets: Array


class Spread(Message):
    """The sum of |z - b|, then its histogram on a logarithmic scale, largest first."""

    scale: float


class Marginals(Message):
    """The number of rows, Σb, then for each column Σ a² and Σ b·a²."""


class Spectrum(Message):
    """On the support of x, the matrix Σ b·aaᵀ."""


QUESTIONS = (
    *(Question, Gradient, Slope, Ranking, Block, Totals),
    *(Lipschitz, Moments, Centre, Spread, Marginals, Spectrum),
)
