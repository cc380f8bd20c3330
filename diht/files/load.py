"""From one or two files of any format to a checked A and b."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from numpy.typing import NDArray

from diht.errors import InputError, RecoveryWarning
from diht.files import container
from diht.files.arrays import size_of
from diht.files.contents import Frame, Sheet, Variables
from diht.files.formats import read_file
from diht.files.frames import open_frame
from diht.files.request import Request
from diht.files.sites import with_one_spelling
from diht.files.source import PathLike, reading
from diht.files.table import Opened, make_table, open_sheet
from diht.files.variables import variables_table, variables_vector
from diht.files.vector import make_vector
from diht.tables.agreement import agree
from diht.tables.dataset import Dataset
from diht.tables.table import Table, with_targets
from diht.tables.totals import empty_rows
from diht.tables.words import listing, quoted


def load_data(
    path: PathLike,
    b_path: PathLike | None = None,
    *,
    target: str | None = None,
    by: str | None = None,
    matrix: str | None = None,
    ignore: Sequence[str] = (),
    labels: bool = False,
    columns: int | None = None,
    weights: str | None = None,
    categorical: Sequence[str] = (),
    na: str = "fill",
    na_value: Sequence[str] = (),
) -> Dataset:
    """Read A and b from `path`, or A from `path` and b from `b_path`.

    `labels` lets b be text, and `columns` is N, for a libsvm file. The other arguments are the
    options of `diht run`. What was filled, expanded or left out is told in RecoveryWarnings.
    """
    ignore = ignore if isinstance(ignore, str) else tuple(ignore)
    request = Request(target, by, weights, matrix, labels=labels, columns=columns)
    if (ignore, categorical, na, na_value) != ((), (), "fill", ()):  # pydantic is slow to import
        from diht.settings import Reading
        from diht.settings.section import parse

        given = {"ignore": ignore, "categorical": categorical, "na": na, "na_value": na_value}
        checked = parse(Reading, given)
        request = replace(request, **{name: getattr(checked, name) for name in given})
    table = with_one_spelling(with_targets(file_table(path, b_path, request)))
    (data,), agreed = agree([table])
    _warn(agreed.notes)
    return data


def file_table(path: PathLike, b_path: PathLike | None, request: Request) -> Table:
    """The rows of a file as they stand, those without a target too."""
    contents = read_file(path)
    own = request if b_path is None else replace(request, target=None)
    if isinstance(contents, Variables):
        optional = request.only is not None and request.target is None
        table = variables_table(contents, own, with_b=b_path is None and not optional)
    else:
        opened = _open(contents, own)
        if b_path is None and request.target is None and request.only is None:
            names = opened.header.names
            choice = f": {listing(names)}" if names else ", by its number from 1"
            raise InputError(
                f"{path} is a table, and nothing says where b is. Give a second file that holds "
                f"b, or name one of the columns with --target{choice}."
            )
        with reading(path, "table"):
            table = make_table(opened, own)
    if b_path is not None:
        # Only a table can lose the rows that lack a target.
        na = request.na if table.has_cells else "refuse"
        of_b = Request(request.target, na=na, na_value=request.na_value, labels=request.labels)
        b, notes = _read_vector(b_path, of_b, container.USUAL_VECTORS)
        b = _by_rows(b, table.numbers, f"b in {b_path}", f"A in {path}")
        return replace(table, b=b, notes=(*table.notes, *notes))
    if table.b.size:
        table = replace(table, b=_by_rows(table.b, table.numbers, f"{path}: b", "A"))
    return table


def load_vector(path: PathLike) -> NDArray[Any]:
    """A signal, of shape (N,) or (N, T)."""
    x, notes = _read_vector(path, Request(na="refuse"), container.USUAL_SIGNALS)
    _warn(notes)
    return x.ravel() if 1 in x.shape else x


def load_matrix(path: PathLike) -> Any:
    """The matrix in a file of any format, dense or sparse. Every cell must hold a number."""
    contents, request = read_file(path), Request(na="refuse")
    if isinstance(contents, Variables):
        return variables_table(contents, request, with_b=False).numbers
    table = make_table(_open(contents, request), request)
    for j, text in table.text.items():
        if j or text.counts().max(initial=0) > 1:  # not the rows' names
            row, key = int((text.codes >= 0).argmax()), list(table.positions)[j]
            cell = quoted(text.spellings[text.codes[row]])
            raise InputError(f"{table.cell(row, key)}: {cell} is not a number. Correct it.")
    for key, at in table.numeric.items():
        if 0 < table.empty_cells[at] < table.rows:
            row = int(empty_rows(table, key).argmax())
            raise InputError(f"{table.cell(row, key)}: the value is missing. Fill it in.")
    (data,), agreed = agree([table])
    _warn(agreed.notes)
    return data.A


def _open(contents: Frame | dict[str, Sheet], request: Request) -> Opened:
    if not isinstance(contents, Frame):
        return open_sheet(contents, request)
    if request.matrix is not None:
        raise InputError(f"{contents.path} is one table, so --matrix has nothing to name.")
    return open_frame(contents.frame, request, str(contents.path), contents.index)


def _warn(notes: Iterable[str]) -> None:
    for note in notes:
        warnings.warn(note, RecoveryWarning, stacklevel=3)


def _read_vector(
    path: PathLike, request: Request, usual: set[str]
) -> tuple[NDArray[Any], list[str]]:
    contents = read_file(path)
    if isinstance(contents, Variables):
        name = container.choose_vector(contents, request.target, usual)
        return variables_vector(contents, name, request.labels), []
    return make_vector(_open(contents, request), request)


def _by_rows(b: NDArray[Any], A: Any, b_is: str, A_is: str) -> NDArray[Any]:
    """Give b one row for each of A's."""
    rows, width = A.shape
    if len(b) == rows:
        return b.ravel() if b.size == rows else b
    if b.shape == (1, rows):
        return b.ravel()
    if b.shape[1:] == (rows,):
        warnings.warn(
            f"{b_is} is {size_of(b)} and {A_is} has {rows:,} rows, so each row of b was read as "
            "the measurements of one signal.",
            RecoveryWarning,
            stacklevel=3,
        )
        return b.T
    count = b.size if 1 in b.shape else len(b)
    way_out = "b needs one value for each row of A."
    if count == width:
        way_out += " Is A transposed?"
    elif abs(count - rows) == 1:
        way_out += " Does one of them start with a header of numbers?"
    raise InputError(
        f"{b_is} has {count:,} rows, but {A_is} has {rows:,} ({size_of(A)}). {way_out}"
    )
