"""From one or two files of any format to a checked A and b."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diht.errors import InputError, RecoveryWarning
from diht.files import container, limits
from diht.files.arrays import as_dense, as_numbers, check_finite, size_of
from diht.files.contents import Dataset, Variables, find_name, listing, matches, quoted
from diht.files.formats import read_file
from diht.files.source import PathLike
from diht.files.table import open_table, table_data, table_vector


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
) -> Dataset:
    """Read A and b from `path`, or A from `path` and b from `b_path`.

    `target` names b's column or variable, `matrix` A's variable or sheet, and `by` the sites'.
    `ignore` drops columns. `labels` lets b be text. `columns` is N, for a libsvm file.
    """
    ignore = [ignore] if isinstance(ignore, str) else ignore
    own_target = target if b_path is None else None
    contents = read_file(path)
    if isinstance(contents, Variables):
        by = by and container.named(contents, by, "--by")
        if b_path is None:
            matrix, own_target = container.choose_pair(contents, matrix, target, by)
        data = _from_variables(contents, matrix, by, ignore, columns)
        if own_target is not None:
            data = replace(data, b=_vector(contents, own_target, labels))
    else:
        wanted = [name for name in (own_target, by, *ignore) if name is not None]
        table = open_table(contents, matrix, wanted)
        if b_path is None and target is None:
            choice = f": {listing(table.header)}" if table.header else ", by its number from 1"
            raise InputError(
                f"{path} is a table, and nothing says where b is. Give a second file that holds "
                f"b, or name one of the columns with --target{choice}."
            )
        data = table_data(table, own_target, by, ignore, labels)
    if b_path is not None:
        data = replace(data, b=_read_vector(b_path, target, container.USUAL_VECTORS, labels))
    b_is, A_is = (f"b in {b_path}", f"A in {path}") if b_path else (f"{path}: b", "A")
    b = _by_rows(data.b, data.A, b_is, A_is)
    check_finite(b, b_is)
    return replace(data, b=b)


def load_vector(path: PathLike) -> NDArray[Any]:
    """A signal, of shape (N,) or (N, T)."""
    x = _read_vector(path, None, container.USUAL_SIGNALS, labels=False)
    x = x.ravel() if 1 in x.shape else x
    check_finite(x, str(path))
    return x


def load_matrix(path: PathLike) -> Any:
    """The matrix in a file of any format, dense or sparse."""
    contents = read_file(path)
    if isinstance(contents, Variables):
        return _from_variables(contents, None, None, (), None).A
    return table_data(open_table(contents, None, ()), None, None, (), labels=False).A


def _title(found: Variables, name: str) -> str:
    return str(found.path) if name == found.path.name else f"{found.path}: {quoted(name)}"


def _from_variables(
    found: Variables, matrix: str | None, by: str | None, ignore: Sequence[str], columns: int | None
) -> Dataset:
    """All but b."""
    name = container.choose_matrix(found, matrix)
    what, A = _title(found, name), found.arrays[name]
    if A.ndim != 2 or 0 in A.shape:
        raise InputError(
            f"{what} has the shape {A.shape}, but a matrix with rows and columns is needed."
        )
    A = as_numbers(A, what)
    if found.open_ended and columns is not None:
        if A.shape[1] > columns:
            raise InputError(
                f"{found.path} has {A.shape[1]:,} columns, but {columns:,} are expected."
            )
        A.resize((A.shape[0], columns))
    names = _names(found, A.shape[1])
    if ignore:
        dropped = {_column(found, names, A.shape[1], column) for column in ignore}
        kept = np.delete(np.arange(A.shape[1]), list(dropped))
        if not kept.size:
            raise InputError(f"--ignore leaves {found.path} without columns. Keep at least one.")
        if isinstance(A, np.memmap):
            limits.check_bytes(f"With --ignore, {what}", A.nbytes, limits.ARRAY_BYTES)
        A, names = A[:, kept], names and tuple(names[j] for j in kept)
    check_finite(A, what, names)
    sites = _sites(found, by, A.shape[0]) if by else None
    return Dataset(A, np.empty(0), names, sites, found.guessed_zero)


def _names(found: Variables, width: int) -> tuple[str, ...] | None:
    names = found.arrays.get(container.NAMES)
    if names is None or names.dtype.kind not in "US":
        return None
    if names.size != width:
        raise InputError(
            f'{found.path}: "names" has {names.size:,} entries, but A has {width:,} columns. '
            "Give each column one name."
        )
    return tuple(_as_text(names).ravel().tolist())


def _column(found: Variables, names: tuple[str, ...] | None, width: int, name: str) -> int:
    if name.isdecimal() and 1 <= int(name) <= width and not matches(name, names or ()):
        return int(name) - 1
    if names is None:
        raise InputError(
            f"{found.path} has no column names, so --ignore takes a number from 1 to {width}."
        )
    return find_name(name, names, found.path, "column", "--ignore")


def _sites(found: Variables, by: str, rows: int) -> NDArray[Any]:
    what = _title(found, by)
    sites = as_dense(found.arrays[by], what).ravel()
    if len(sites) != rows:
        raise InputError(f"{what} has {len(sites):,} sites, but A has {rows:,} rows (--by).")
    check_finite(sites, what)
    return _as_text(sites) if sites.dtype.kind == "S" else sites


def _as_text(array: NDArray[Any]) -> NDArray[Any]:
    return np.char.decode(array, "utf-8", "replace") if array.dtype.kind == "S" else array


def _read_vector(path: PathLike, target: str | None, usual: set[str], labels: bool) -> NDArray[Any]:
    contents = read_file(path)
    if isinstance(contents, Variables):
        return _vector(contents, container.choose_vector(contents, target, usual), labels)
    return table_vector(open_table(contents, None, [target] if target else []), target, labels)


def _vector(found: Variables, name: str, labels: bool) -> NDArray[Any]:
    what = _title(found, name)
    array = np.atleast_1d(as_dense(found.arrays[name], what))
    if array.ndim > 2 or array.size == 0:
        raise InputError(f"{what} has the shape {array.shape}, but a vector is needed.")
    if labels and array.dtype.kind in "US":
        return _as_text(array)
    return np.asarray(as_numbers(array, what))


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
