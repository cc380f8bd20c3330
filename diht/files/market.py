"""Matrix Market files, sparse or dense.

SciPy's reader cuts a number short at a D or a comma without a word, so NumPy's strict one is used.
"""

from __future__ import annotations

import io
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diht.errors import InputError
from diht.files import limits
from diht.files.contents import Variables
from diht.files.numerals import parse
from diht.files.source import Source
from diht.files.text import text_of
from diht.tables.words import quoted

BANNER = re.compile(r"\s*%%MatrixMarket +matrix +(coordinate|array) +(\S+) +(\S+)", re.IGNORECASE)
SIZE_LINE = re.compile(r"^[ \t]*[^%\s].*", re.MULTILINE)
VALUES = {"pattern": 0, "real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "complex": 2}
MIRRORS = {"symmetric": np.positive, "skew-symmetric": np.negative, "hermitian": np.conj}
AS_PYTHON = str.maketrans({"D": "e", "d": "e", "−": "-"})
DECIMAL_COMMA = re.compile(r"(?<=\d),(?!\d{3}\b)\d|\b0,\d")  # which cannot group thousands


def read_market(source: Source) -> Variables:
    text = text_of(source, limits.TEXT_BYTES)
    banner = BANNER.match(text.partition("\n")[0].expandtabs()) or BANNER.match(text)
    layout, field, symmetry = map(str.lower, banner.groups() if banner else ("", "", ""))
    known = field in VALUES and symmetry in ("general", *MIRRORS)
    if not known or (layout, field) == ("array", "pattern"):
        raise ValueError("its first line is not like %%MatrixMarket matrix array real general")
    sizes, sparse = SIZE_LINE.search(text), layout == "coordinate"
    words = sizes[0].split() if sizes else []
    if not sizes or len(words) != 2 + sparse or not all(map(str.isdecimal, words)):
        raise ValueError("the line that gives its size is missing or wrong")
    rows, columns, *stated = map(int, words)
    limits.check_sides(source.path, (rows, columns))
    if symmetry != "general" and rows != columns:
        raise ValueError(f"it is {symmetry}, but not square")
    side = rows - (symmetry == "skew-symmetric")
    count = (
        stated[0] if sparse else rows * columns if symmetry == "general" else side * (side + 1) // 2
    )
    if count > len(text):
        raise ValueError(f"it is too small for its {count:,} entries")
    cells = _cells(source, text, sizes.end(), 2 * sparse + VALUES[field])
    if len(cells) != count:
        raise ValueError(f"it has {len(cells):,} entries, but says that it has {count:,}")
    values = np.ones(count) if field == "pattern" else cells[:, 2 * sparse]
    values = values + 1j * cells[:, -1] if field == "complex" else values
    shape = rows, columns
    A = (
        _sparse(cells[:, :2], values, shape, symmetry)
        if sparse
        else _dense(values, shape, symmetry)
    )
    return Variables(source.path, {source.path.name: A})


def _cells(source: Source, text: str, start: int, width: int) -> NDArray[Any]:
    body = text[start:].translate(AS_PYTHON)
    if not SIZE_LINE.search(body):
        return np.empty((0, width))
    if "." not in body and DECIMAL_COMMA.search(body):
        body = body.replace(",", ".")
    try:
        cells = np.loadtxt(io.BytesIO(body.encode()), comments="%", ndmin=2, encoding="utf-8")
    except ValueError:
        cells = np.empty((0, 0))
    if cells.shape[1] == width:
        return cells
    for number, line in enumerate(io.StringIO(body), text.count("\n", 0, start) + 1):
        words = line.partition("%")[0].split()
        if words and (len(words) != width or any("," in w or parse(w) is None for w in words)):
            raise InputError(
                f"{source.path}, line {number}: {quoted(line.strip())} is not {width} plain "
                f"number{'s' * (width > 1)}. Correct it."
            )
    raise ValueError("one of its entries is not a plain number")


def _dense(values: NDArray[Any], shape: tuple[int, int], symmetry: str) -> NDArray[Any]:
    if symmetry == "general":
        return np.ascontiguousarray(values.reshape(shape, order="F"))
    A = np.zeros(shape, values.dtype)
    column, row = np.triu_indices(shape[0], int(symmetry == "skew-symmetric"))
    A[column, row] = MIRRORS[symmetry](values)
    A[row, column] = values
    return A


def _sparse(
    places: NDArray[Any], values: NDArray[Any], shape: tuple[int, int], symmetry: str
) -> Any:
    from scipy.sparse import coo_array

    if not ((places >= 1) & (places <= shape) & (places == places.round())).all():
        raise ValueError("an entry lies outside its rows and columns, which count from 1")
    row, column = places.T.astype(np.int64) - 1
    if symmetry != "general":
        off = row != column
        values = np.append(values, MIRRORS[symmetry](values[off]))
        row, column = np.append(row, column[off]), np.append(column, row[off])
    return coo_array((values, (row, column)), shape=shape)
