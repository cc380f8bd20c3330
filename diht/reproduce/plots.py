"""Convergence plots: the worst agent's error against cost, one panel for each class of graph."""

from collections.abc import Iterator
from pathlib import Path

from diht.errors import require
from diht.reproduce.grid import ALGORITHMS, STATIC, Run
from diht.reproduce.outcome import ACCURACIES
from diht.reproduce.tables import Outcomes

_FLOOR = ACCURACIES[-1] / 10  # an exact answer is drawn here


def draw(outcomes: Outcomes, folder: Path) -> Iterator[Path]:
    """One file for each problem and kind of links, from the first instance."""
    figures = require("matplotlib.figure", "plot", "Drawing the convergence plots")
    pages: dict[tuple[str, str], dict[str, list[Run]]] = {}
    for run in outcomes:
        if run.instance == 0:
            pages.setdefault((run.problem, run.links), {}).setdefault(run.graph, []).append(run)
    algorithms = list(dict.fromkeys([*ALGORITHMS, *(run.method.algorithm for run in outcomes)]))
    for (problem, links), panels in pages.items():
        measure = "values" if links == STATIC else "rounds"
        figure = figures.Figure(figsize=(max(7, 2.6 * len(panels)), 3.6), layout="constrained")
        axes = figure.subplots(1, len(panels), sharex=True, sharey=True, squeeze=False)[0]
        lines = {}
        for panel, (graph, runs) in zip(axes, panels.items(), strict=True):
            for run in runs:
                outcome = outcomes[run]
                points = [*outcome.curve, (outcome.spent, outcome.error)]
                points = [point for point in points if getattr(point[0], measure)]
                safe = (run.method.lipschitz or 0) > 1000  # the larger of sparco11's two values
                (lines[str(run.method)],) = panel.loglog(
                    [getattr(cost, measure) for cost, _ in points],
                    [max(error, _FLOOR) for _, error in points],
                    color=f"C{algorithms.index(run.method.algorithm)}",
                    linestyle="--" if safe else "-",
                    marker="o",
                    markersize=4,
                    markevery=[-1] if points else None,
                )
            for accuracy in ACCURACIES:
                panel.axhline(accuracy, color="0.85", linewidth=0.8, zorder=0)
            panel.set(title=graph, xlabel=measure, ylim=(_FLOOR / 2, 5))
        axes[0].set_ylabel("worst relative error")
        figure.suptitle(f"{problem}, {links} links")
        columns = min(len(lines), 2 + len(panels) + len(panels) // 2)
        figure.legend(lines.values(), lines, loc="outside lower center", ncols=columns)
        path = folder / f"{problem}-{links.partition(':')[0]}.png"
        figure.savefig(path, dpi=90)
        yield path
