"""Iterative hard thresholding: x <- T_K(x - grad f(x) / L).

Centralized IHT, DIHT and CB-DIHT are all this solver; they differ in how the gradient is summed.
"""

import math

import numpy as np

from diht.solvers.task import Fit, Halt, Steps, Task
from diht.vectors import Array, SparseVector, keep_largest, norm

BLOW_UP = 1e12  # x has diverged when it has grown this much since its first step
MARGIN = 2.2  # the automatic L is this many times the curvature along the last step
SEPARATED = 1e-9  # a logistic loss this far below its start has no minimum to reach
DOUBTS = 8


def iht(task: Task, start: SparseVector, k: int) -> Steps[Fit]:
    rule = _Secant(task, k) if task.settings.lipschitz == "auto" else _Given(task, k)
    x, first = start, 0.0
    closest, doubts = math.inf, 0
    while True:
        base, new = yield from rule.step(x, exact=False)
        if not task.exact and rule.is_settled(base, new, task.tolerance):
            # Consensus only estimates the gradient, and can settle on a wrong one.
            base, new = yield from rule.step(base, exact=True)
            settled = rule.is_settled(base, new, 10 * task.tolerance)
            change = new.distance(base)
            closest, doubts = (change, 0) if change < closest / 2 else (closest, doubts + 1)
        else:
            settled = rule.is_settled(base, new, task.tolerance)
        first = first or max(new.norm(), x.norm())
        if not new.norm() <= BLOW_UP * first < math.inf:
            raise Halt("diverged")
        x = new
        yield from task.update(x)
        if settled or doubts >= DOUBTS:
            return Fit(x, "converged" if settled and not rule.stuck else "stalled")


class _Given:
    """L is a number, or the paper's safe bound."""

    stuck = False

    def __init__(self, task: Task, k: int) -> None:
        self._task, self._k = task, k

    def step(self, x: SparseVector, exact: bool) -> Steps[tuple[SparseVector, SparseVector]]:
        """The point that the step starts from, and the next x."""
        task = self._task
        gradient = yield from task.gradient(x, exact=exact)
        lipschitz = task.settings.lipschitz
        if isinstance(lipschitz, str):
            lipschitz = yield from task.safe_lipschitz()
        return x, self._descend(x, gradient, lipschitz or 1.0)

    def _descend(self, x: SparseVector, gradient: Array, lipschitz: float) -> SparseVector:
        with np.errstate(all="ignore"):
            moved = gradient / -lipschitz
            moved[x.indices] += x.values
        return keep_largest(moved, self._k, self._task.free)

    def is_settled(self, x: SparseVector, new: SparseVector, tolerance: float) -> bool:
        if np.array_equal(x.indices, new.indices):
            return norm(new.values - x.values) <= tolerance * new.norm()
        return new.distance(x) <= tolerance * new.norm()


class _Secant(_Given):
    """L follows the curvature ⟨Δg, Δx⟩/‖Δx‖², falling by half at most.

    A step along which the curvature exceeds L, or the loss rises, is taken back.
    """

    def __init__(self, task: Task, k: int) -> None:
        super().__init__(task, k)
        self._last: tuple[SparseVector, float, Array] | None = None
        self._lipschitz: float = task.memory.get("lipschitz", 0.0)
        self._separated = False

    def step(self, x: SparseVector, exact: bool) -> Steps[tuple[SparseVector, SparseVector]]:
        task = self._task
        loss, gradient = yield from task.slope(x, exact=exact)
        self.stuck = False
        if self._last and not exact:
            before, old_loss, old_gradient = self._last
            both = np.union1d(x.support, before.support)
            move = x.on(both) - before.on(both)
            bend = float(np.vdot(move, gradient[both] - old_gradient[both]).real)
            curvature = bend / (norm(move) ** 2 or math.inf)
            slack = 1e-11 * abs(old_loss) + 1e-20 * abs(task.baseline)
            self.stuck = task.exact and loss > old_loss + slack
            if self.stuck or curvature > self._lipschitz:
                self._lipschitz = max(MARGIN * curvature, 2 * self._lipschitz)
                x, loss, gradient = self._last
            elif curvature > 0 or task.exact:
                self._lipschitz = max(MARGIN * curvature, self._lipschitz / 2)
        if not self._lipschitz:
            self._lipschitz = self._first_guess(x, loss, gradient)
        self._last = x, loss, gradient
        self._separated = task.loss.name == "logistic" and abs(loss) <= SEPARATED * task.baseline
        task.memory["lipschitz"] = self._lipschitz
        return x, self._descend(x, gradient, self._lipschitz)

    def _first_guess(self, x: SparseVector, loss: float, gradient: Array) -> float:
        """The curvature of a parabola with this value and slope, whose minimum is 0."""
        slope = keep_largest(gradient, self._k, self._task.free).norm()
        guess = MARGIN * slope**2 / (2 * loss) if loss > 0 else slope / (x.norm() or 1.0)
        return guess or 1.0

    def is_settled(self, x: SparseVector, new: SparseVector, tolerance: float) -> bool:
        return self._separated or super().is_settled(x, new, tolerance)
