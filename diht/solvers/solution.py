"""What the leader has found, as it travels to the other agents."""

from diht.model.scores import Scores
from diht.vectors import Array, SparseVector
from diht_actors import Message


class Evidence(Message):
    """What a search saw for and against its support. None is for what it did not look at.

    `weakest` and `rival` are rises in the loss, as squared t-statistics.
    """

    rows: int = 0
    avoidable: float = 0.0  # the share of the loss that another support is known to remove
    luck: float | None = None  # the logarithm of a bound on the chance that noise fits as well
    weakest: float | None = None  # from dropping the least useful column
    weakest_column: int = 0
    rival: float | None = None  # from the least harmful swap with a column outside
    swap: tuple[int, ...] = ()  # that swap's member and outsider
    saturated: bool = False  # so many columns would fit any b as well
    unbounded: bool = False  # the data do not limit x's size in some direction
    twin: bool = False  # the swap gives the same fit
    incomplete: bool = False  # more columns remove nearly all of the residual, so it is no noise
    lopsided: bool = False  # a few rows are so large that they decide the fit


class Solution(Message):
    """For one column of b."""

    status: str
    x: SparseVector | None  # None, on the way down the tree: the x of the last question
    loss: float | None
    baseline: float | None  # the loss at x = 0
    iterations: int
    places: Array | None  # where x's entries stand among the leader's own columns
    evidence: Evidence | None = None
    ridge: float | None = None  # where folds chose it
    scores: Scores | None = None
