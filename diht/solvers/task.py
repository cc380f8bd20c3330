"""What a solver is given: the problem's shape, and the means to ask all agents for sums.

A solver is `solve(task, start, k) -> Steps[Fit]`. It calls the methods here with `yield from`.
"""

import dataclasses
import math
from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from diht.errors import InputError
from diht.model import questions as q
from diht.model.model import Model
from diht.model.rows import is_operator
from diht.settings import Recovery
from diht.solvers.selection import Selection
from diht.solvers.sizes import Bound, Sizes, bytes_on_a_link
from diht.solvers.solution import Evidence
from diht.solvers.subset import Quadratic
from diht.status import Status
from diht.vectors import Array, SparseVector, narrow
from diht_actors import Message
from diht_actors.counts import COUNT_LIMIT
from diht_actors.member.adder import Share

__all__ = ["Fit", "Steps", "Task"]

T = TypeVar("T")

ROUGH_TOLERANCE = 1e-4  # enough to compare supports of different sizes
BEYOND_TARGET = 1e-4  # of --stop-at-error, so that slow progress is not taken for a stall
LEAST_TOLERANCE = 1e-14  # rounding moves x by about this much
LAST_BITS = 2e-15  # of a number: what a sum of many leaves uncertain
CONCAVE = 1e-9  # of the largest eigenvalue; a negative one beyond it is not from rounding
ABOVE_BOUND = 1.01  # the paper needs L strictly above the Lipschitz constant


class Request(NamedTuple):
    question: q.Question
    exact: bool = True  # otherwise the algorithm's own collective may estimate it
    closing: bool = False  # part of no iteration
    bounds: tuple[Bound, ...] = ()  # on each part's total, nearly always right; () if unknown


class Update(NamedTuple):
    x: SparseVector


Steps = Generator[Request | Update, Any, T]


@dataclass(frozen=True)
class Fit:
    """What a solver returns: its last `x`, how it ended, and the `loss` there if it knows it."""

    x: SparseVector
    status: str = Status.CONVERGED
    loss: float | None = None


Solver = Callable[["Task", SparseVector, int], Steps[Fit]]


class Halt(Exception):
    """Unwinds a solver that must stop: at the limit, on target, or diverged."""

    def __init__(self, status: str, loss: float | None = None) -> None:
        self.status, self.loss = status, loss


class Task:
    """A solver's view of the problem: `settings`, the `size` of x, and sums over all agents."""

    def __init__(
        self,
        settings: Recovery,
        model: Model,
        *,
        exact: bool = True,
        agents: int = 1,
        iteration: int = 0,
        safe_lipschitz: Callable[[], float] | None = None,
        on_target: Callable[[SparseVector, int], bool] | None = None,
    ) -> None:
        self.settings = settings
        self.loss = model.loss
        self.n, self.size, self.dtype = model.n, model.size, model.dtype
        self.columns = model.columns  # of b
        self.free = model.size - model.n  # 1 if the last entry of x is an intercept
        self.selection = Selection(model.n, model.size, model.kept, settings.nonnegative)
        self.matrix_free = is_operator(model.rows.A)
        self.exact = exact  # whether plain gradients are exact sums
        self.agents = agents
        self.iteration = iteration
        self.limit = settings.max_iterations
        self.column = 0
        self.delta = model.loss.delta
        self.zero = model.zero
        self.x = model.zero  # the latest update
        self.rough = False  # a looser answer will do
        self.memory: dict[str, Any] = {}  # a solver's own, between calls
        self.sizes = Sizes(model.size, agents)
        self.offsets: Array | None = None  # z at x = 0 for each column of b, once it is centred
        self.unit = 1.0  # the value in the intercept's column
        self.weight = 0.0  # of all rows, likewise
        self.evidence = Evidence()  # for or against the latest support
        self.rows = 0  # these two are known after any answer with totals
        self.baseline = 0.0
        self.sums = 0  # asked for this column of b
        self.last_sum = math.inf  # by which a search should have ended
        self.spent = 0.0  # bytes on a link for this column of b, by estimate
        # Consensus averages one kind of answer in a run: with the loss only where L is automatic.
        self._averages_slopes = not exact and settings.lipschitz == "auto"
        self._model = model
        self._sent = model.zero
        self._unsent: list[q.Want] = []
        self._safe_lipschitz = safe_lipschitz
        self._on_target = on_target

    def fork(self, model: Model) -> "Task":
        """A fresh task with the same settings and agents, on another model of their rows."""
        return Task(self.settings, model, exact=self.exact, agents=self.agents)

    @property
    def ridge(self) -> float:
        return self._model.ridge

    @property
    def resolution(self) -> float:
        """The squares loss that comes of rounding b, where b lies far from 0."""
        offset = 0.0 if self.offsets is None else abs(self.offsets[self.column])
        return float(self.weight * (LAST_BITS * offset) ** 2)

    @property
    def thorough(self) -> bool:
        return self.settings.effort == "thorough"

    @property
    def tolerance(self) -> float:
        """x has converged when it changes by less than this share of its norm."""
        tolerance, target = self.settings.tolerance, self.settings.stop_at_error
        if self.rough:
            return max(tolerance, ROUGH_TOLERANCE)
        if target is None:
            return tolerance
        return min(tolerance, max(BEYOND_TARGET * target, LEAST_TOLERANCE))

    def count(self, x: SparseVector) -> int:
        """The entries of x that count toward K."""
        return self.selection.count(x)

    def members(self, x: SparseVector) -> Array:
        """The support, with the intercept and the kept columns even where they are zero."""
        return self.selection.members(x)

    def update(self, x: SparseVector, loss: float | None = None) -> Steps[None]:
        """Count one iteration. Raises Halt if the run must end with it; `loss` saves a sum then."""
        yield from self.flush()
        self.x = x
        self.iteration += 1
        yield Update(x)
        if self.rough or not self._on_target:  # a rough x has more entries than were asked for
            return
        if self._on_target(self._model.to_plain(x, self.column), self.column):
            raise Halt(Status.CONVERGED, loss)

    # Asking.

    def ask(
        self,
        x: SparseVector,
        want: Message,
        *,
        exact: bool = True,
        closing: bool = False,
        bounds: tuple[Bound, ...] = (),
    ) -> Steps[Share]:
        """The total of all agents' answers to `want` about x."""
        if self.iteration >= self.limit and not closing:
            raise Halt(Status.LIMIT)
        if not np.isfinite(x.values).all():
            raise Halt(Status.DIVERGED)
        question = q.Question(self.iteration, self.column, self.delta, x, want)
        request = Request(question, exact, closing, bounds)
        riders, self._unsent = self._unsent, []
        if riders:
            before = [Request(dataclasses.replace(question, want=one)) for one in riders]
            request = _bundle([*before, request])
        self.sums += 1
        total: Share | None = yield request
        if total is None:
            raise Halt(Status.DIVERGED)
        if total.parts:
            self.spent += bytes_on_a_link(
                total, 0 if x is self._sent else x.values.size, self.agents
            )
            self._sent = x
        return total.split()[-1] if riders else total

    def tell(self, want: q.Want) -> None:
        """Set the agents' state, along with the next question."""
        self._unsent.append(want)

    def flush(self) -> Steps[None]:
        """Let what the agents were told take effect, at the leader too, even at a sum's cost."""
        if self._unsent:
            yield from self.ask(self.x, self._unsent.pop(), closing=True)

    def together(self, searches: Iterable[Steps[T]]) -> Steps[list[T]]:
        """Run several in step, with one sum for all that they ask at a time."""
        running = dict(enumerate(searches))
        results: dict[int, T] = {}
        answers: dict[int, Share | None] = dict.fromkeys(running)
        while answers:
            sums, requests = self.sums, {}
            for number, answer in answers.items():
                try:
                    step = running[number].send(answer)
                    while isinstance(step, Update):
                        step = running[number].send((yield step))
                    requests[number] = step
                except StopIteration as stop:
                    results[number] = stop.value
            self.sums = sums + bool(requests)
            answers = dict.fromkeys(requests)
            if len(requests) == 1:
                answers[min(requests)] = yield requests[min(requests)]
            elif requests and (total := (yield _bundle(list(requests.values())))) is not None:
                answers = dict(zip(requests, total.split(), strict=True))
        return [results[number] for number in running]

    def ask_with_totals(
        self, x: SparseVector, want: q.Want, *bounds: Bound, closing: bool = False
    ) -> Steps[tuple[float, list[Array]]]:
        """The loss, and the parts that follow the totals. `bounds` are those parts'."""
        most = abs(self.baseline) or math.inf
        totals = np.array([most, most, self.rows or math.inf])
        total = yield from self.ask(x, want, closing=closing, bounds=(totals, *bounds))
        first, *others = (part.values for part in total.parts)
        return self._totals(first), others

    def _totals(self, numbers: Array) -> float:
        loss, self.baseline, rows = numbers[: q.TOTALS].real.tolist()
        self.rows = max(1, round(check_rows(rows)))
        return float(loss)

    def value(self, x: SparseVector, *, closing: bool = False) -> Steps[float]:
        """The loss at x."""
        return (yield from self.ask_with_totals(x, q.Totals(), closing=closing))[0]

    def gradient(self, x: SparseVector, *, exact: bool = False) -> Steps[Array]:
        """The gradient at x. Consensus only estimates it, unless it must be `exact`."""
        if self._averages_slopes and not exact:
            return (yield from self.slope(x))[1]
        return (yield from self.ask(x, q.Gradient(), exact=exact)).exact

    def slope(self, x: SparseVector, *, exact: bool = False) -> Steps[tuple[float, Array]]:
        """The loss and the gradient."""
        if not (exact or self.exact or self._averages_slopes):
            return (yield from self.value(x)), (yield from self.gradient(x))
        total = yield from self.ask(x, q.Slope(), exact=exact)
        return self._totals(total.exact), total.exact[q.TOTALS :]

    def block(
        self, x: SparseVector, old: Array, new: Array, step: float = 0.0, noise: float = 0.0
    ) -> Steps[tuple[float, Array, Array]]:
        """The loss, the gradient on `old` then `new`, and the Hessian's rows for `new`.

        The Hessian may be off by about `step` times its two columns' norms, and the gradient by
        `noise` times its column's.
        """
        if new.size * (old.size + new.size / 2) > q.BLOCK_LIMIT:
            raise InputError(
                f"A support of {old.size + new.size:,} candidates is too large for this solver. "
                "Use a smaller K, or --algorithm diht with a given K."
            )
        both, sizes = np.concatenate([old, new]).astype(np.intp), self.sizes
        steps = sizes.step(step, both, power=2), sizes.step(noise, both)
        if not old.size and np.array_equal(new, x.indices):
            want = q.Block(None, None, *steps)
        else:
            want = q.Block(
                None if np.array_equal(old, x.indices) else narrow(old), narrow(new), *steps
            )
        bounds = self._block_bounds(both, want)
        loss, (gradient, lower, diagonal) = yield from self.ask_with_totals(x, want, *bounds)
        rows = np.zeros((new.size, both.size), self.dtype)
        rows[q.lower_rows(old.size, new.size)] = lower.view(self.dtype)
        corner = rows[:, old.size :]
        corner += corner.T.conj() + np.diag(diagonal)
        if want.step:
            rows = rows * sizes.scales[both] * sizes.scales[new, None]
        gradient = gradient.view(self.dtype)
        return loss, gradient * sizes.scales[both] if want.gradient_step else gradient, rows

    def _block_bounds(self, indices: Array, want: q.Block) -> tuple[Bound, ...]:
        """By Cauchy-Schwarz, where the loss is no higher than at 0."""
        curvature = self.loss.curvature or math.inf
        slope = math.sqrt(2 * curvature * abs(self.baseline)) if self.baseline else math.inf
        entry = (curvature + self.ridge) * self.sizes.longest(indices, bool(want.step)) ** 2
        return slope * self.sizes.longest(indices, bool(want.gradient_step)), entry, entry

    def quadratic(self, x: SparseVector, indices: Array) -> Steps[Quadratic]:
        """The loss around x, over `indices`, from exact sums."""
        loss, gradient, hessian = yield from self.block(x, indices[:0], indices)
        if self.loss.opaque and indices.size:  # which need not be convex
            values, vectors = np.linalg.eigh(hessian)
            if values[0] < -CONCAVE * abs(values[-1]):
                hessian = (vectors * np.abs(values)) @ vectors.T.conj()
        return self.selection.quadratic(hessian, gradient, x.on(indices), loss, indices)

    def safe_lipschitz(self) -> Steps[float]:
        """The paper's bound: just above the agents' constants' sum, or P times the largest."""
        if self._safe_lipschitz:
            return ABOVE_BOUND * self._safe_lipschitz()
        if "safe" not in self.memory:
            total = yield from self.ask(self.x, q.Lipschitz())
            self.memory["safe"] = ABOVE_BOUND * float(total.exact[0].real)
        return float(self.memory["safe"])


def _bundle(requests: list[Request]) -> Request:
    """One request for all. Its bounds follow `Share.join`, and are known only if all parts' are."""
    first = requests[0].question
    questions, bounds = [], []
    for question, _, _, own in requests:
        same = question.at is not None and question.at.same(first.at)
        questions.append(dataclasses.replace(question, at=None) if same else question)
        bounds += [math.inf, *own]
    known = all(one.bounds or getattr(one.question.want, "sets_state", False) for one in requests)
    bundle = dataclasses.replace(first, want=q.Bundle(tuple(questions)))
    return Request(bundle, True, requests[-1].closing, tuple(bounds) if known else ())


def check_rows(rows: float) -> float:
    """A sum's count of rows, which goes on into the outcome."""
    if abs(rows) > COUNT_LIMIT:
        raise InputError(f"The agents' rows add up to {rows:.3g}, so one of them sends false sums.")
    return rows
