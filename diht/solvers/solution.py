"""What the leader has found, as it travels to the other agents."""

from diht.vectors import Array, SparseVector
from diht_actors import Message


class Solution(Message):
    """For one column of b."""

    status: str
    x: SparseVector | None  # None, on the way down the tree: the x of the last question
    loss: float | None
    baseline: float | None  # the loss at x = 0
    iterations: int
    places: Array | None  # where x's entries stand among the leader's own columns
    avoidable: float = 0.0  # the share of the loss that another support is known to remove
