"""The best K of a pool of candidates, where entries of x must not be negative.

A subset may hold places that end up at zero. Those above zero are found by the active-set
method of Lawson and Hanson, begun from a feasible guess.
"""

from collections.abc import Iterator

import numpy as np

from diht.solvers.subset import DEPENDENT, Quadratic
from diht.vectors import Array

NO_PULL = 1e-12  # of the largest pull at 0: a column that pulls less is held at zero by rounding
PASSES = 4  # entries for each place, after which rounding is taken to make the method circle


class SignedQuadratic(Quadratic):
    """Only the places in `unsigned`, which are among the `fixed`, may be negative."""

    def __init__(
        self,
        hessian: Array,
        gradient: Array,
        x: Array,
        loss: float,
        fixed: list[int],
        unsigned: list[int],
    ) -> None:
        super().__init__(hessian, gradient, x, loss, fixed)
        self._free = Quadratic(hessian, gradient, x, loss, fixed)
        self._always, self._unsigned = fixed, unsigned
        diagonal = hessian.diagonal()
        self._lengths = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
        self._gram = hessian / np.outer(self._lengths, self._lengths)
        self._pull_at_zero = (hessian @ x - gradient) / self._lengths
        self._no_pull = NO_PULL * np.abs(self._pull_at_zero).max(initial=0)

    def solve(self, subset: list[int]) -> tuple[Array, float]:
        z, loss = self._free.solve(active := self._active(subset, subset))
        return np.where(np.isin(np.arange(z.size), active), z, 0.0), loss

    def grow(self, size: int, first: list[int] | None = None) -> list[int]:
        begun = self._free.grow(min(size, len({*self._always, *(first or ())})), first)
        room = size - len(self._always)
        active = self._active(begun, list(range(self._lengths.size)), room)
        always = [place for place in self._always if place in begun]
        return always + [place for place in active if place not in always]

    def shrink(self, subset: list[int], size: int) -> Iterator[tuple[int, float]]:
        subset, (z, loss) = list(subset), self.solve(subset)
        while len(subset) > size and (loose := [one for one in subset if one not in self._always]):
            worst = next((place for place in loose if not z[place]), None)
            if worst is None:
                held = [place for place in subset if z[place] or place in self._unsigned]
                worst = held[int(self._free.costs(held).argmin())]
            subset.remove(worst)
            before, (z, loss) = loss, self.solve(subset)
            yield worst, loss - before

    def swaps(self, subset: list[int]) -> Array:
        """As without signs, but no trade whose newcomer would be negative."""
        falls = self._free.swaps(subset)
        inverse = np.linalg.pinv(self._gram[np.ix_(subset, subset)], hermitian=True)
        z, across = inverse @ self._pull_at_zero[subset], self._gram[subset]
        freed = (inverse @ across) * (z / inverse.diagonal())[:, None]
        falls[self._pull_at_zero - z @ across + freed <= 0] = -np.inf
        return falls

    def _negative(self, z: Array, places: list[int]) -> list[int]:
        return [place for place in places if z[place] <= 0 and place not in self._unsigned]

    def _active(self, guess: list[int], allowed: list[int], room: float = np.inf) -> list[int]:
        """The places above zero in the best fit on `allowed`; at most `room` that are not fixed."""
        active = list(guess)
        while wrong := self._negative(z := self._free.solve(active)[0], active):
            active = [place for place in active if place not in wrong]
        for _ in range(PASSES * len(allowed)):
            full = len(set(active) - set(self._always)) >= room
            waiting = sorted(set(self._always if full else allowed) & set(allowed) - set(active))
            if (best := self._most_useful(z, active, waiting)) is None:
                break
            z, active = self._enter(z, [*active, best])
            if best not in active:
                allowed = [place for place in allowed if place != best]
        return active

    def _most_useful(self, z: Array, active: list[int], waiting: list[int]) -> int | None:
        if not waiting:
            return None
        across = self._gram[np.ix_(active, waiting)]
        pull = self._pull_at_zero[waiting] - (z * self._lengths)[active] @ across
        inside = np.linalg.solve(self._gram[np.ix_(active, active)], across)
        left = self._gram.diagonal()[waiting] - np.einsum("ij,ij->j", across, inside)
        useful = (pull > self._no_pull) & (left > DEPENDENT)
        best = int(np.where(useful, pull**2 / np.maximum(left, DEPENDENT), -1).argmax())
        return waiting[best] if useful[best] else None

    def _enter(self, z: Array, active: list[int]) -> tuple[Array, list[int]]:
        """Move from z toward the fit on `active`, and drop each place that reaches zero."""
        while wrong := self._negative(target := self._free.solve(active)[0], active):
            gaps = z[wrong] - target[wrong]
            shares = np.divide(z[wrong], gaps, out=np.zeros(len(wrong)), where=gaps > 0)
            z = z + shares.min() * (target - z)
            active = [place for place in active if place != wrong[int(shares.argmin())]]
        return target, active
