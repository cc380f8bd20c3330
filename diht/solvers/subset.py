"""The best K of a pool of candidates, for a quadratic model of the loss. No traffic is needed."""

import itertools
from collections.abc import Iterator

import numpy as np

from diht.vectors import Array, norm

DEPENDENT = 1e-11  # a unit column with less than this left outside the others' span adds nothing
SWAPPABLE = 100 * DEPENDENT  # the formula for a swap loses two more digits
MOST_SWAPS = 100  # far more than a pool needs; it bounds a circle that rounding could cause
LEAST_FALL = 1e-9  # of the loss: a smaller gain may be rounding
LOOK_AHEAD = 3  # columns past the size, among which a pair that only helps together shows
TINY = 1e-300  # keeps a dropped place from dividing by 0


class Quadratic:
    """loss + Re⟨g, z - x⟩ + ½⟨z - x, H(z - x)⟩. Subsets are lists of places in the pool.

    `fixed` places are in every subset. Inside, columns are scaled to unit length.
    """

    def __init__(
        self, hessian: Array, gradient: Array, x: Array, loss: float, fixed: list[int]
    ) -> None:
        diagonal = hessian.diagonal().real
        self._scale = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
        self.H = hessian / np.outer(self._scale, self._scale)
        self.g, self._x, self.loss = gradient / self._scale, x * self._scale, loss
        self._c = self.H @ self._x - self.g
        self._fixed = fixed
        self._is_fixed = np.zeros(gradient.size, bool)
        self._is_fixed[fixed] = True

    def solve(self, subset: list[int]) -> tuple[Array, float]:
        """The minimiser on `subset`, over the whole pool, and the loss there.

        Worked out as a step from x, so that its error is relative to the step and not to x.
        """
        step = -self._x
        step[subset] = 0
        pull = self.g[subset] + self.H[subset] @ step
        step[subset] = -self._divide(subset, pull)
        change = np.vdot(step, self.g + self.H @ step / 2).real
        return (self._x + step) / self._scale, self.loss + float(change)

    def slopes(self, z: Array) -> Array:
        """The gradient at z, over the columns' lengths."""
        slopes: Array = self.g + self.H @ (z * self._scale - self._x)
        return slopes

    def gradient(self, z: Array) -> Array:
        gradient: Array = self.slopes(z) * self._scale
        return gradient

    def lengths(self, z: Array) -> tuple[float, float]:
        """Of the step from x to z, and of z, with every column at unit length."""
        return norm(z * self._scale - self._x), norm(z * self._scale)

    def pivot(self, subset: list[int]) -> float:
        """The least share of a column's square that the others in `subset` leave."""
        return 1 / float(np.abs(self._invert(subset)[0].diagonal()).max(initial=1))

    def part(self, subset: list[int]) -> tuple[Array, Array, Array, float]:
        """The Hessian, the gradient, x and the loss, for a model over `subset` alone."""
        scale = self._scale[subset]
        hessian = self.H[subset][:, subset] * np.outer(scale, scale)
        return hessian, self.g[subset] * scale, self._x[subset] / scale, self.loss

    def _divide(self, subset: list[int], right: Array) -> Array:
        block = self.H[subset][:, subset]
        try:
            return np.linalg.solve(block, right)
        except np.linalg.LinAlgError:  # rounding let a dependent column in
            return np.linalg.solve(block + DEPENDENT * np.eye(len(subset)), right)

    def grow(self, size: int, first: list[int] | None = None) -> list[int]:
        """Forward selection of up to `size` independent columns, beginning among `first`."""
        size = min(size, len(self._c))
        factor = np.zeros((size, len(self._c)), self.H.dtype)
        left, pull = self.H.diagonal().real.copy(), self._c.copy()
        chosen: list[int] = []
        for group in (self._fixed, first or [], range(len(pull))):
            allowed = np.zeros(len(pull), bool)
            allowed[list(group)] = True
            allowed[chosen] = False
            while len(chosen) < size and allowed.any():
                gain = np.where(allowed, np.abs(pull) ** 2 / np.maximum(left, DEPENDENT), -1)
                best, done = int(gain.argmax()), factor[: len(chosen)]
                allowed[best] = False
                if left[best] > DEPENDENT:
                    root = np.sqrt(left[best])
                    factor[len(chosen)] = row = (self.H[best] - done[:, best].conj() @ done) / root
                    pull -= row.conj() * (pull[best] / root)
                    left -= np.abs(row) ** 2
                    chosen.append(best)
        return chosen

    def _invert(self, subset: list[int]) -> tuple[Array, Array, Array]:
        """The inverse on `subset`, the minimiser, and the rise in loss from dropping each."""
        inverse = self._divide(subset, np.eye(len(subset)))
        z = inverse @ self._c[subset]
        costs = np.abs(z) ** 2 / (2 * np.abs(inverse.diagonal()))
        costs[self._is_fixed[subset]] = np.inf
        return inverse, z, costs

    def costs(self, subset: list[int]) -> Array:
        return self._invert(subset)[2]

    def shrink(self, subset: list[int], size: int) -> Iterator[tuple[int, float]]:
        """Backward elimination down to `size`: each place dropped, and the rise in loss."""
        inverse, z, costs = self._invert(subset)
        barred = np.where(np.isinf(costs), np.inf, 0)
        for _ in range(len(subset) - max(size, len(self._fixed))):
            costs = barred + np.abs(z) ** 2 / (2 * np.abs(inverse.diagonal()) + TINY)
            worst = int(costs.argmin())
            yield subset[worst], float(costs[worst])
            column = inverse[:, worst] / inverse[worst, worst]
            z = z - column * z[worst]
            inverse -= np.outer(column, inverse[worst])
            barred[worst], z[barred > 0] = np.inf, 0

    def swaps(self, subset: list[int]) -> Array:
        """The fall in loss from trading subset[i] for place j, as a matrix."""
        inverse, z, costs = self._invert(subset)
        across = self.H[subset]
        weights, diagonal = inverse @ across, np.abs(inverse.diagonal())[:, None]
        left = self.H.diagonal().real - np.einsum("ij,ij->j", across.conj(), weights).real
        left = left + np.abs(weights) ** 2 / diagonal
        pull = self._c - across.T.conj() @ z + weights.conj() * (z[:, None] / diagonal)
        falls: Array = np.abs(pull) ** 2 / (2 * np.maximum(left, DEPENDENT)) - costs[:, None]
        falls[~(left > SWAPPABLE) | np.isnan(falls)] = falls[:, subset] = -np.inf
        return falls

    def _polish(self, subset: list[int]) -> tuple[float, list[int]]:
        loss = self.solve(subset)[1]
        for _ in range(MOST_SWAPS if subset else 0):
            falls = self.swaps(subset)
            out, into = np.unravel_index(falls.argmax(), falls.shape)
            if not falls[out, into] > LEAST_FALL * abs(self.loss):
                break
            trial = [*subset[:out], int(into), *subset[out + 1 :]]
            if not (lower := self.solve(trial)[1]) < loss:
                break
            subset, loss = trial, lower
        return loss, subset

    def best(self, size: int, current: list[int], rank: int) -> tuple[list[int], list[int]]:
        """A good subset of `size`, never worse than `current`; and the runners-up, best first.

        At most `rank` columns are fitted together.
        """
        wide = self.grow(max(size, rank), current)
        dropped = [place for place, _ in self.shrink(wide, size)]
        starts = [sorted(set(wide) - set(dropped)), sorted(wide[:size])]
        if starts[0] == starts[1]:
            starts.pop()
        subset = min(map(self._polish, starts))[1]
        return subset, [place for place in reversed(dropped) if place not in subset]

    def explore(self, size: int, subset: list[int], tries: int) -> list[int]:
        """A subset no worse than `subset`, by leaving its neighbourhood about `tries` times.

        Forward selection begins again from each of the strongest columns. Then each pair of
        members in turn makes way for the two columns that were next in line.
        """
        best, loose = self._polish(subset), ~self._is_fixed
        strongest = np.argsort(-np.abs(self.slopes(0 * self._x)) * loose, kind="stable")
        for first in strongest[: min(tries // 2, int(loose.sum()))].tolist():
            best = min(best, self._polish(self._look_ahead(size, [first])))
        loss, subset = best
        chosen = [place for place in subset if loose[place]]
        for pair in itertools.islice(itertools.combinations(range(len(chosen)), 2), tries // 2):
            spare = self.grow(len(subset) + 2, subset)[len(subset) :]
            kept = [place for place in subset if place not in (chosen[i] for i in pair)]
            other_loss, other = self._polish(self.grow(size, kept + spare))
            if other_loss < loss - LEAST_FALL * abs(loss) and len(other) == len(subset):
                loss, subset = other_loss, other
                chosen = [place for place in subset if loose[place]]
        return subset

    def _look_ahead(self, size: int, first: list[int]) -> list[int]:
        wide = self.grow(size + LOOK_AHEAD, first)
        return sorted(set(wide) - {place for place, _ in self.shrink(wide, size)})
