"""Data frames of pandas, polars, pyarrow and whatever else narwhals knows."""

from __future__ import annotations

import functools
import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from diht.errors import InputError
from diht.files.cells import Cells
from diht.files.marks import Sample, find_mark
from diht.files.request import Header, Request, Roles
from diht.files.table import Opened, Reader, make_table
from diht.tables.table import Kind, Table

BLOCK_ROWS = 1 << 16  # of Python objects at a time
MARK_ROWS = 1000  # in which text shows its decimal mark
PANDAS_INDEX = re.compile(r"__index_level_\d+__")
NOTHING = ("None", "nan", "NaN", "<NA>", "NaT")  # how the libraries print a missing value


def is_frame(data: Any) -> bool:
    """Whether `data` is a data frame, or a table of pyarrow."""
    kind = type(data)  # some frames compute, or warn, when asked for their columns
    return hasattr(kind, "columns") and not hasattr(kind, "__dask_graph__")


def is_series(data: Any) -> bool:
    """Whether `data` is one column of a data frame."""
    return any(hasattr(type(data), name) for name in ("to_frame", "to_pylist"))


def is_value_missing(value: Any) -> bool:
    return not isinstance(value, str) and str(value) in NOTHING


def frame_table(frame: Any, request: Request, place: str) -> Table:
    """A program's frame, which is not changed."""
    fit, counted = request.only, list(range(len(frame.columns))) if _is_numbered(frame) else None
    if fit and fit.sources and not fit.named and counted and sorted(frame.columns) == counted:
        frame = frame[counted]
    table = make_table(open_frame(frame, request, place), request)
    is_default = counted and list(frame.columns) == counted and not (fit and fit.names)
    return replace(table, names=None, numbered=table.names) if is_default else table


def in_order_of(first: Any, frame: Any) -> Any:
    """`frame` with its columns in the order of `first`, if both are frames with the same ones."""
    if not (is_frame(first) and is_frame(frame)):
        return frame
    wanted, own = (list(getattr(one, "column_names", one.columns)) for one in (first, frame))
    if own == wanted or set(own) != set(wanted):
        return frame
    return frame[wanted] if hasattr(frame, "iloc") else frame.select(wanted)


def _is_numbered(frame: Any) -> bool:
    return hasattr(frame, "iloc") and all(
        isinstance(one, int | np.integer) for one in frame.columns
    )


def open_frame(
    frame: Any, request: Request, place: str, index: Sequence[str] | None = None
) -> Opened:
    """A file has an `index`: the columns in which pandas kept one."""
    import narwhals

    unnamed_index = [name for name in index or () if PANDAS_INDEX.fullmatch(name)]
    try:
        labels, columns = _open(narwhals, frame.drop_columns(unnamed_index) if index else frame)
    except (TypeError, ValueError) as error:
        raise InputError(f"{place} cannot be read as a data frame ({error}).") from error
    if 0 in columns.shape:
        raise InputError(f"{place} has the shape {columns.shape}, but it needs rows and columns.")
    names = [str(label) for label in labels]
    fit = request.only and request.only.names
    counted = _is_numbered(frame) and labels == list(range(len(labels)))
    unnamed = fit and counted and set(names).isdisjoint(fit)
    header = Header(place, len(labels), None if unnamed else names, by_position=False)

    def reader(roles: Roles) -> Reader:
        mark = find_mark([_texts(narwhals, columns, roles)], header, "row", semicolons=False)
        own = [
            j for j in roles.features if names[j] in (index or ()) and j not in roles.categorical
        ]
        return functools.partial(_read, narwhals, columns, header, roles, mark, own)

    return Opened(header, reader, from_frame=index is None)


def _texts(narwhals: Any, frame: Any, roles: Roles) -> Sample:
    """The first cells of the columns that may hold numbers as text."""
    head, names, types = frame.head(MARK_ROWS), frame.columns, frame.schema.dtypes()
    return range(1, MARK_ROWS + 1), {
        j: [_spell(one).strip() for one in head.get_column(names[j]).to_list()]
        for j in roles.used
        if types[j] in (narwhals.String, narwhals.Object)
        and j not in roles.categorical
        and j not in roles.site
    }


def _open(narwhals: Any, frame: Any) -> tuple[list[Any], Any]:
    """The columns' labels, and the frame under names that narwhals takes: distinct text."""
    if hasattr(frame, "set_axis"):
        labels = list(frame.columns)
        frame = frame.set_axis([str(j) for j in range(len(labels))], axis="columns")
        return labels, narwhals.from_native(frame, eager_only=True)
    if hasattr(frame, "rename_columns"):
        import pyarrow

        labels = list(frame.column_names)
        frame = pyarrow.table(frame).rename_columns([str(j) for j in range(len(labels))])
        return labels, narwhals.from_native(frame, eager_only=True)
    columns = narwhals.from_native(frame)
    columns = columns.collect() if hasattr(columns, "collect") else columns
    return list(columns.columns), columns


def _read(
    narwhals: Any,
    frame: Any,
    header: Header,
    roles: Roles,
    mark: str,
    index: list[int],
    spelled: Collection[int],
) -> Cells:
    names, types, rows = frame.columns, frame.schema.dtypes(), len(frame)
    coded = {j for j in roles.features if types[j] in (narwhals.Categorical, narwhals.Enum)}
    cells = Cells(header, roles.used, {*spelled, *coded}, rows, mark, order="F")
    numeric = [types[j] for j in roles.features if j not in coded]
    cells.single = bool(numeric) and all(kind == narwhals.Float32 for kind in numeric)
    cells.lines[:] = np.arange(1, rows + 1)
    cells.typed = dict.fromkeys(coded, Kind.CODES) | dict.fromkeys(index, Kind.ROW_NAMES)
    if roles.codes:
        cells.missing = {j: {code.casefold() for code in roles.codes_of(j)} for j in roles.used}
    doubles = [j for j in roles.used if types[j] == narwhals.Float64 and j not in cells.spelled]
    if doubles:  # at once, since a wide frame is slow by the column
        block = frame[[names[j] for j in doubles]].to_numpy()
        doubles = doubles if block.dtype == float else []
        for at, j in enumerate(doubles):
            cells.put_numbers(j, 0, block[:, at])
    for j in sorted({*roles.used}.difference(doubles)):
        series, kind = frame.get_column(names[j]), types[j]
        if j in cells.spelled:
            _put_objects(cells, j, series)
        elif kind.is_temporal() and j in roles.features:
            cells.typed[j] = Kind.DATES
            cells.put_numbers(j, 0, np.full(rows, np.nan))
        elif kind.is_numeric() or kind == narwhals.Boolean:
            cells.put_numbers(j, 0, np.asarray(series.cast(narwhals.Float64).to_numpy(), float))
        elif kind == narwhals.Unknown and (values := series.to_numpy()).dtype.kind in "fc":
            cells.put_numbers(j, 0, values)
        else:
            _put_objects(cells, j, series)
    return cells


def _put_objects(cells: Cells, j: int, series: Any) -> None:
    for start in range(0, len(series), BLOCK_ROWS):
        values = series[start : start + BLOCK_ROWS].to_list()
        cells.put_text(j, start, [one if type(one) is str else _spell(one) for one in values])


def _spell(value: Any) -> str:
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return "" if text in NOTHING else text
