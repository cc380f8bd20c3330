"""Our figures beside the paper's: as tables to read, and as rows for CSV files."""

from collections.abc import Iterator, Mapping, Sequence
from statistics import fmean
from typing import NamedTuple

from diht.reproduce.grid import STATIC, Method, Run
from diht.reproduce.outcome import ACCURACIES, Cost, Outcome
from diht.reproduce.paper import Figure, Sheet, published

Outcomes = Mapping[Run, Outcome]
Row = Sequence[object]

LEGEND = """\
Each cell is ours / the paper's: the mean cost until every agent is within the accuracy.
>   every instance hit its cap, so the figure is what they had spent by then; ≥ some did
†   stalled at a wrong stationary point (†2: two instances did); the cost is to that point
[n] the mean of n instances, where the table's heading says more"""


class Cell(NamedTuple):
    graph: str
    method: Method
    instances: int
    capped: int
    stalled: int
    diverged: int
    mean: float
    paper: Figure | None

    @property
    def ours(self) -> Figure:
        bound = ">" if self.capped == self.instances else "≥" if self.capped else ""
        return Figure(self.mean, bound + "†" * bool(self.stalled))

    @property
    def ratio(self) -> float | None:
        """Ours over the paper's, where both are figures and not bounds."""
        if self.paper is None or self.paper.is_bound or self.capped or self.diverged:
            return None
        return self.mean / self.paper.value

    def text(self, most: int) -> str:
        ours = str(self.ours)
        if self.diverged:
            ours = "diverged"
        elif 0 < self.stalled < self.instances:
            ours = f"{ours.replace('†', '')} †{self.stalled}"
        if self.instances < most:
            ours += f" [{self.instances}]"
        return f"{ours} / {self.paper}" if self.paper else ours


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]

    def markdown(self) -> str:
        lines = [self.header, ["---"] + ["--:"] * (len(self.header) - 1), *self.rows]
        return f"**{self.title}**\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines)

    def plain(self) -> str:
        lines = [self.header, *self.rows]
        first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
        padded = (
            "   ".join([line[0].ljust(first), *map(str.rjust, line[1:], widths)]) for line in lines
        )
        return "\n".join([self.title, *padded])


def cells(sheet: Sheet, outcomes: Outcomes) -> list[Cell]:
    groups: dict[tuple[str, Method], list[Outcome]] = {}
    for run, outcome in outcomes.items():
        if (run.problem, run.links) == (sheet.problem, sheet.links):
            groups.setdefault((run.graph, run.method), []).append(outcome)
    found = []
    for (graph, method), group in groups.items():
        costs = [outcome.reached.get(sheet.accuracy, outcome.spent) for outcome in group]
        short = [outcome.status for outcome in group if sheet.accuracy not in outcome.reached]
        diverged = short.count("diverged")
        # A stall that is within this accuracy of the true signal is no stall in this table.
        stalled = sum(o.status == "stalled" and o.error >= sheet.accuracy for o in group)
        mean = fmean(getattr(cost, sheet.measure) for cost in costs)
        paper = published().get(sheet, {}).get((graph, method))
        capped = len(short) - diverged
        found.append(Cell(graph, method, len(group), capped, stalled, diverged, mean, paper))
    return found


def tables(outcomes: Outcomes) -> Iterator[Table]:
    """Each of the paper's tables for which something has been run."""
    for sheet in published():
        if not (found := cells(sheet, outcomes)):
            continue
        most = max(cell.instances for cell in found)
        texts = {(cell.graph, cell.method): cell.text(most) for cell in found}
        methods = list(dict.fromkeys(cell.method for cell in found))
        rows = [
            [graph, *(texts.get((graph, method), "-") for method in methods)]
            for graph in dict.fromkeys(cell.graph for cell in found)
        ]
        links = "static links" if sheet.links == STATIC else f"changing links ({sheet.links})"
        accuracy = f"{sheet.accuracy:.0e}".replace("e-0", "e-")
        title = (
            f"{sheet.problem}, {links}: {sheet.measure.replace('_', ' ')} to {accuracy}, "
            f"{most} instance{'s' * (most > 1)}"
        )
        yield Table(title, ["graph", *map(str, methods)], rows)


def cell_rows(outcomes: Outcomes) -> Iterator[Row]:
    """Every cell of every table, unrounded."""
    counts = ("instances", "capped", "stalled", "diverged")
    yield (*Sheet._fields, "graph", *Method._fields, *counts, "ours", "paper", "mark", "ratio")
    for sheet in published():
        for cell in cells(sheet, outcomes):
            figures = (cell.mean, *(cell.paper or (None, None)), cell.ratio)
            yield (*sheet, cell.graph, *cell.method, *(getattr(cell, c) for c in counts), *figures)


_RUN = ("problem", "links", "graph", *Method._fields, "instance")


def _identity(run: Run) -> Row:
    return (run.problem, run.links, run.graph, *run.method, run.instance)


def run_rows(outcomes: Outcomes) -> Iterator[Row]:
    """Each run at each accuracy. Where it fell short, the cost is all that it spent."""
    yield (*_RUN, "accuracy", "status", *Cost._fields, "final_error")
    for run, outcome in outcomes.items():
        for accuracy in ACCURACIES:
            cost = outcome.reached.get(accuracy)
            wrong = outcome.status == "stalled" and outcome.error >= accuracy
            status = outcome.status if wrong or cost is None else "reached"
            yield (*_identity(run), accuracy, status, *(cost or outcome.spent), outcome.error)


def curve_rows(outcomes: Outcomes) -> Iterator[Row]:
    yield (*_RUN, *Cost._fields, "error")
    for run, outcome in outcomes.items():
        for cost, error in outcome.curve:
            yield (*_identity(run), *cost, error)
