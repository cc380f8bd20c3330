"""One agent's constraint A x = b: the nearest point on it, with or without an ℓ₁ penalty."""

import numpy as np
from numpy.typing import NDArray

from diht.errors import InputError

Floats = NDArray[np.float64]

# Dependent rows may contradict each other by this share of ‖b‖: single-precision rounding.
_CONSISTENT = 1e-6
_ACCURACY = 1e-12
_DAMPING = 1e-11


def project(rows: Floats, target: Floats, x: Floats) -> Floats:
    """Move x, in place, onto rows·x = target. Rows are orthonormal; leading axes are agents."""
    excess = (rows @ x[..., None])[..., 0] - target
    x -= (excess[..., None, :] @ rows)[..., 0, :]
    return x


class Constraint:
    """A x = b, rewritten with independent orthonormal `rows` as rows·x = `target`."""

    def __init__(self, A: Floats, b: Floats) -> None:
        # Scaled first, so that a row in small units is not taken for a dependent one.
        norms = np.linalg.norm(A, axis=1)
        norms[norms == 0] = 1
        A, b = A / norms[:, None], b / norms
        left, singular, right = np.linalg.svd(A, full_matrices=False)
        kept = singular > singular.max(initial=0) * max(A.shape) * np.finfo(float).eps
        along = left[:, kept].T @ b
        if np.linalg.norm(b - left[:, kept] @ along) > _CONSISTENT * np.linalg.norm(b):
            raise InputError(
                "no x satisfies this agent's rows exactly, and basis pursuit needs A x = b. "
                "For noisy data use --algorithm pursuit."
            )
        self.rows: Floats = np.ascontiguousarray(right[kept])
        self.target: Floats = along / singular[kept]

    def shrink(self, centre: Floats, cut: float, dual: Floats) -> tuple[Floats, Floats]:
        """Minimise cut·‖x‖₁ + ½‖x − centre‖² on the constraint. Returns x and its multipliers.

        The dual is piecewise quadratic with one unknown per row, so Newton's method from the
        last call's `dual` ends in a step or two, once it is on the right piece.
        """
        rows, target = self.rows, self.target
        point = centre + dual @ rows
        x = _soft(point, cut)
        excess = rows @ x - target
        enough = (_ACCURACY * (np.linalg.norm(target) + cut + np.abs(centre).max())) ** 2
        damping = _DAMPING * np.eye(target.size)
        for step in range(200 + 20 * target.size):
            # With the solution on a kink, rounding can keep the last three digits out of reach.
            if excess @ excess <= enough * (1 if step < 50 else 1e6):
                return x, dual
            active = rows.take((x != 0).nonzero()[0], axis=1)
            direction = -np.linalg.solve(active @ active.T + damping, excess)
            move = direction @ rows
            slope = float(direction @ excess)
            x = _soft(point + move, cut)
            excess = rows @ x - target
            length = 1.0
            if direction @ excess > -1e-6 * slope:
                length = _line_minimum(point, move, cut, slope)
                x = _soft(point + length * move, cut)
                excess = rows @ x - target
            point += length * move
            dual = dual + length * direction
        raise ArithmeticError("the local basis-pursuit problem did not converge")


def _soft(point: Floats, cut: float) -> Floats:
    return point - np.minimum(np.maximum(point, -cut), cut)


def _line_minimum(point: Floats, move: Floats, cut: float, slope: float) -> float:
    """Where in (0, 1] the dual's derivative along `move`, which starts at `slope`, is zero.

    The derivative is piecewise linear: it bends wherever an entry crosses ±cut.
    """
    end = point + move
    times, bends = [np.ones(1)], [np.zeros(1)]
    for side in (1, -1):
        before, after = side * point > cut, side * end > cut
        crossing = (before != after).nonzero()[0]
        speed = move[crossing]
        times.append((side * cut - point[crossing]) / speed)
        bends.append(np.where(after[crossing], speed**2, -(speed**2)))
    time = np.concatenate(times)
    order = time.argsort()
    time = np.concatenate([[0.0], time[order]])
    outside = move[np.abs(point) > cut]
    curvature = np.concatenate([[outside @ outside], np.concatenate(bends)[order][:-1]]).cumsum()
    derivative = np.concatenate([[slope], np.maximum(curvature, 0) * np.diff(time)]).cumsum()
    return float(np.interp(0.0, derivative, time))
