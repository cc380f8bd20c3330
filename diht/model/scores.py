"""What cross-validation found, as it travels from the leader to the other agents."""

import numpy as np

from diht.settings.fitting import MOST_FOLDS
from diht.vectors import Array
from diht_actors import Message, PeerError

PATH_FIELDS = 4


class Scores(Message):
    k: int
    explained: float
    standard_error: float
    path: Array  # a row for each K: K, its ridge, its score and that score's standard error
    columns: Array  # those that any fold chose
    chosen: Array  # a row for each fold: a mask over `columns`, packed into bits
    # A row for each agent, by id: its held-out loss, and its loss at 0. Both are -1 for an agent
    # that keeps them to itself, and there are no rows if all do.
    losses: Array
    by_label: tuple[int, ...]  # the rows with the negative and the positive label, if there are any

    @property
    def folds(self) -> int:
        return len(self.chosen)

    def shares(self, groups: list[list[int]]) -> list[float]:
        """For each group of columns, the share of folds that chose any of them."""
        chosen = np.unpackbits(self.chosen, axis=1, count=self.columns.size).astype(bool)
        return [float(chosen[:, np.isin(self.columns, one)].any(axis=1).mean()) for one in groups]

    def check(self, agents: int) -> None:
        """Raise PeerError unless the arrays fit each other, and so many agents."""
        if not (
            self.path.shape[1:] == (PATH_FIELDS,)
            and self.losses.shape in ((0, 2), (agents, 2))
            and self.path.dtype.kind == self.losses.dtype.kind == "f"
            and (self.columns.ndim, self.columns.dtype.kind) == (1, "u")
            and self.chosen.shape[1:] == (-(-self.columns.size // 8),)
            and self.chosen.dtype == np.uint8
            and 1 < self.folds <= MOST_FOLDS
            and len(self.by_label) in (0, 2)
        ):
            raise PeerError("held-out scores that are malformed")
