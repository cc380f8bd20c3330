"""Ordinary lines of a table, read by a library: pyarrow where it pays, and otherwise NumPy.

Each gives None for lines that it cannot read, or might misread. Our own code then reads those.
"""

from __future__ import annotations

import importlib.util
import itertools
import re
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from diht.files.numerals import GAPS

MAY_BE_COMMENT = re.compile(r"\n\s*[#%]")
ARROW_LETTERS = 8 << 20  # a shorter text is read before pyarrow is imported
ARROW_ROWS = 256  # at a time, at least, since each column of each piece has its price
MOST_LETTERS = 8 << 20  # at a time


class Parsed(NamedTuple):
    rows: int
    numbers: list[tuple[int, NDArray[Any]]]  # a first column, and a block of that and the next ones
    words: dict[int, list[str]]


def arrow_pays(letters: int, lines: int, separator: str) -> bool:
    return (
        letters >= ARROW_LETTERS
        and letters / lines * ARROW_ROWS <= 4 * MOST_LETTERS
        and separator != " "
        and importlib.util.find_spec("pyarrow") is not None
    )


def is_ordinary(text: str, separator: str) -> bool:
    """Whether there is no comment, and quotation marks enclose only whole cells of one line."""
    if ("#" in text or "%" in text) and MAY_BE_COMMENT.search("\n" + text):
        return False
    edge = re.escape(separator) + "\n" + "\t" * (separator == " ")
    quoted = rf'(?<![^{edge}])(?:"[^"\n]*+")++(?![^{edge}])'
    return '"' not in text or bool(re.fullmatch(rf'(?:[^"]*+{quoted})*+[^"]*+', text))


def by_numpy(text: str, separator: str, columns: range, numeric: Collection[int]) -> Parsed | None:
    """The `numeric` columns must have a plain number in every cell."""
    lines, runs = text.rstrip("\n").split("\n"), _runs(columns, numeric)
    if not lines[0].strip():
        return None
    fields = [(str(run[0]), float if run[0] in numeric else object, (len(run),)) for run in runs]
    try:
        delimiter = None if separator == " " else separator
        table = np.loadtxt(lines, np.dtype(fields), None, delimiter, ndmin=1, quotechar='"')
    except (ValueError, TypeError):
        return None
    parsed = Parsed(len(lines), [], {})
    for run in runs:
        if run[0] in numeric:
            parsed.numbers.append((run[0], table[str(run[0])]))
        else:
            parsed.words.update(zip(run, table[str(run[0])].T.tolist(), strict=True))
    return parsed if len(table) == len(lines) else None


def by_arrow(
    text: str, separator: str, columns: range, numeric: Collection[int], mark: str
) -> Parsed | None:
    """The `numeric` columns may have empty cells too, and either decimal mark."""
    import pyarrow
    from pyarrow import csv

    data, number, word = text.encode(), pyarrow.float64(), pyarrow.string()
    types = {str(j): number if j in numeric else word for j in columns}
    try:
        (batch,) = csv.read_csv(
            pyarrow.BufferReader(data),
            csv.ReadOptions(use_threads=False, block_size=len(data) + 1, column_names=list(types)),
            csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            csv.ConvertOptions(column_types=types, null_values=list(GAPS), decimal_point=mark),
        ).to_batches()
    except (ValueError, TypeError):
        return None
    arrays, parsed = batch.columns, Parsed(batch.num_rows, [], {})
    for run in _runs(columns, numeric):
        own = arrays[run[0] - columns.start :][: len(run)]
        if run[0] in numeric:
            parsed.numbers.append((run[0], _floats(own, parsed.rows).T))
        else:
            parsed.words.update(zip(run, (array.to_pylist() for array in own), strict=True))
    return parsed


def _floats(arrays: Sequence[Any], rows: int) -> NDArray[Any]:
    """From their buffers, since `to_numpy` imports pandas."""
    block = np.empty((len(arrays), rows))
    for column, array in zip(block, arrays, strict=True):
        filled, values = array.buffers()
        column[:] = np.frombuffer(values, float, rows)
        if array.null_count:
            bits = np.unpackbits(np.frombuffer(filled, np.uint8), count=rows, bitorder="little")
            column[bits == 0] = np.nan
    return block


def has_empty_row(parsed: Parsed) -> bool:
    empty = np.arange(parsed.rows)
    for _, block in parsed.numbers:
        empty = empty[np.isnan(block[empty, 0])]
        empty = empty[np.isnan(block[empty]).all(axis=1)]
    return any(not any(cells[i].strip() for cells in parsed.words.values()) for i in empty.tolist())


def _runs(columns: range, numeric: Collection[int]) -> list[list[int]]:
    return [list(run) for _, run in itertools.groupby(columns, numeric.__contains__)]
