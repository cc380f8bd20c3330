"""The figures in `paper.csv`: the tables of Patterson, Eldar and Keidar, as printed."""

import csv
import functools
from importlib import resources
from typing import NamedTuple

from diht.reproduce.grid import GRAPHS, Method


class Sheet(NamedTuple):
    """One table: a row for each class of graph, and a column for each method."""

    problem: str
    links: str
    measure: str
    accuracy: float


class Figure(NamedTuple):
    """A mean over instances. `mark` is > if all hit their cap, ≥ if some did, † for stalls."""

    value: float
    mark: str = ""

    @property
    def is_bound(self) -> bool:
        return self.mark.startswith((">", "≥"))

    def __str__(self) -> str:
        mantissa, exponent = f"{self.value:.1e}".split("e")
        number = f"{self.value:.0f}" if self.value < 1000 else f"{mantissa}e{int(exponent)}"
        return self.mark + number


@functools.cache
def published() -> dict[Sheet, dict[tuple[str, Method], Figure]]:
    """Each table's figures by graph and method, in the paper's order."""
    text = resources.files("diht.reproduce").joinpath("paper.csv").read_text(encoding="utf-8")
    sheets: dict[Sheet, dict[tuple[str, Method], Figure]] = {}
    for row in csv.DictReader(text.splitlines()):
        sheet = Sheet(row["problem"], row["links"], row["measure"], float(row["accuracy"]))
        method = Method(row["algorithm"], float(row["lipschitz"]) if row["lipschitz"] else None)
        for graph in GRAPHS:
            number = row[graph].lstrip(">≥†")
            figure = Figure(float(number), row[graph].removesuffix(number))
            sheets.setdefault(sheet, {})[graph, method] = figure
    return sheets
