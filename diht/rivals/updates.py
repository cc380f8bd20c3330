"""What one agent computes in one iteration of either rival, and the rule that colours it."""

from collections.abc import Iterable
from itertools import count

import numpy as np

from diht.rivals.constraint import Constraint, Floats, project


def precedence(agent: int, degree: int) -> tuple[int, int]:
    """Neighbours choose their colours in this order. Hubs go first, which saves colours."""
    return -degree, agent


def first_free(taken: Iterable[int]) -> int:
    """The lowest colour that no earlier neighbour has."""
    used = set(taken)
    return next(colour for colour in count() if colour not in used)


class Admm:
    """One agent's D-ADMM variables: its estimate `x`, and the price of disagreeing."""

    def __init__(self, constraint: Constraint, agents: int, degree: int, rho: float) -> None:
        self.x: Floats = np.zeros(constraint.rows.shape[1])
        self._constraint = constraint
        self._degree, self._rho = degree, rho
        self._weight = rho * max(degree, 1)
        self.cut = 1 / (agents * self._weight)  # how far ‖x‖₁ pulls an entry in one iteration
        self._price = np.zeros_like(self.x)
        self._dual = np.zeros_like(constraint.target)

    def minimise(self, around: Floats) -> Floats:
        """The next x. `around` sums the lower colours' new estimates and the others' old ones.

        It minimises ‖x‖₁/P + (price − ρ·around)ᵀx + (ρ·degree/2)‖x‖² on the constraint.
        """
        if not self._degree:
            # Alone, the problem has no curvature. Its own last x makes it a proximal step.
            around = self.x
        centre = (self._rho * around - self._price) / self._weight
        self.x, self._dual = self._constraint.shrink(centre, self.cut, self._dual)
        return self.x

    def reprice(self, around: Floats) -> None:
        """End the iteration. `around` sums every neighbour's new estimate."""
        self._price += self._rho * (self._degree * self.x - around)


def step_size(iteration: int, decay: float, agents: int) -> float:
    """1/k^decay for k from 1, along the subgradient of an agent's share ‖x‖₁/P of the objective."""
    return float(iteration**-decay / agents)


def descend(rows: Floats, target: Floats, x: Floats, mixed: Floats, step: float) -> Floats:
    """The subgradient method's next x, written over `mixed`, the average with the neighbours.

    Leading axes are agents.
    """
    signs = (x > 0).view(np.int8) - (x < 0).view(np.int8)  # several times faster than np.sign
    mixed -= signs * step
    return project(rows, target, mixed)
