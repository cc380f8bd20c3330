"""What a solver is given: the problem's shape, and the means to ask all agents for sums.

A solver is `solve(task, start, k) -> Steps[Fit]`. It calls the methods here with `yield from`.
"""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from diht.errors import InputError
from diht.model import questions as q
from diht.model.model import Model
from diht.model.rows import is_operator
from diht.settings import Recovery
from diht.solvers.subset import Quadratic
from diht.status import Status
from diht.vectors import Array, SparseVector, narrow
from diht_actors import Message
from diht_actors.member.tree import Share

__all__ = ["Fit", "Steps", "Task"]

T = TypeVar("T")


class Request(NamedTuple):
    question: q.Question
    exact: bool = True  # otherwise the algorithm's own collective may estimate it
    closing: bool = False  # part of no iteration


class Update(NamedTuple):
    x: SparseVector


Steps = Generator[Request | Update, Any, T]


@dataclass(frozen=True)
class Fit:
    x: SparseVector
    status: str = Status.CONVERGED
    loss: float | None = None  # at x, where the solver knows it


Solver = Callable[["Task", SparseVector, int], Steps[Fit]]


class Halt(Exception):
    """Unwinds a solver that must stop: at the limit, on target, or diverged."""

    def __init__(self, status: str, loss: float | None = None) -> None:
        self.status, self.loss = status, loss


class Task:
    def __init__(
        self,
        settings: Recovery,
        model: Model,
        *,
        exact: bool = True,
        height: int = 0,
        iteration: int = 0,
        safe_lipschitz: Callable[[], float] | None = None,
        on_target: Callable[[SparseVector, int], bool] | None = None,
    ) -> None:
        self.settings = settings
        self.loss = model.loss
        self.n, self.size, self.dtype = model.n, model.size, model.dtype
        self.free = model.size - model.n  # 1 if the last entry of x is an intercept
        self.exact = exact  # whether plain gradients are exact sums
        self.iteration = iteration
        self.limit = settings.max_iterations
        self.column = 0
        self.delta = model.loss.delta
        self.zero = model.zero
        self.x = model.zero  # the latest update
        self.rough = False  # a looser answer will do
        self.avoidable = 0.0  # the share of the last loss that another support is known to remove
        self.memory: dict[str, Any] = {}  # a solver's own, between calls
        self.rows = 0  # these two are known after any answer with totals
        self.baseline = 0.0
        self._model = model
        self.matrix_free = is_operator(model.rows.A)
        self._height = height
        self._safe_lipschitz = safe_lipschitz
        self._on_target = on_target

    @property
    def tolerance(self) -> float:
        tolerance, target = self.settings.tolerance, self.settings.stop_at_error
        if self.rough:
            return max(tolerance, 1e-4)
        # Slow progress toward a target must not be mistaken for a stall.
        return tolerance if target is None else min(tolerance, max(1e-4 * target, 1e-14))

    def update(self, x: SparseVector, loss: float | None = None) -> Steps[None]:
        """Count one iteration. Raises Halt if the run must end with it; `loss` saves a sum then."""
        self.x = x
        self.iteration += 1
        yield Update(x)
        if self.rough or not self._on_target:  # a rough x has more entries than were asked for
            return
        if self._on_target(self._model.to_plain(x, self.column), self.column):
            raise Halt(Status.CONVERGED, loss)

    def ask(
        self, x: SparseVector, want: Message, *, exact: bool = True, closing: bool = False
    ) -> Steps[Share]:
        if self.iteration >= self.limit and not closing:
            raise Halt(Status.LIMIT)
        if not np.isfinite(x.values).all():
            raise Halt(Status.DIVERGED)
        question = q.Question(self.iteration, self.column, self.delta, x, want)
        total: Share | None = yield Request(question, exact, closing)
        if total is None:
            raise Halt(Status.DIVERGED)
        return total

    def _totals(self, total: Share) -> float:
        loss, self.baseline, rows = total.exact[: q.TOTALS].real.tolist()
        self.rows = max(1, round(rows))
        return float(loss)

    def value(self, x: SparseVector, *, closing: bool = False) -> Steps[float]:
        return self._totals((yield from self.ask(x, q.Totals(), closing=closing)))

    def gradient(self, x: SparseVector, *, exact: bool = False) -> Steps[Array]:
        return (yield from self.ask(x, q.Gradient(), exact=exact)).exact

    def slope(self, x: SparseVector, *, exact: bool = False) -> Steps[tuple[float, Array]]:
        """The loss and the gradient."""
        total = yield from self.ask(x, q.Slope(), exact=exact)
        return self._totals(total), total.exact[q.TOTALS :]

    def _per_hop(self, step: float) -> float:
        """Rounding errors add up along a branch, so a tall tree rounds more finely."""
        return step / math.sqrt(max(1, self._height / 6))

    def scores(self, x: SparseVector, step: float) -> Steps[tuple[float, Array]]:
        """The loss, and roughly each entry's |gradient| over its column's norm."""
        first = self.memory.get("norms step", math.inf) > step
        total = yield from self.ask(x, q.Ranking(self._per_hop(step), first))
        if first:
            lengths = np.sqrt(total.coarse[1].clip(min=0))
            self.memory.update(
                {"norms": np.where(lengths > 0, lengths, np.inf), "norms step": step}
            )
        return self._totals(total), np.abs(total.coarse[0].view(self.dtype)) / self.memory["norms"]

    def block(
        self, x: SparseVector, old: Array, new: Array, step: float = 0.0
    ) -> Steps[tuple[float, Array, Array]]:
        """The loss, the gradient on `old` then `new`, and the Hessian's rows for `new`."""
        if new.size * (old.size + new.size / 2) > q.BLOCK_LIMIT:
            raise InputError(
                f"A support of {old.size + new.size:,} candidates is too large for this solver. "
                "Use a smaller K, or --algorithm diht with a given K."
            )
        step = self._per_hop(step)
        if not old.size and np.array_equal(new, x.indices):
            want = q.Block(None, None, step)
        else:
            want = q.Block(
                None if np.array_equal(old, x.indices) else narrow(old), narrow(new), step
            )
        total = yield from self.ask(x, want)
        rows = np.zeros((new.size, old.size + new.size), self.dtype)
        rows[q.lower_rows(old.size, new.size)] = total.coarse[0].view(self.dtype)
        corner = rows[:, old.size :]
        corner += np.tril(corner, -1).T.conj()
        return self._totals(total), total.exact[q.TOTALS :], rows

    def quadratic(self, x: SparseVector, indices: Array) -> Steps[Quadratic]:
        """The loss around x, over `indices`, from exact sums."""
        loss, gradient, hessian = yield from self.block(x, indices[:0], indices)
        if self.loss.opaque and indices.size:  # which need not be convex
            values, vectors = np.linalg.eigh(hessian)
            if values[0] < -1e-9 * abs(values[-1]):
                hessian = (vectors * np.abs(values)) @ vectors.T.conj()
        fixed = np.flatnonzero(indices >= self.n).tolist()
        return Quadratic(hessian, gradient, x.on(indices), loss, fixed)

    def safe_lipschitz(self) -> Steps[float]:
        """The paper's bound: just above the agents' constants' sum, or P times the largest."""
        if self._safe_lipschitz:
            return 1.01 * self._safe_lipschitz()
        if "safe" not in self.memory:
            total = yield from self.ask(self.x, q.Lipschitz())
            self.memory["safe"] = 1.01 * float(total.exact[0].real)
        return float(self.memory["safe"])

    def count(self, x: SparseVector) -> int:
        """The entries of x that count toward K."""
        return int(np.count_nonzero(x.indices < self.n))

    def members(self, x: SparseVector) -> Array:
        """The support, with the intercept even where it is zero."""
        return np.union1d(x.support, np.arange(self.n, self.size))
