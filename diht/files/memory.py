"""Arrays, operators and data frames that a program passes. Nothing passed in is changed."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diht.errors import InputError, RecoveryWarning
from diht.files.arrays import as_dense, as_numbers, check_finite
from diht.files.frames import frame_table, is_frame, is_series, is_value_missing
from diht.files.operators import checked_operator
from diht.files.request import Request
from diht.tables.table import Table
from diht.vectors import is_sparse


def memory_table(A: Any, b: Any, request: Request, where: str = "") -> Table:
    """`where` tells this A from others, as in " of block 2". To predict, b may be left out."""
    if isinstance(b, str):
        raise InputError(f"b is the text {b!r}. To name a column, use target={b!r}.")
    if request.target and b is not None:
        raise InputError("Give either b or target, not both.")
    if request.matrix is not None:
        raise InputError("matrix names a variable or a sheet of a file, but A is not a file.")
    table = (frame_table if is_frame(A) else _array_table)(A, request, "A" + where)
    if b is not None:
        check_order(A, b, "b" + where)
        table = replace(table, b=_target(b, table, "b" + where))
    elif not request.target and request.only is None:
        raise InputError("b is missing. Pass A and b, or a list of (A, b) blocks.")
    return checked_operator(table) if hasattr(table.numbers, "matvec") else table


def _array_table(A: Any, request: Request, place: str) -> Table:
    if request.target or request.ignore or request.by or request.weights:
        raise InputError(
            "target, ignore, and a `by` or `weights` that is a name need a file or a data frame."
        )
    request.refuse_for_arrays(place)
    if not hasattr(A, "matvec"):
        A = as_array(A, place)
    if len(A.shape) != 2 or 0 in A.shape:
        raise InputError(f"{place} has the shape {A.shape}, but it must be a matrix, not empty.")
    if not hasattr(A, "matvec"):
        check_finite(A, place)
    return Table(place, A, np.empty(0), has_labels=request.labels, na=request.na)


def _target(given: Any, table: Table, what: str) -> NDArray[Any]:
    b = as_dense(as_array(given, what, table.has_labels), what)
    rows = table.rows
    if b.ndim == 0 or b.shape in ((rows, 1), (1, rows)):
        b = b.ravel()
    if b.ndim > 2 or len(b) != rows or not b.size:
        raise InputError(f"{table.place} has {rows:,} rows, but b has the shape {b.shape}.")
    may_lack = table.has_cells and table.na != "refuse" and (is_frame(given) or is_series(given))
    if b.dtype.kind != "U":
        check_finite(np.where(np.isnan(b), 0, b) if may_lack else b, what)
    elif not may_lack:
        check_finite(np.where(b == "", np.nan, 0), what)
    return b


def check_order(frame: Any, other: Any, what: str) -> None:
    """Rows are matched by position, so labels that say otherwise must not pass in silence."""
    if not (hasattr(frame, "iloc") and hasattr(other, "iloc")) or other.index.equals(frame.index):
        return
    if set(other.index) == set(frame.index):
        raise InputError(
            f"A and {what} have their rows in different orders. Align them by their index."
        )
    if (
        len(other) == len(frame)
        and other.index.nlevels == 1
        and other.index.isin(frame.index).any()
    ):
        warnings.warn(
            f"A and {what} have different indices, and their rows were paired by position. "
            "If the index says which row is which, align them by it.",
            RecoveryWarning,
            stacklevel=2,
        )


def as_array(given: Any, what: str, text: bool = False) -> Any:
    """Numbers, with NaN where one is missing or masked. With `text`, words too, with ""."""
    if is_sparse(given):
        return as_numbers(given, what)
    if np.ma.is_masked(given):
        given = np.where(given.mask, None, given.data.astype(object))
    try:
        array = np.asarray(given)
    except ValueError as error:
        raise InputError(f"{what} is not a rectangular array ({error}).") from error
    if array.dtype == object:
        array = _from_objects(array, what, text)
    if text and array.dtype.kind in "UST":
        words = np.char.decode(array, errors="replace") if array.dtype.kind == "S" else array
        return np.char.strip(np.array(words.tolist(), str))
    return as_numbers(array, what)


def _from_objects(array: NDArray[Any], what: str, text: bool) -> NDArray[Any]:
    cells = [None if is_value_missing(cell) else cell for cell in array.flat]
    if text and any(isinstance(cell, str | bytes) for cell in cells):
        return np.array(["" if cell is None else cell for cell in cells]).reshape(array.shape)
    try:
        return np.array([_number(cell) for cell in cells]).reshape(array.shape)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} holds something other than numbers ({error}).") from error


def _number(cell: Any) -> float | complex:
    if isinstance(cell, str):
        raise TypeError(f"the text {cell!r}")
    return np.nan if cell is None else cell if isinstance(cell, complex) else float(cell)


def sites_of(given: Any, rows: int) -> NDArray[Any]:
    """An array that gives each row's site."""
    sites = np.asarray(given)
    if sites.shape != (rows,):
        raise InputError(f"`by` has the shape {sites.shape}, but there are {rows:,} rows.")
    unknown = np.ma.getmaskarray(given) if np.ma.is_masked(given) else np.zeros(rows, bool)
    if sites.dtype.kind in "OfmM":
        unknown = unknown | [is_value_missing(site) for site in sites.tolist()]
    if unknown.any():
        raise InputError(
            f"`by` has a missing value at row {unknown.argmax() + 1}, counting from 1."
        )
    return sites.astype(str) if sites.dtype.kind in "OS" else sites


def weights_of(given: Any, rows: int, what: str = "weights") -> NDArray[Any]:
    weights = as_dense(as_array(given, what), what)
    weights = weights.ravel() if weights.shape in ((rows, 1), (1, rows)) else weights
    if weights.shape != (rows,):
        raise InputError(f"{what} has the shape {weights.shape}, but there are {rows:,} rows.")
    check_finite(weights, what)
    if (wrong := (weights.real < 0) | (weights.imag != 0)).any():
        raise InputError(
            f"{what} has {weights[wrong][0]:g} at row {wrong.argmax() + 1}, counting from 1, "
            "but a weight must not be negative."
        )
    return np.array(weights.real, float)
