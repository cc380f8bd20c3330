"""The latest x that an agent has heard of. It outlasts epochs, and a new leader goes on from it."""

import contextlib

import numpy as np

from diht.agent.outcome import Progress
from diht.model.model import Model
from diht.vectors import SparseVector
from diht_actors import PeerError
from diht_actors.counts import check_counts
from diht_actors.member.waves import Checkpoint


class Estimate:
    def __init__(self) -> None:
        self.iteration = self.column = self.sums = 0
        self._x: SparseVector | None = None
        self._plain = True

    def learn(self, iteration: int, column: int, x: SparseVector, plain: bool = False) -> None:
        """Unless it is `plain`, x is in the coordinates of the search, such as centred ones."""
        self.iteration, self.column, self._x, self._plain = iteration, column, x, plain

    def forget_x(self) -> None:
        self._x = None

    def x(self, model: Model) -> SparseVector:
        """In plain coordinates. Call it before the model's own change."""
        if self._x is not None and not self._plain:
            with np.errstate(all="ignore"):
                x, self._plain = model.to_plain(self._x, self.column), True
            self._x = x if np.isfinite(x.values).all() else None
        return self._x or model.zero

    def checkpoint(self, model: Model, layout: bytes) -> Checkpoint | None:
        if not (self.iteration or self.sums):
            return None
        return Checkpoint(self.iteration, Progress(self.column, self.x(model), self.sums, layout))

    def adopt(self, checkpoint: Checkpoint, model: Model, layout: bytes) -> Checkpoint:
        """At a new leader. The x is dropped unless it refers to the columns that are agreed now."""
        progress = checkpoint.state
        assert isinstance(progress, Progress)
        self.sums = max(self.sums, progress.sums)
        with contextlib.suppress(PeerError):
            progress.x.check(model.size, model.dtype)
            if progress.layout == layout:
                return checkpoint
        return Checkpoint(checkpoint.rank, Progress(-1, model.zero, progress.sums))


def check_checkpoint(checkpoint: Checkpoint, model: Model) -> None:
    if not isinstance(checkpoint.state, Progress):
        raise PeerError("a checkpoint that holds no x")
    check_counts(checkpoint.rank, checkpoint.state.sums)
    if not checkpoint.state.layout:  # otherwise the leader checks it, once all have agreed
        checkpoint.state.x.check(model.size, model.dtype)
