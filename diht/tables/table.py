"""A site's rows as they were read: numbers with gaps, and text that is not yet encoded."""

from __future__ import annotations

import functools
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diht.errors import InputError
from diht.tables.words import column_keys, quoted

BLOCK_CELLS = 1 << 18  # in a temporary
# Among numbers these mark an empty cell. In a category they may be levels.
BLANK_WORDS = frozenset({"none", "-", "–", "--", "—"})


class Kind(StrEnum):
    """What a column holds, as one site sees it."""

    NUMBERS = "numbers"
    EMPTY = "empty"
    BLANK = "blank"  # only BLANK_WORDS
    LEVELS = "levels"  # text that repeats
    CODES = "codes"  # a category because the user, or a data frame's type, says so
    UNSURE = "unsure"  # too little text to tell a category from remarks
    TEXT = "free text"
    MANY = "too many levels"
    DATES = "dates"
    SITE = "the site's name"
    INDEX = "index"  # unnamed and first, as R and pandas write it
    ROW_NAMES = "row names"
    ROW_NUMBERS = "row numbers"
    ABSENT = "absent"


@dataclass(frozen=True)
class Text:
    """Row i holds `spellings[codes[i]]`, or is empty where the code is -1."""

    codes: NDArray[Any]
    spellings: tuple[str, ...]
    declared: bool = False  # it is a category, however rarely its values repeat

    def counts(self, weights: NDArray[Any] | None = None) -> NDArray[Any]:
        """The rows, or the weight, of each spelling."""
        return np.bincount(self.codes + 1, weights, len(self.spellings) + 1)[1:]

    def cells(self) -> NDArray[Any]:
        return np.array([*self.spellings, ""], dtype=str).take(self.codes)

    def take(self, rows: Any) -> Text:
        used, codes = np.unique(np.append(self.codes[rows], -1), return_inverse=True)
        spellings = tuple(self.spellings[code] for code in used[1:].tolist())
        return Text((codes[:-1] - 1).astype(np.int32), spellings, self.declared)


@dataclass(frozen=True)
class Table:
    """The columns that may become part of A, and what goes with each row.

    `text` and `unused` hold some columns, by position. The others are the columns of `numbers`,
    in order, with NaN in each empty cell. An array, sparse matrix or operator is a table too,
    of finite numbers only.
    """

    place: str  # how a message names it
    numbers: Any
    b: NDArray[Any]
    names: tuple[str, ...] | None = None
    text: dict[int, Text] = field(default_factory=dict)
    unused: dict[int, Kind] = field(default_factory=dict)
    groups: NDArray[Any] | None = None  # each row's site
    weights: NDArray[Any] | None = None
    has_cells: bool = False  # it came from a table or a frame, not from an array
    has_labels: bool = False  # b names classes
    lines: NDArray[Any] | None = None  # where each row stands in its file
    unit: str = "row"
    site: str = ""  # the name that its file gives the site
    na: str = "fill"
    na_values: tuple[str, ...] = ()
    without_target: int = 0  # rows that were dropped for it
    notes: tuple[str, ...] = ()  # warnings about this table alone
    guessed_zero: bool = False
    absent: tuple[str, ...] = ()  # columns that were to be ignored, and that it does not have
    numbered: tuple[str, ...] | None = None  # in place of names, a frame's labels 0, 1, 2…
    by_position: bool = False  # another site has no names to match these with
    encoded: Any = None  # a shard of a table is A already, with this encoding and these gaps

    @property
    def rows(self) -> int:
        return int(self.numbers.shape[0])

    @functools.cached_property
    def titles(self) -> tuple[str, ...]:
        """Each column's name. An array that is sparse or unnamed goes by position, and has none."""
        named = self.names and isinstance(self.numbers, np.ndarray) and not self.encoded
        if self.by_position or not (self.has_cells or named):
            return ()
        width = self.numbers.shape[1] + len(self.text) + len(self.unused)
        return self.names or tuple(f"column {j + 1}" for j in range(width))

    @functools.cached_property
    def positions(self) -> dict[str, int]:
        """Each column's position, by its key."""
        return {key: j for j, key in enumerate(column_keys(self.titles))}

    @functools.cached_property
    def numeric(self) -> dict[str, int]:
        """Each column of `numbers`, by its key."""
        aside = {*self.text, *self.unused}
        keys = (key for key, j in self.positions.items() if j not in aside)
        return {key: at for at, key in enumerate(keys)}

    @functools.cached_property
    def empty_cells(self) -> NDArray[Any]:
        """How many there are in each column of `numbers`."""
        counts = np.zeros(self.numbers.shape[1], np.intp)
        for rows in row_blocks(self.numbers) if self.has_cells else ():
            if (empty := np.isnan(self.numbers[rows])).any():
                counts += empty.sum(axis=0)
        return counts

    def cell(self, row: int, key: str) -> str:
        """How a message names one cell."""
        line = row + 1 if self.lines is None else self.lines[row]
        title = self.titles[self.positions[key]]
        column = f"column {quoted(title)}" if self.names else title
        return f"{self.place}, {self.unit} {line}, {column}"

    def take(self, rows: Any, numbers: Any = None) -> Table:
        """Some of the rows. What was noted about the whole stays with the whole."""
        lines = np.arange(1, self.rows + 1) if self.lines is None else self.lines
        return replace(
            self,
            numbers=self.numbers[rows] if numbers is None else numbers,
            b=self.b[rows],
            text={j: column.take(rows) for j, column in self.text.items()},
            groups=None if self.groups is None else self.groups[rows],
            weights=None if self.weights is None else self.weights[rows],
            lines=lines[rows],
            without_target=0,
            notes=(),
            encoded=self.encoded and (self.encoded[0], gaps_in(self.encoded[1], rows, self.rows)),
        )


def gaps_in(gaps: dict[int, NDArray[Any]], rows: Any, of: int) -> dict[int, NDArray[Any]]:
    """For each column, which of the chosen `rows` were empty."""
    chosen = np.arange(of)[rows] if gaps else ()
    # The levels of a category share one array, and go on doing so.
    distinct = {id(gap): gap for gap in gaps.values()}
    moved = {key: np.flatnonzero(np.isin(chosen, gap)) for key, gap in distinct.items()}
    return {j: moved[id(gap)] for j, gap in gaps.items() if moved[id(gap)].size}


def lacks_target(b: NDArray[Any]) -> NDArray[Any]:
    empty = b == "" if b.dtype.kind == "U" else np.isnan(b)
    return np.asarray(empty.reshape(len(b), -1).any(axis=1))


def with_targets(table: Table) -> Table:
    """The table without the rows that lack a target."""
    if not table.has_cells or not (lacking := lacks_target(table.b)).any():
        return table
    if lacking.all():
        raise InputError(f"{table.place}: no row has a target. Is it the right column?")
    return replace(table.take(~lacking), without_target=int(lacking.sum()), notes=table.notes)


def row_blocks(matrix: Any) -> list[slice]:
    step = max(1, BLOCK_CELLS // max(1, matrix.shape[1]))
    return [slice(start, start + step) for start in range(0, matrix.shape[0], step)]


def spell(number: Any) -> str:
    """A number as the name of a level or a label."""
    return str(number).removesuffix(".0")
