"""`diht reproduce`: the paper's tables, with our figures beside its own."""

from pathlib import Path
from typing import Annotated

from typer import Option


def reproduce(
    problem: Annotated[
        list[str] | None, Option(help="sparco902, sparco7 or sparco11. Repeats; default: all.")
    ] = None,
    graph: Annotated[
        list[str] | None,
        Option(help="A kind of graph, such as er:0.25. Repeats; default: the paper's five."),
    ] = None,
    links: Annotated[
        list[str] | None, Option(help="static or cycle:10. Repeats; default: both.")
    ] = None,
    algorithm: Annotated[
        list[str] | None,
        Option(
            help="diht, d-admm, cb-diht, subgradient, pursuit, forward, or your own as "
            "module:name. Repeats; default: all six."
        ),
    ] = None,
    instances: Annotated[
        int | None, Option(min=1, help="Random instances in each cell. Default: 5.")
    ] = None,
    cap: Annotated[
        int | None, Option(min=1, help="The most iterations in a run. Default: by algorithm.")
    ] = None,
    quick: Annotated[
        bool, Option("--quick", help="A few minutes: sparco902, one instance, a cap of 5,000.")
    ] = False,
    cached: Annotated[
        bool, Option("--cached", help="Run nothing: report the runs that are already in --out.")
    ] = False,
    jobs: Annotated[
        int | None, Option(min=1, help="Runs at a time. Default: one for each core.")
    ] = None,
    out: Annotated[
        Path, Option(help="The folder for tables, CSV files, plots and finished runs.")
    ] = Path("reproduction"),
) -> None:
    """Run the paper's evaluation, and print its tables with our figures beside its own.

    The whole grid takes about two hours of one core. After an interruption, the same command
    goes on where it was.
    """
    from diht.reproduce import evaluation, grid

    if quick:
        problem, instances, cap = problem or ["sparco902"], instances or 1, cap or 5000
    runs = grid.select(problem, links, graph, algorithm, instances)
    evaluation.evaluate(runs, out, cap=cap, jobs=jobs, cached=cached)
