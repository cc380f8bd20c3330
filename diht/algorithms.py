"""The algorithms by name. The rivals are imported only when they are asked for."""

import importlib

from diht.agent.algorithm import Algorithm
from diht.errors import InputError
from diht.plugins import load_object
from diht.settings.section import suggest
from diht.solvers.iht import iht
from diht.solvers.pursuit import pursuit

__all__ = ["Algorithm"]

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
