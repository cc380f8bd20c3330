"""A table's cells, gathered block by block: numbers in one matrix, and text as codes."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diht.files.numerals import is_missing, parse, parse_plain
from diht.files.request import Header
from diht.tables.description import MOST_SPELLINGS
from diht.tables.table import BLANK_WORDS, Kind, row_blocks

MOST_RECORDED = 2 * MOST_SPELLINGS  # a column with more is no category, and is read no further
FEW_DISTINCT = 16


@dataclass
class Words:
    """The spellings in a column that holds more than plain numbers."""

    codes: NDArray[Any]  # -1 in the blocks that were not recorded
    index: dict[str, int] = field(default_factory=dict)  # each spelling's code
    values: list[Any] = field(default_factory=list)  # each spelling's number, or NaN
    overflowed: bool = False


class Cells:
    """Column j of the table is column `at[j]` of `numbers`, with NaN where there is no number.

    A block's spellings are recorded only if it has a word among them, or no number at all. So a
    column that proves to be text after blocks of bare numbers is `partial`: read it again, and
    have it `spelled` throughout.
    """

    def __init__(
        self,
        header: Header,
        used: Sequence[int],
        spelled: Collection[int],
        rows: int,
        mark: str = ".",
        unit: str = "row",
        order: Any = "C",
    ) -> None:
        self.header, self.spelled, self.mark, self.unit = header, spelled, mark, unit
        self.at = {j: at for at, j in enumerate(used)}
        # Memory is taken only as rows are written, so `rows` may be an upper bound.
        self.numbers: NDArray[Any] = np.empty((rows, len(used)), order=order)
        self.lines = np.empty(rows, np.int32)
        self.words: dict[int, Words] = {}
        self.partial: set[int] = set()
        self.complex: set[int] = set()
        self.typed: dict[int, Kind] = {}  # what a frame's types say
        self.missing: dict[int, set[str]] = {}  # the user's own words for an empty cell
        self.single = False  # the numbers came in single precision
        self._blanks: dict[str, str] = {"": "nan"}

    def put_numbers(self, j: int, start: int, values: NDArray[Any]) -> None:
        if values.dtype.kind == "c":
            self.complex.add(j)
            self.numbers = self.numbers.astype(complex, copy=False)
        self.numbers[start : start + len(values), self.at[j]] = values

    def put_text(self, j: int, start: int, cells: Sequence[str]) -> bool:
        """Returns whether these cells are all numbers as a library reads them."""
        if j not in self.spelled:
            if j in self.words and self.words[j].overflowed:
                return False
            plain = values = parse_plain(cells, self.mark)
            if values is None:
                values = parse_plain(list(map(self._blanks.get, cells, cells)), self.mark)
            if values is not None:
                self.put_numbers(j, start, values)
                if not np.isnan(values).all():
                    self.partial.add(j)
                return plain is not None and self.mark == "."
        self._put_words(j, start, cells)
        return False

    def _put_words(self, j: int, start: int, cells: Sequence[str]) -> None:
        distinct = {cell: code for code, cell in enumerate(dict.fromkeys(cells))}
        which = np.fromiter(map(distinct.__getitem__, cells), np.int32, len(cells))
        spellings = [cell.strip() for cell in distinct]
        known, held = (self.words[j].index, self.words[j].values) if j in self.words else ({}, [])
        parsed = [held[known[one]] if one in known else parse(one, self.mark) for one in spellings]
        values = [np.nan if value is None else value for value in parsed]
        self.put_numbers(j, start, np.array(values)[which])
        others = [one for one, value in zip(spellings, values, strict=True) if value != value]
        own = self.missing.get(j, ())
        if j not in self.spelled and len(others) < len(spellings) and len(others) < FEW_DISTINCT:  # noqa: SIM102
            if all(is_missing(one) or one.casefold() in own for one in others):
                gaps = (one for one in others if is_missing(one) and one.lower() not in BLANK_WORDS)
                self._blanks |= dict.fromkeys(gaps, "nan")
                self.partial.add(j)
                return
        if j not in self.words:
            self.words[j] = Words(np.full(len(self.lines), -1, np.int32))
        words = self.words[j]
        for spelling, value in zip(spellings, values, strict=True):
            if words.index.setdefault(spelling, len(words.index)) == len(words.values):
                words.values.append(value)
        codes = np.array([words.index[spelling] for spelling in spellings], np.int32)
        words.codes[start : start + len(cells)] = codes[which]
        words.overflowed = j not in self.spelled and len(words.index) > MOST_RECORDED

    def close(self, rows: int) -> None:
        self.numbers, self.lines = self.numbers[:rows], self.lines[:rows]
        for words in self.words.values():
            words.codes = words.codes[:rows]

    def column(self, j: int) -> NDArray[Any]:
        values = self.numbers[:, self.at[j]]
        return values if j in self.complex else values.real

    def line(self, row: int) -> str:
        line = self.lines[row]
        of_data = "" if line == row + 1 else f" (data row {row + 1})"
        return f"{self.header.place}, {self.unit} {line}{of_data}"

    def place(self, row: int, j: int) -> str:
        return f"{self.line(row)}, {self.header.title(j)}"

    def release(self, columns: Sequence[int]) -> NDArray[Any]:
        """The matrix of these columns, made in the memory of `numbers`, which is then void."""
        matrix, keep = self.numbers, [self.at[j] for j in columns]
        if matrix.dtype.kind == "c" and self.complex.isdisjoint(columns):
            return matrix.real[:, keep]
        if keep != sorted(set(keep)):
            return matrix[:, keep]
        if not matrix.flags.c_contiguous:
            for new, old in enumerate(keep):
                matrix[:, new] = matrix[:, old]
            return matrix[:, : len(keep)]
        narrow = matrix.reshape(-1)[: len(matrix) * len(keep)].reshape(len(matrix), len(keep))
        for rows in row_blocks(matrix) if len(keep) < matrix.shape[1] else ():
            narrow[rows] = matrix[rows].take(keep, axis=1)  # never ahead of what has been read
        return narrow
