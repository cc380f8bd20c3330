"""The algorithms, each a solver and a way to add up gradients."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from diht.errors import InputError
from diht.plugins import load_object
from diht.settings.section import suggest
from diht.solvers.iht import iht
from diht.solvers.pursuit import pursuit
from diht.solvers.task import Solver

if TYPE_CHECKING:
    from diht.agent.agent import Agent
    from diht.agent.config import AgentConfig

__all__ = ["Algorithm"]


@dataclass(frozen=True)
class Algorithm:
    """`solver` runs at the leader. See docs/adding-an-algorithm.md."""

    solver: Solver
    collective: Literal["tree", "consensus", "memory"] = "tree"
    needs_k: bool = True
    agent: type[Agent] | None = None  # where every agent has work of its own
    # Given the config and whether links change; raises to refuse the run.
    check: Callable[[AgentConfig, bool], None] | None = None


ALGORITHMS: dict[str, Algorithm | str] = {
    "pursuit": Algorithm(pursuit),
    "diht": Algorithm(iht),
    "cb-diht": Algorithm(iht, "consensus"),
    "iht": Algorithm(iht, "memory"),
    "d-admm": "diht.rivals.dadmm",
    "subgradient": "diht.rivals.subgradient",
}


def find_algorithm(name: str) -> Algorithm:
    found = load_object(name, "algorithm") if ":" in name else ALGORITHMS.get(name.lower())
    if found is None:
        raise InputError(f"There is no algorithm called {name!r}. {suggest(name, ALGORITHMS)}")
    if ":" not in name and isinstance(found, str):
        found = importlib.import_module(found).ALGORITHM
    if not isinstance(found, Algorithm):
        raise InputError(f"{name} is a {type(found).__name__}, not an Algorithm.")
    return found
