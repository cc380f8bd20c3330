"""The x in any file that `--out` writes, to start another run from."""

import csv
import io
import os
import zipfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from diht.errors import InputError
from diht.files import csv_cell, read_text
from diht.files.contents import Variables
from diht.files.formats import read_file
from diht.result.record import Record
from diht.result.storage import CSV_HEADINGS, CSV_INTERCEPT, load_result
from diht.vectors import Array


class Entries(NamedTuple):
    n: int | None  # a CSV does not say
    support: Array
    names: list[str] | None
    values: Array  # a column for each target
    intercepts: Array


def entries_of(result: Record) -> Entries:
    intercepts = np.atleast_1d(result.intercept)
    values = result.values.reshape(result.k, intercepts.size)
    return Entries(result.n, result.support, result.names, values, intercepts)


def read_entries(path: str | os.PathLike[str], n: int) -> Entries | None:
    """None where the file is no saved result, and may be a plain vector of `n` entries."""
    file = Path(path).expanduser()
    if not file.is_file():
        return None
    with file.open("rb") as stream:
        head = stream.read(64).removeprefix(b"\xef\xbb\xbf")
    if head.lstrip().startswith(b"{") or _holds_result(file):
        return entries_of(load_result(Record, file))
    if head.startswith(",".join([*CSV_HEADINGS, "value"]).encode()):
        return _from_csv(file)
    if head.startswith((b"MATLAB", b"\x93NUMPY")):
        return _from_arrays(file, n)
    return None


def _holds_result(file: Path) -> bool:
    try:
        with zipfile.ZipFile(file) as archive:
            return {"result.npy", "support.npy"} <= set(archive.namelist())
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return False


def _from_arrays(file: Path, n: int) -> Entries | None:
    found = read_file(file)
    arrays = found.arrays if isinstance(found, Variables) else {}
    if {"x", "signal", "intercept"} <= arrays.keys():
        x, intercepts = np.asarray(arrays["x"]), np.ravel(arrays["intercept"])
    elif len(arrays) == 1:
        x = np.asarray(*arrays.values())
        intercepts = np.zeros(x.shape[1:])
    else:
        return None
    if x.shape != (n, intercepts.size) or {x.dtype.kind, intercepts.dtype.kind} - set("fc"):
        return None
    return Entries(n, np.arange(n), None, x, intercepts)


def _from_csv(file: Path) -> Entries:
    reader = csv.reader(io.StringIO(read_text(file), newline=""))
    entries: dict[int, tuple[str, list[complex]]] = {}
    try:
        width = len(next(reader)) - len(CSV_HEADINGS)
        intercepts = [0j] * width
        for index, name, *cells in (row for row in reader if "".join(row).strip()):
            if len(cells) != width:
                raise ValueError(f"it has {len(cells)} values, not {width}")
            if (index, name) == ("", CSV_INTERCEPT):
                intercepts = [_number(cell) for cell in cells]
                continue
            if (place := int(np.intp(index))) in entries:
                raise ValueError(f"the index {place} stands twice")
            escaped = name[1:] != name == csv_cell(name[1:])
            entries[place] = name[escaped:], [_number(cell) for cell in cells]
    except (ValueError, OverflowError, csv.Error) as error:
        raise InputError(
            f"{file}, line {reader.line_num}: this is not a row as --out writes it ({error})."
        ) from error
    numbers = np.array([*(values for _, values in entries.values()), intercepts])
    numbers = numbers if numbers.imag.any() else numbers.real
    names = [name for name, _ in entries.values()]
    support = np.array(list(entries), np.intp)
    return Entries(None, support, names if all(names) else None, numbers[:-1], numbers[-1])


def _number(cell: str) -> complex:
    """`complex` alone would take a spreadsheet's (0.5), which is negative, for 0.5."""
    return complex(cell) if "j" in cell else float(cell)
