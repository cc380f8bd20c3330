"""What the commands print. Results go to standard output, and all else to standard error."""

import contextlib
import json
import sys
from collections.abc import Callable, Iterator
from typing import Any

from diht.result import Result, Update

ROWS_SHOWN = 30


def printable(text: object) -> str:
    """A user's text, without the control characters that a terminal would obey."""
    return "".join(
        char if char.isprintable() or char in "\n\xa0" else repr(char)[1:-1] for char in str(text)
    )


def say(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def amount(size: float) -> str:
    for unit in ("B", "KB", "MB", "GB"):
        if size < 999.5 or unit == "GB":
            break
        size /= 1000
    return f"{size:.3g} {unit}"


def table(rows: list[list[str]]) -> str:
    rows = [[printable(cell).replace("\n", r"\n") for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def summarize(result: Result, fit_name: str) -> str:
    traffic = result.traffic
    leader = f"{result.leader}"
    if result.leader in result.agent_names:
        leader += f" ({printable(result.agent_names[result.leader])})"
    lines = [
        f"{result.status}: {result.algorithm}, {_count(result.iterations, 'iteration')}, "
        f"{_count(len(result.contributors), 'agent')}, leader {leader}, epoch {result.epoch}"
    ]
    if result.columns:
        rows = [["column", "status", "K", "iterations", "loss"]] + [
            [str(t), one.status, str(one.k), str(one.iterations), f"{one.loss or 0:.4g}"]
            for t, one in enumerate(result.columns)
        ]
        lines.append(_abridged(rows))
    elif result.exit_status != 4:
        lines.append(f"{result.k} of {result.n:,} entries are not zero" + ":" * bool(result.k))
        lines += [_abridged(_entries(result))] if result.k or result.intercept else []
        fit = [f"loss {result.loss:.4g}"] if result.loss is not None else []
        fit += [f"{fit_name} {result.explained:.4f}"] if result.explained is not None else []
        fit += [f"relative error {result.error:.2g}"] if result.error is not None else []
        lines.append("fit: " + ", ".join(fit))
    rounds = f", {_count(traffic.rounds, 'round')}" if traffic.rounds is not None else ""
    lines.append(
        f"traffic: {amount(traffic.bytes)}, {_count(traffic.values, 'value')}, "
        f"{_count(traffic.messages, 'message')}{rounds}"
    )
    lines.append(
        f"time: {result.seconds.startup:.2f} s to start, {result.seconds.solve:.2f} s to solve"
    )
    return "\n".join(lines)


def _entries(result: Result) -> list[list[str]]:
    names = result.names or [""] * result.k
    rows = [["index", "name", "value"]] + [
        [str(index), name, f"{value: .6g}"]
        for index, name, value in zip(result.support, names, result.values, strict=True)
    ]
    if not result.names:
        rows = [[row[0], row[2]] for row in rows]
    if result.intercept:
        rows.insert(1, ["intercept", *[""] * bool(result.names), f"{result.intercept: .6g}"])
    return rows


def _abridged(rows: list[list[str]]) -> str:
    rest = len(rows) - 1 - ROWS_SHOWN
    if rest <= 5:
        return table(rows)
    return table(rows[: ROWS_SHOWN + 1]) + f"\n  ... and {rest:,} more; --json or --out gives all"


def present(result: Result, settings: Any, as_json: bool, out: str | None) -> None:
    """Print first: if saving fails after all, the result is not lost."""
    if as_json:
        plain = result.to_dict()
        for line in plain.get("columns", [plain]):
            print(json.dumps(line, allow_nan=False), flush=True)
    else:
        is_r2 = settings.intercept and settings.loss == "squares"
        print(summarize(result, "R²" if is_r2 else "explained"), flush=True)
    for warning in result.warnings:
        say(f"warning: {warning}")
    if result.exit_status == 4:
        say(f"error: {result.status}: {result.cause}." + f" {out} was not written." * bool(out))
    elif out:
        result.save(out)


@contextlib.contextmanager
def progress_bar(tolerance: float) -> Iterator[Callable[[Update], None] | None]:
    """On a terminal, a bar that fills as the change in x falls toward the tolerance."""
    if not sys.stderr.isatty():
        yield None
        return
    import math

    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}"), BarColumn(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True) as progress:
        bar = progress.add_task("electing a leader", total=None)

        def show(update: Update) -> None:
            share = math.log(max(update.change, 1e-16)) / math.log(min(max(tolerance, 1e-16), 0.5))
            text = f"iteration {update.iteration}, change {update.change:.0e}"
            progress.update(bar, description=text, total=1, completed=min(max(share, 0), 0.99))

        yield show
