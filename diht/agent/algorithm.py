"""An algorithm: a solver, and a way to add up what it asks for."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from diht.solvers.task import Solver


@dataclass(frozen=True)
class Algorithm:
    """What `--algorithm module:name` names. See docs/adding-an-algorithm.md.

    Args:
        solver: The generator `solve(task, x, k)`, which runs at the leader.
        collective: Sums go up the "tree", are estimated by "consensus", or need none because
            all rows are in one agent's "memory".
        needs_k: Whether to insist on `k` or `threshold`.
        agent: A subclass of Agent, where every agent has work of its own.
        check: `check(config, changing_links)` raises InputError to refuse a run.
    """

    solver: Solver
    collective: Literal["tree", "consensus", "memory"] = "tree"
    needs_k: bool = True
    agent: type[Any] | None = None
    check: Callable[[Any, bool], None] | None = None
