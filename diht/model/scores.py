"""What cross-validation found, as it travels from the leader to the other agents."""

from diht.vectors import Array
from diht_actors import Message, PeerError

PATH_FIELDS = 4


class Scores(Message):
    k: int
    folds: int
    explained: float
    standard_error: float
    path: Array  # a row for each K: K, its ridge, its score and that score's standard error
    stability: Array  # for each entry of x but the intercept
    # A row for each agent, by id: its held-out loss, and its loss at 0. Both are -1 for an agent
    # that keeps them to itself, and there are no rows if all do.
    losses: Array

    def check(self, entries: int, agents: int) -> None:
        """Raise PeerError unless these belong to an x with so many entries."""
        arrays = self.path, self.stability, self.losses
        fits = self.path.shape[1:] == (PATH_FIELDS,) and self.stability.shape == (entries,)
        fits = fits and self.losses.shape in ((0, 2), (agents, 2)) and self.folds > 1
        if not (fits and self.path.size) or any(array.dtype.kind != "f" for array in arrays):
            raise PeerError("held-out scores that do not fit their x")
