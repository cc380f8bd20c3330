"""What the commands print. Results go to standard output, and all else to standard error."""

import contextlib
import json
import sys
import textwrap
from collections.abc import Callable, Collection, Iterator
from typing import Any

import numpy as np

from diht.cli.streams import OutputError
from diht.errors import InputError
from diht.model.losses import LOSSES
from diht.result import Result, Update
from diht.result.record import Record
from diht.result.validation import Validation
from diht.status import EXIT_NO_RESULT
from diht.tables import Encoding
from diht.tables.table import spell

ROWS_SHOWN = 30
MODELS_SHOWN = 6  # in full; more columns of b get a line each
ENTRIES_IN_A_LINE = 3
LOWEST_SCORE = -1000  # below it, the digits tell only of one wild prediction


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


def score_name(loss_name: str | None, intercept: bool) -> str:
    """What `explained` is called for this loss."""
    loss = LOSSES.get(loss_name or "")
    if loss and loss.least_squares and intercept:
        return "R²"
    return "deviance explained" if loss and loss.likelihood else "share of the loss explained"


def summarize(result: Result, score: str) -> str:
    traffic = result.traffic
    leader = "no leader" if result.leader is None else f"leader {_agent(result, result.leader)}"
    lines = [
        f"{result.status}: {result.algorithm}, {_count(result.iterations, 'iteration')}, "
        f"{_count(len(result.contributors), 'agent')}, {leader}, epoch {result.epoch}"
    ]
    for id in result.missing[:ROWS_SHOWN]:
        reason = printable((result.reasons or {}).get(id, "no reason is known"))
        lines.append(f"missing: agent {_agent(result, id)}: {reason}")
    if result.columns[MODELS_SHOWN:]:
        lines.append(_abridged(_overview(result, score)))
        lines += dict.fromkeys(line for one in result.columns for line in _reservations(one))
    elif result.columns:
        for number, one in enumerate(result.columns):
            lines.append(
                f"column {number} of b: {one.status}, {_count(one.iterations, 'iteration')}"
            )
            lines += [textwrap.indent(text, "  ") for text in _model(one, result, score)]
    elif result.exit_status != EXIT_NO_RESULT:
        lines += _model(result, result, score)
    counts = {"value": traffic.values, "message": traffic.messages}
    more = {"sum": traffic.sums, "round": traffic.rounds}
    counts |= {noun: number for noun, number in more.items() if number is not None}
    told = [_count(number, noun) for noun, number in counts.items()]
    lines.append(f"traffic: {', '.join([amount(traffic.bytes), *told])}")
    seconds = result.seconds
    virtual = "" if seconds.virtual is None else f"; {seconds.virtual:.3g} s simulated"
    lines.append(f"time: {seconds.startup:.2f} s to start, {seconds.solve:.2f} s to solve{virtual}")
    return "\n".join(lines)


def _agent(run: Result, id: int) -> str:
    name = run.agent_names.get(id)
    return f"{id}" if name is None else f"{id} ({printable(name)})".replace("\n", r"\n")


def _model(result: Record, run: Result, score: str) -> list[str]:
    """The lines for one column of b. The score to go by comes first."""
    lines = _held_out(result, run, score) if result.validation else []
    ridge = f", with a ridge of {result.ridge:.3g}" if result.ridge else ""
    lines.append(f"{result.k} of {result.n:,} entries are not zero{ridge}" + ":" * bool(result.k))
    lines += [_abridged(_entries(result))] if result.k or result.intercept else []
    lines += _shared_effects(result)
    if result.labels:
        negative, positive = (printable(spell(repr(label))) for label in result.labels)
        if rows := result.validation and result.validation.label_rows:
            negative, positive = f"{negative} ({rows[0]:,} rows)", f"{positive} ({rows[1]:,} rows)"
        lines.append(f"  A positive value favours {positive} over {negative}.")
    fit = [f"loss {result.loss:.4g}"] if result.loss is not None else []
    fit += [f"{score} {result.explained:.4f}"] if result.explained is not None else []
    fit += [f"relative error {result.error:.2g}"] if result.error is not None else []
    lines.append("training fit: " + ", ".join(fit))
    if result.names and not result.validation:
        lines.append("  That is on the rows it was fitted to. --folds 5 scores rows held out.")
        lines += _reservations(result)
    return lines


def _shared_effects(result: Record) -> list[str]:
    """A ridge may divide the effect of a yes or no between its two levels."""
    if not (result.names and result.encoding):
        return []
    values = dict(zip(result.names, result.values, strict=True))
    pairs = (one.names for one in Encoding.from_dict(result.encoding).sources if one.width == 2)
    return [
        printable(f"  The effect of {second} against {first} is their difference, ")
        + f"{values[second] - values[first]:.6g}."
        for first, second in pairs
        if first in values and second in values
    ]


def _reservations(result: Record) -> list[str]:
    """What makes the score to go by look better than it is."""
    lines = []
    if result.names and result.explained and not (result.intercept or result.labels):
        lines += [
            "  Without --intercept, that is against x = 0: fitting the mean alone scores too."
        ]
    if chose := result.validation and result.validation.chose:
        chosen = " and ".join("K" if one == "k" else f"the {one}" for one in chose)
        lines += [f"  That is somewhat optimistic, since the same folds chose {chosen}."]
    return lines


def _with_error(validation: Validation) -> str:
    if validation.explained < LOWEST_SCORE:
        return _figure(validation.explained)
    return f"{validation.explained:.3f}, standard error {validation.standard_error:.3f}"


def _figure(explained: float) -> str:
    return f"below {LOWEST_SCORE}" if explained < LOWEST_SCORE else f"{explained: .3f}"


def _held_out(result: Record, run: Result, score: str) -> list[str]:
    validation = result.validation
    assert validation
    folds = "each agent left out in turn" if validation.by_site else f"{validation.folds} folds"
    lines = [f"held-out {score}: {_with_error(validation)} ({folds})", *_reservations(result)]
    rows = [
        [
            _agent(run, id),
            f"{run.rows[id]:,}" if run.rows and id in run.rows else "",
            " none" if explained is None else _figure(explained),
        ]
        for id, explained in validation.by_agent.items()
    ]
    if rows:
        lines.append(_abridged([["agent", "rows", "held-out"], *rows]))
    if rows and len(run.contributors) > 1 and np.any(run.intercept):
        lines.append("  Each is against the mean of all agents' rows, not the agent's own.")
    return lines


def _entries(result: Record) -> list[list[str]]:
    columns = {"index": [str(index) for index in result.support]}
    columns |= {"name": result.names} if result.names else {}
    columns["value"] = [f"{value: .6g}" for value in result.values]
    if validation := result.validation:
        times = [round(share * validation.folds) for share in validation.stability]
        columns["chosen in"] = [f"{count} of {validation.folds} folds" for count in times]
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    if result.intercept:
        cells = {"index": "intercept", "value": f"{result.intercept: .6g}"}
        rows.insert(0, [cells.get(heading, "") for heading in columns])
    return [list(columns), *rows]


def _overview(result: Result, score: str) -> list[list[str]]:
    """One line for each of many columns of b."""
    rows = [["column", "status", "K", "iterations", "training loss", "largest entries"]]
    validated = any(one.validation for one in result.columns)
    rows[0][4:4] = [f"held-out {score}"] * validated
    for number, one in enumerate(result.columns):
        names = one.names or [f"x[{index}]" for index in one.support]
        top = (-abs(one.values)).argsort()[:ENTRIES_IN_A_LINE]
        entries = [f"{names[place]} {one.values[place]:.4g}" for place in top]
        held_out = _with_error(one.validation) if one.validation else ""
        rows.append(
            [
                *(str(number), one.status, str(one.k), str(one.iterations)),
                *[held_out] * validated,
                *(f"{one.loss or 0:.4g}", ", ".join(entries + ["..."] * (one.k > top.size))),
            ]
        )
    return rows


def _abridged(rows: list[list[str]]) -> str:
    rest = len(rows) - 1 - ROWS_SHOWN
    if rest <= 5:
        return table(rows)
    return table(rows[: ROWS_SHOWN + 1]) + f"\n  ... and {rest:,} more; --json or --out gives all"


def present(
    result: Result, settings: Any, as_json: bool, out: str | None, said: Collection[str] = ()
) -> None:
    """Save first, then print. Whichever of the two fails, the other still holds the result."""
    solved, failures = result.exit_status != EXIT_NO_RESULT, []
    try:
        if out and solved:
            result.save(out)
    except InputError as error:
        failures.append(str(error))
    try:
        _print(result, settings, as_json)
    except OutputError as error:
        if solved and (failures or not out):
            failures.append(str(error))
        else:
            say(f"warning: {error}" + f" The result is in {out}." * solved)
    for warning in result.warnings:
        if warning not in said:
            say(f"warning: {warning}")
    if not solved:
        say(f"error: {result.status}: {result.cause}." + f" {out} was not written." * bool(out))
    if failures:
        raise InputError(" ".join(failures))


def _print(result: Result, settings: Any, as_json: bool) -> None:
    if as_json:
        plain = result.to_dict()
        for line in plain.get("columns", [plain]):
            print(json.dumps(line, allow_nan=False), flush=True)
    else:
        print(summarize(result, score_name(result.loss_name, settings.intercept)), flush=True)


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
