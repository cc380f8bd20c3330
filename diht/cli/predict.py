"""`diht predict`."""

import csv
import io
import sys
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from diht.cli.flags import B
from diht.cli.output import say, score_name
from diht.cli.run import check_output
from diht.errors import InputError
from diht.files import csv_cell, write_atomically
from diht.model.losses import Loss, Squares, encode_labels
from diht.result import Result
from diht.result.prediction import Applied, apply, expected, labels_of, loss_of
from diht.result.storage import WRITERS
from diht.tables.table import spell
from diht.tables.words import counted, level_key
from diht.vectors import Array

NOT_CSV = {*WRITERS, ".json", ".xlsx", ".parquet", ".feather"} - {".csv"}
USUAL_LABELS = (0, 1)

Saved = Annotated[str, typer.Argument(metavar="RESULT", help="A .json or .npz file from --out.")]
Rows = Annotated[str, typer.Argument(metavar="DATA", help="A file of new rows, or a folder.")]
Target = Annotated[
    str | None, typer.Option(metavar="NAME", help="The column of true values, to score against.")
]
Ignore = Annotated[
    list[str] | None,
    typer.Option(metavar="COLUMN", help="Where columns go by position: leave this out. Repeats."),
]
Matrix = Annotated[
    str | None, typer.Option(metavar="NAME", help="The variable or the sheet that is A.")
]
Out = Annotated[str | None, typer.Option(metavar="FILE", help="Write the CSV here.")]


def predict(
    result: Saved,
    data: Rows,
    b: B = None,
    target: Target = None,
    ignore: Ignore = None,
    matrix: Matrix = None,
    out: Out = None,
) -> None:
    """Predict new rows with a saved result, as a CSV."""
    if out and Path(out).suffix.lower() in NOT_CSV:
        raise InputError(f"--out is {out}, but predictions are a CSV. End its name in .csv.")
    check_output(out, result, data, b)
    fit = Result.load(result)
    applied = apply(fit, data, b, target=target, ignore=ignore or (), matrix=matrix)
    scores = _scores(fit, applied) if target or b else []
    text = _as_csv(fit, expected(fit, applied.z), applied.sites)
    for note in applied.notes:
        say(f"warning: {note}")
    if out:
        write_atomically(out, text.encode())
    else:
        sys.stdout.write(text)
        sys.stdout.flush()
    for line in scores:  # beside the CSV, never in it
        (print if out else say)(line)


def _as_csv(fit: Result, predictions: Array, sites: dict[str, int]) -> str:
    labels = [
        csv_cell(label) if isinstance(label, str) else spell(label)
        for label in labels_of(fit) or USUAL_LABELS
    ]
    columns: dict[str, list[Any]] = {}
    for number, values in enumerate(predictions.reshape(len(predictions), -1).T):
        suffix = f"_{number}" * (predictions.ndim == 2)
        columns["prediction" + suffix] = values.tolist()
        if loss_of(fit).labelled:
            columns["label" + suffix] = [labels[likely] for likely in (values > 0.5).tolist()]
    if sites:
        columns["site"] = [csv_cell(site) for site, rows in sites.items() for _ in range(rows)]
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([columns, *zip(*columns.values(), strict=True)])
    return text.getvalue()


def _scores(fit: Result, applied: Applied) -> list[str]:
    z, b = (each.reshape(len(each), -1) for each in (applied.z, applied.b))
    if z.shape != b.shape:
        raise InputError(
            f"The fit has {counted(z.shape[1], 'target')}, but {b.shape[1]:,} were given."
        )
    lines = []
    for number, intercept in enumerate(np.atleast_1d(fit.intercept)):
        given, loss = b[:, number], loss_of(fit)
        known = given != "" if given.dtype.kind == "U" else ~np.isnan(given)
        if not known.any():
            lines.append("There is no score, since no row has a target.")
            continue
        loss.check(given[:, None])
        targets = _signs(given, known, labels_of(fit)) if loss.labelled else given
        lacking = f", without {(~known).sum():,} that lack a target" * (not known.all())
        lines.append(
            f"column {number} of b: " * bool(fit.columns)
            + f"score on {counted(known.sum(), 'row')}{lacking}: "
            + _score(loss, z[known, number], targets[known], bool(intercept))
        )
    return lines


def _signs(given: Array, known: Array, labels: tuple[Any, ...]) -> Array:
    """Labels as ±1, whatever their letter case."""
    given = np.where(known, given, given[known][0])  # so that an error has the right row
    if given.dtype.kind == "U":
        spelled = {level_key(str(label)): str(label) for label in labels}
        given = np.array([spelled.get(level_key(word), word) for word in given.tolist()])
        labels = labels and tuple(map(spell, labels))
    return encode_labels(given, labels)


def _score(loss: Loss, z: Array, b: Array, intercept: bool) -> str:
    """Against the best constant for these rows, or against 0 for a fit without an intercept."""
    judge = Squares() if loss.robust else loss  # a result does not keep Huber's delta
    constant = judge.offset(b.mean(keepdims=True)) * intercept
    misfit, at_zero = (float(judge.terms(at, b, 1.0).sum()) for at in (z, constant))
    scores = {score_name(judge.name, intercept): 1 - misfit / at_zero} if at_zero > 0 else {}
    if loss.labelled:
        scores |= {"log loss": misfit / len(b), "accuracy": float(np.mean((z > 0) == (b > 0)))}
    else:
        with np.errstate(over="ignore"):
            errors = np.abs(loss.expected(z) - b)
            scores["root mean square error"] = float(np.sqrt(np.mean(errors**2)))
        scores["median absolute error"] = float(np.median(errors))
    return ", ".join(f"{name} {value:.4g}" for name, value in scores.items())
