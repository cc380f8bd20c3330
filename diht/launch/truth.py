"""The true signal, where the user knows it. An agent learns only whether x is near enough."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from diht.vectors import Array, SparseVector, norm

if TYPE_CHECKING:
    from diht.basis import Basis


class Truth(NamedTuple):
    signals: Array  # one for each column of b
    basis: Basis | None
    n: int
    either_sign: bool  # the loss cannot tell x from -x

    def error(self, x: SparseVector, column: int) -> float:
        """The distance from the true signal, relative to its norm."""
        signal, truth = x.dense(self.n + 1)[:-1], self.signals[:, column]
        if self.basis:
            signal = self.basis.synthesize(signal)
        signs = (1, -1) if self.either_sign else (1,)
        with np.errstate(over="ignore"):
            error = min(norm(sign * signal - truth) for sign in signs) / (norm(truth) or 1.0)
        return min(error, np.finfo(float).max)

    def within(self, target: float) -> Callable[[SparseVector, int], bool]:
        """A function and not a method, so that it offers no way back to the signal."""
        return lambda x, column: self.error(x, column) <= target
