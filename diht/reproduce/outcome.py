"""What one run cost on its way to each accuracy."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from diht.problems import Floats

ACCURACIES = (1e-2, 1e-5)
_CURVE_SPACING = 1.03
_BLOW_UP = 1e12

Status = Literal["reached", "stalled", "cap", "diverged"]


class Cost(NamedTuple):
    """Iterations, and the paper's four measures, from the start of a run."""

    iterations: int = 0
    values: int = 0
    time_steps: int = 0
    broadcasts: int = 0
    rounds: int = 0


# The cost so far, and the estimates that the agents hold, one a row. It ends if the run does.
Iterates = Iterator[tuple[Cost, Floats]]


@dataclass
class Outcome:
    """Errors are the worst agent's, relative to the true signal.

    Where the status is `stalled`, `reached` is about the wrong point at which the run ended,
    as in the paper. `curve` is always about the true signal.
    """

    status: Status = "cap"
    reached: dict[float, Cost] = field(default_factory=dict)
    curve: list[tuple[Cost, float]] = field(default_factory=list)
    spent: Cost = field(default_factory=Cost)
    error: float = 1.0

    @property
    def goal(self) -> float:
        """The next accuracy to reach, or 0 after the last."""
        return next((goal for goal in ACCURACIES if goal not in self.reached), 0.0)

    def wants_point(self, cost: Cost) -> bool:
        """The curve keeps points that are evenly spread on a logarithmic axis."""
        return not self.curve or cost.values > self.curve[-1][0].values * _CURVE_SPACING

    def record(self, cost: Cost, error: float) -> None:
        self.spent, self.error = cost, error
        if self.wants_point(cost) or error < self.goal:
            self.curve.append((cost, error))
        while error < self.goal:
            self.reached[self.goal] = cost


def follow(
    start: Callable[[], Iterates], truth: Floats, cap: int, until: float = ACCURACIES[-1]
) -> Outcome:
    """Run until every agent is within `until`, or x stops moving, or for `cap` iterations."""
    outcome, end = _approach(start(), truth, cap, until)
    if outcome.status == "stalled" and end.any():
        # Runs are deterministic, so a second one can measure the way to where the first ended.
        outcome.reached = _approach(start(), end, cap, until)[0].reached | outcome.reached
    return outcome


def _approach(iterates: Iterates, target: Floats, cap: int, until: float) -> tuple[Outcome, Floats]:
    outcome, size, worst = Outcome("stalled"), float(np.linalg.norm(target)), 0
    cost, X = Cost(), np.zeros((1, target.size))
    for cost, X in iterates:
        if cost.iterations > cap:
            outcome.status = "cap"
            return outcome, X[0]
        # One agent that is still far off settles the matter, at a fraction of the work.
        far = _BLOW_UP > np.linalg.norm(X[worst % len(X)] - target) / size >= outcome.goal
        if far and not outcome.wants_point(cost) and cost.iterations < cap:
            continue
        errors = np.linalg.norm(X - target, axis=1) / size
        worst = int(errors.argmax())
        if not errors[worst] < _BLOW_UP:
            outcome.status = "diverged"
            return outcome, X[0]
        outcome.record(cost, float(errors[worst]))
        if until in outcome.reached:
            outcome.status = "reached"
            return outcome, X[0]
    outcome.record(cost, float(np.linalg.norm(X - target, axis=1).max()) / size)
    if cost.iterations >= cap:
        outcome.status = "cap"
    return outcome, X[0]
