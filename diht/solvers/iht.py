"""Iterative hard thresholding: x <- T_K(x - grad f(x) / L).

Centralized IHT, DIHT and CB-DIHT are all this solver; they differ in how the gradient is summed.
"""

import dataclasses
import math

import numpy as np

from diht.solvers import doubt, ranking
from diht.solvers.task import Fit, Halt, Steps, Task
from diht.status import Status
from diht.vectors import Array, SparseVector, norm

BLOW_UP = 1e12  # x has diverged when it has grown this much since its first step
MARGIN = 2.2  # the automatic L is this many times the curvature along the last step
ROUNDING = 1e-12  # a gain below this share of the loss at 0 means nothing
RANKING_NOISE = 0.05  # in the sum that picks a swap, as a share of an unrelated column's score
LUCK = 3  # times ln N: the best of N columns of noise gains about what 2 would give here
CONFIRMED = 300  # the largest support whose Gram matrix is summed, to confirm the end
NEWTON_SLACK = 1e3  # tolerances, within which Newton's step agrees that x has settled
NEWTON_GAIN, NEWTON_FLOOR = (
    1e-6,
    1e-24,
)  # of the loss, and of that at 0: a gain that is not rounding
RISE, RISE_FLOOR = 1e-11, 1e-20  # likewise, for a rise
SHORT_STEP = 100  # tolerances; no true gradient raises the loss along a step that short
FALL_OF_L, RISE_OF_L = 2, 10  # the most by which the automatic L changes in a step
LEAST_REACH = 1e-10  # of x: a shorter probe of the curvature would measure rounding

# Under consensus.
DOUBTS = 8  # exact checks that fail without halving the change, after which x has stalled
ESTIMATE_SLACK = 10  # tolerances, within which an exact step confirms an estimated one
SETBACKS = 3  # in a row, after which the older estimate is suspected
FIRST_ALARM, ALARM_GROWTH = 30.0, 1.5  # norms of x at which the paper's rounds get costly
ALARMING_LOSS = 100  # times the loss at 0


def iht(task: Task, start: SparseVector, k: int) -> Steps[Fit]:
    rule = _Secant(task, k) if task.settings.lipschitz == "auto" else _Given(task, k)
    x, first = start, 0.0
    closest, doubts, alarm = math.inf, 0, max(FIRST_ALARM, ALARM_GROWTH * start.norm())
    while True:
        base, new = yield from rule.step(x, exact=False)
        if not task.exact and rule.is_settled(base, new, task.tolerance):
            # Consensus only estimates the gradient, and can settle on a wrong one.
            base, new = yield from rule.step(base, exact=True)
            settled = rule.is_settled(base, new, ESTIMATE_SLACK * task.tolerance)
            change = new.distance(base)
            closest, doubts = (change, 0) if change < closest / 2 else (closest, doubts + 1)
        else:
            settled = rule.is_settled(base, new, task.tolerance)
        first = first or max(new.norm(), x.norm())
        if not new.norm() <= BLOW_UP * first < math.inf:
            raise Halt(Status.DIVERGED)
        if task.settings.consensus_steps == "paper" and not task.exact and new.norm() > alarm:
            # The paper's rounds grow as ‖x‖², so BLOW_UP would take for ever to reach.
            alarm = ALARM_GROWTH * new.norm()
            if (yield from task.value(new)) > ALARMING_LOSS * abs(task.baseline) > 0:
                raise Halt(Status.DIVERGED)
        x, settled = (yield from rule.confirm(new)) if settled else (new, False)
        converged = settled and not rule.stuck
        loss = (yield from _try_a_swap(task, x, rule)) if converged else None
        yield from task.update(x)
        if settled or doubts >= DOUBTS:
            return Fit(x, Status.CONVERGED if converged else Status.STALLED, loss)


def _try_a_swap(task: Task, x: SparseVector, rule: "_Given") -> Steps[float | None]:
    """Note what is gained by trading x's smallest entry for the steepest column outside it.

    A fixed point need not be a good fit, least of all at a large L. One sum over those two
    columns shows the gain exactly, and brings the loss at x, which is returned.
    """
    settings, count = task.settings, task.count(x)
    wanted = task.loss.least_squares and settings.stop_at_error is None
    if not (wanted and settings.k == count < task.selection.choices):
        return None
    slopes, sizes = yield from rule.rank(x)
    slopes[task.members(x)] = -1
    smallest = np.where(task.selection.chosen(x), sizes, np.inf).argmin()
    pair, value = np.array([x.support[smallest], slopes[: task.n].argmax()]), x.values[smallest]
    loss, slope, hessian = yield from task.block(x, pair[:0], pair)
    cost = hessian[0, 0].real * abs(value) ** 2 / 2 - (slope[0].conjugate() * value).real
    # The other members would take up about their share of the rows, were they fitted again.
    doubt.note_support(task, x, loss, cost * max(0.0, 1 - (count - 1) / task.rows), int(pair[0]))
    if hessian[1, 1].real > 0:
        pull = task.selection.promise(slope[1:] - hessian[1, 0] * value)[0]
        gain = pull**2 / (2 * hessian[1, 1].real) - cost
        luck = -loss * math.expm1(-LUCK * math.log(task.n) / max(task.rows - count, 1))
        if gain > max(luck, max(task.tolerance, ROUNDING) * task.baseline) and loss > 0:
            avoidable = min(1.0, float(gain / loss))
            task.evidence = dataclasses.replace(task.evidence, avoidable=avoidable)
    return loss


class _Given:
    """L is a number, or the paper's safe bound."""

    stuck = False
    _gradient: Array  # of the latest step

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

    def confirm(self, x: SparseVector) -> Steps[tuple[SparseVector, bool]]:
        """x, or a better point; and whether that is the end."""
        yield from ()
        return x, True

    def rank(self, x: SparseVector) -> Steps[tuple[Array, Array]]:
        """How much each column promises, and each entry of x gives; at the paper's traffic."""
        yield from ()
        return self._task.selection.promise(self._gradient), np.abs(x.values)

    def _descend(self, x: SparseVector, gradient: Array, lipschitz: float) -> SparseVector:
        self._gradient = gradient
        moved = gradient / -lipschitz
        moved[x.indices] += x.values
        return self._task.selection.project(moved, self._k)

    def is_settled(self, x: SparseVector, new: SparseVector, tolerance: float) -> bool:
        if np.array_equal(x.indices, new.indices):
            return norm(new.values - x.values) <= tolerance * new.norm()
        return new.distance(x) <= tolerance * new.norm()


class _Secant(_Given):
    """L follows the curvature ⟨Δg, Δx⟩/‖Δx‖², falling by half at most and rising tenfold.

    A step along which the curvature exceeds L, or the loss rises, is taken back.
    """

    def __init__(self, task: Task, k: int) -> None:
        super().__init__(task, k)
        self._last: tuple[SparseVector, float, Array] | None = None
        self._lipschitz: float = task.memory.get("lipschitz", 0.0)
        self._separated = False
        self._setbacks = 0

    def step(self, x: SparseVector, exact: bool) -> Steps[tuple[SparseVector, SparseVector]]:
        task = self._task
        loss, gradient = yield from task.slope(x, exact=exact)
        if task.loss.least_squares and task.exact and task.baseline <= task.resolution:
            return task.zero, task.zero  # b is constant, which steps would only ever approach
        if not self._lipschitz:
            self._lipschitz = self._first_guess(x, loss, gradient)
        elif exact:
            yield from self._measure(x, gradient)
        elif self._last and self._overshot(x, loss, gradient, *self._last):
            x, loss, gradient = self._last
        self._last = x, loss, gradient
        self._separated = task.loss.labelled and abs(loss) <= task.loss.floor * task.baseline
        task.memory["lipschitz"] = self._lipschitz
        return x, self._descend(x, gradient, self._lipschitz)

    def confirm(self, x: SparseVector) -> Steps[tuple[SparseVector, bool]]:
        """Where one direction dominates, steps are short far from the fit. Newton's is not."""
        task, indices = self._task, self._task.members(x)
        wanted = task.loss.least_squares and not task.rough and task.baseline > task.resolution
        if not (wanted and 0 < indices.size <= CONFIRMED):
            return x, True
        model = yield from task.quadratic(x, indices)
        values, loss = model.solve(model.grow(indices.size))
        fit = SparseVector.of(indices, values)
        if fit.distance(x) <= NEWTON_SLACK * task.tolerance * x.norm():
            return fit, True
        better = model.loss - loss > NEWTON_GAIN * model.loss + NEWTON_FLOOR * task.baseline
        return (fit, False) if better else (x, True)

    def rank(self, x: SparseVector) -> Steps[tuple[Array, Array]]:
        """Thresholding overlooks a short column, so a fit that is not exact weighs their norms.

        Not an operator's, which cost more products than a whole run.
        """
        task = self._task
        loss = self._last[1] if self._last else 0.0
        if task.matrix_free or loss <= ROUNDING * task.baseline:
            return (yield from super().rank(x))
        noise = RANKING_NOISE * ranking.chance(task, loss)
        _, slopes = yield from ranking.scores(task, x, noise, loss)
        return slopes, np.abs(x.values) * task.sizes.norms[x.indices]

    def _overshot(
        self,
        x: SparseVector,
        loss: float,
        gradient: Array,
        before: SparseVector,
        old_loss: float,
        old_gradient: Array,
    ) -> bool:
        """Adjust L to the step just taken, and say whether to take it back."""
        task, lipschitz = self._task, self._lipschitz
        curvature = _curvature(before, x, gradient - old_gradient)
        rose = task.exact and loss > old_loss + RISE * abs(old_loss) + RISE_FLOOR * abs(
            task.baseline
        )
        # If even the shortest step raises a user's loss, its gradient does not belong to it.
        short = (
            curvature <= lipschitz and x.distance(before) <= SHORT_STEP * task.tolerance * x.norm()
        )
        self.stuck = rose and short and task.loss.opaque
        self._setbacks = self._setbacks + 1 if rose or curvature > lipschitz else 0
        if not task.exact and self._setbacks % SETBACKS == 0 < self._setbacks:
            return False  # the older of two estimates may be the one at fault
        if self._setbacks:
            self._lipschitz = min(
                max(MARGIN * curvature, FALL_OF_L * lipschitz), RISE_OF_L * lipschitz
            )
        elif curvature > 0 or task.exact:
            self._lipschitz = max(MARGIN * curvature, lipschitz / FALL_OF_L)
        return bool(self._setbacks)

    def _measure(self, x: SparseVector, gradient: Array) -> Steps[None]:
        """Noisy estimates can inflate L until any x looks settled. An exact sum deflates it."""
        direction = gradient[x.indices]
        if norm(direction):
            # No further than a settled step goes: Huber's loss is straight a little way off.
            reach = max(self._task.tolerance, LEAST_REACH) * x.norm()
            probe = SparseVector(x.indices, x.values - reach / norm(direction) * direction)
            _, there = yield from self._task.slope(probe, exact=True)
            if (curvature := _curvature(x, probe, there - gradient)) > 0:
                self._lipschitz = min(self._lipschitz, RISE_OF_L * MARGIN * curvature)

    def _first_guess(self, x: SparseVector, loss: float, gradient: Array) -> float:
        """The curvature of a parabola with this value and slope, whose minimum is 0."""
        slope = self._task.selection.project(-gradient, self._k).norm()
        guess = MARGIN * slope**2 / (2 * loss) if loss > 0 else slope / (x.norm() or 1.0)
        return guess or 1.0

    def is_settled(self, x: SparseVector, new: SparseVector, tolerance: float) -> bool:
        return self._separated or super().is_settled(x, new, tolerance)


def _curvature(x: SparseVector, y: SparseVector, change: Array) -> float:
    """Between x and y, where the gradient changes by `change`."""
    both = np.union1d(x.support, y.support)
    move = y.on(both) - x.on(both)
    return float(np.vdot(move, change[both]).real) / (norm(move) ** 2 or math.inf)
