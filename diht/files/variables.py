"""From a file's named arrays to a checked A and b."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diht.errors import InputError
from diht.files import container, limits
from diht.files.arrays import as_dense, as_numbers, check_finite
from diht.files.contents import Unloaded, Variables
from diht.files.memory import weights_of
from diht.files.request import Request
from diht.files.shard import unpack_shard
from diht.tables.table import Table
from diht.tables.words import find_name, matches, quoted


def variables_table(found: Variables, request: Request, with_b: bool) -> Table:
    request.refuse_for_arrays(found.path)
    by = request.by and container.named(found, request.by, "--by")
    weights = request.weights and container.named(found, request.weights, "--weights")
    matrix, b = request.matrix, np.empty(0)
    if with_b:
        matrix, target = container.choose_pair(found, matrix, request.target, by, weights)
        b = variables_vector(found, target, request.labels)
    A, names = _matrix(found, container.choose_matrix(found, matrix), request)
    table = Table(str(found.path), A, b, names, has_labels=request.labels, na=request.na)
    table = replace(table, guessed_zero=found.guessed_zero)
    if found.shard:
        if request.ignore and found.shard.keys() != {"weights"}:
            raise InputError(f"{found.path} is a shard. Give --ignore to diht split instead.")
        table = unpack_shard(table, found.shard)
    if by:
        table = replace(table, groups=_sites(found, by, table.rows))
    if weights:
        given = weights_of(found.arrays[weights], table.rows, _title(found, weights))
        table = replace(table, weights=given)
    return table


def _title(found: Variables, name: str) -> str:
    return str(found.path) if name == found.path.name else f"{found.path}: {quoted(name)}"


def _matrix(found: Variables, name: str, request: Request) -> tuple[Any, tuple[str, ...] | None]:
    ignore, columns = request.ignore, request.columns
    what, A = _title(found, name), found.arrays[name]
    if A.ndim != 2 or 0 in A.shape:
        raise InputError(
            f"{what} has the shape {A.shape}, but a matrix with rows and columns is needed."
        )
    A = as_numbers(np.asarray(A) if isinstance(A, Unloaded) else A, what)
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
    return A, names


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


def variables_vector(found: Variables, name: str, labels: bool) -> NDArray[Any]:
    what = _title(found, name)
    array = np.atleast_1d(as_dense(found.arrays[name], what))
    if array.ndim > 2 or array.size == 0:
        raise InputError(f"{what} has the shape {array.shape}, but a vector is needed.")
    if labels and array.dtype.kind in "US":
        return _as_text(array)
    check_finite(array := as_numbers(array, what), what)
    return np.asarray(array)
