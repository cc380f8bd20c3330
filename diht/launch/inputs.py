"""From what a user passes as data, to a checked Dataset. Nothing passed in is changed."""

import os
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from diht.errors import InputError, RecoveryWarning
from diht.files import Dataset, check_finite, load_data
from diht.files.arrays import as_dense, as_numbers
from diht.files.table import SURELY_COUNTS
from diht.model.rows import is_operator, row_chunks
from diht.settings import Options
from diht.settings.section import suggest
from diht.vectors import is_sparse

# Squares of squares of the data must fit in a double.
SMALLEST, LARGEST = 1e-60, 1e60


def is_blocks(data: Any, b: Any) -> bool:
    pairs = isinstance(data, Sequence) and not isinstance(data, str) and b is None
    return pairs and all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in data)


def read_input(data: Any, b: Any, options: Options, labels: bool) -> Dataset:
    if isinstance(data, str | os.PathLike):
        if not (b is None or isinstance(b, str | os.PathLike)):
            raise InputError("Where A is a file, b must be in it or in a second file.")
        named = isinstance(options.by, str)
        dataset = load_data(
            *(data, b),
            target=options.target,
            matrix=options.matrix,
            ignore=options.ignore,
            by=options.by if named else None,
            labels=labels,
        )
        groups = dataset.groups if named else _groups(options.by, len(dataset.b))
        return Dataset(dataset.A, dataset.b, dataset.names, groups)
    groups = options.by
    if _is_frame(data):
        data, b, groups = _split_frame(data, b, options)
        _check_order(data, groups, "`by`")
    elif options.target or options.ignore or isinstance(groups, str):
        raise InputError("target, ignore and a named `by` need a file or a data frame.")
    dataset = from_arrays(data, b, labels)
    return Dataset(dataset.A, dataset.b, dataset.names, _groups(groups, len(dataset.b)))


def _is_frame(data: Any) -> bool:
    return hasattr(data, "columns") and hasattr(data, "iloc")


def _counts(column: Any) -> bool:
    return len(column) >= SURELY_COUNTS and bool((np.diff(column) == 1).all())


def _check_order(frame: Any, other: Any, what: str) -> None:
    """Rows are matched by position, so labels that say otherwise must not pass in silence."""
    labelled = hasattr(other, "iloc") and not other.index.equals(frame.index)
    if labelled and set(other.index) == set(frame.index):
        raise InputError(f"A and {what} have their rows in different orders.")


def _split_frame(frame: Any, b: Any, options: Options) -> tuple[Any, Any, Any]:
    by = options.by if isinstance(options.by, str) else None
    named = [name for name in (options.target, by, *options.ignore) if name is not None]
    for name in named:
        if name not in frame.columns:
            known = [str(column) for column in frame.columns]
            hint = suggest(name, known) if len(known) <= 20 else ""
            raise InputError(f"The data frame has no column {name!r}. {hint}".strip())
    if isinstance(b, str):
        raise InputError(f"b is the text {b!r}. To name a column, use target={b!r}.")
    if options.target and b is not None:
        raise InputError("Give either b or target, not both.")
    b = frame[options.target] if options.target else b
    return frame.drop(columns=named), b, frame[by] if by else options.by


def _groups(groups: Any, rows: int) -> Any:
    if groups is None:
        return None
    groups = np.asarray(groups)
    if groups.shape != (rows,):
        raise InputError(f"`by` has the shape {groups.shape}, but there are {rows:,} rows.")
    if unknown := [row for row, group in enumerate(groups.tolist()) if _is_missing(group)]:
        raise InputError(f"`by` has a missing value at row {unknown[0] + 1}, counting from 1.")
    return groups.astype(str) if groups.dtype == object else groups


def _is_missing(value: Any) -> bool:
    return value is None or str(value) in ("nan", "<NA>", "NaT")


def as_array(given: Any, what: str, text: bool = False) -> Any:
    if is_sparse(given):
        return as_numbers(given, what)
    if np.ma.is_masked(given):
        given = given.astype(np.result_type(given.dtype, float)).filled(np.nan)
    try:
        array = np.asarray(given)
    except ValueError as error:
        raise InputError(f"{what} is not a rectangular array ({error}).") from error
    if array.dtype == object:
        cells = [np.nan if _is_missing(cell) else cell for cell in array.flat]
        if text and not any(cell is np.nan for cell in cells):
            return np.array(cells).reshape(array.shape)
        try:
            array = np.array([cell if isinstance(cell, complex) else _real(cell) for cell in cells])
        except (TypeError, ValueError) as error:
            raise InputError(f"{what} holds something other than numbers ({error}).") from error
        array = array.reshape(np.shape(given))
    return array if text and array.dtype.kind in "US" else as_numbers(array, what)


def _real(cell: Any) -> float:
    if isinstance(cell, str):
        raise TypeError(f"the text {cell!r}")
    return float(cell)


def from_arrays(A: Any, b: Any, labels: bool, where: str = "") -> Dataset:
    if b is None:
        raise InputError("b is missing. Pass A and b, or a list of (A, b) blocks.")
    names = None
    if _is_frame(A):
        for name, column in A.items():
            dtype = column.dtype
            if dtype.kind not in "biufc" and not all(isinstance(v, int | float) for v in column):
                raise InputError(f"Column {name!r} of A{where} holds {dtype}, not numbers.")
            if dtype.kind in "iuf" and _counts(column.to_numpy(float, na_value=np.nan)):
                warnings.warn(
                    f"Column {name!r} of A{where} rises by one in each row. "
                    "If it numbers the rows, leave it out.",
                    RecoveryWarning,
                    stacklevel=5,
                )
        _check_order(A, b, "b" + where)
        if not all(isinstance(name, int) for name in A.columns):
            names = tuple(map(str, A.columns))
    if not is_operator(A):
        A = as_array(A, "A" + where)
    b = as_dense(as_array(b, "b" + where, labels), "b" + where)
    if len(A.shape) != 2 or 0 in A.shape:
        raise InputError(f"A{where} has the shape {A.shape}, but it must be a matrix, not empty.")
    rows = A.shape[0]
    if b.ndim == 0 or b.shape in ((rows, 1), (1, rows)):
        b = b.ravel()
    if b.ndim > 2 or len(b) != rows or not b.size:
        raise InputError(f"A{where} has {rows:,} rows, but b has the shape {b.shape}.")
    if not is_operator(A):
        check_finite(A, "A" + where, names)
    if b.dtype.kind not in "US":
        check_finite(b, "b" + where)
    return Dataset(A, b, names, None)


def from_blocks(blocks: Sequence[Any], labels: bool) -> list[Dataset]:
    """One Dataset for each agent, with named columns put in the first block's order."""
    if not blocks:
        raise InputError("The list of (A, b) blocks is empty.")
    parts = [from_arrays(A, b, labels, f" of block {i}") for i, (A, b) in enumerate(blocks, 1)]
    first = parts[0]
    for number, part in enumerate(parts, 1):
        if part.A.shape[1] != first.A.shape[1] or part.b.shape[1:] != first.b.shape[1:]:
            raise InputError(
                f"Block {number} has A of shape {part.A.shape} and b of {part.b.shape}, but block "
                f"1 has {first.A.shape} and {first.b.shape}. Every agent needs the same columns."
            )
        if part.names and first.names and part.names != first.names:
            if sorted(part.names) != sorted(set(first.names)):
                odd = sorted(set(part.names) ^ set(first.names))[:3]
                raise InputError(f"Blocks 1 and {number} differ in their columns, such as {odd}.")
            place = {name: index for index, name in enumerate(part.names)}
            A = part.A[:, [place[name] for name in first.names]]
            parts[number - 1] = Dataset(A, part.b, first.names, None)
    return parts


def check_scale(parts: Sequence[Dataset]) -> None:
    """Refuse data so large or small that its squares are lost. A sample of A is enough."""
    for what in ("A", "b"):
        size = 0.0
        for part in parts:
            array = getattr(part, what)
            if isinstance(array, np.ndarray) or is_sparse(array):
                array = array.data if is_sparse(array) else array
                sample = array[next(row_chunks(len(array) or 1, 16 * array[:1].size))]
                if sample.dtype.kind in "fc":
                    size = max(size, float(np.abs(sample).max(initial=0)))
        if size and not SMALLEST <= size <= LARGEST:
            raise InputError(
                f"{what} has entries of size {size:.0e}, outside {SMALLEST:.0e}…{LARGEST:.0e}. "
                "Rescale it."
            )
