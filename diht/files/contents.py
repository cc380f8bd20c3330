"""What a reader returns: named arrays, sheets of cells, or a data frame."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

Row = tuple[int, list[str]]  # a line's number, from 1, and its trimmed cells
Piece = tuple[int, str]  # the number of its first line, and whole lines of text
# Stands in a workbook's cell whose formula has no value. No real cell can hold this.
UNCALCULATED = "=\0"


@dataclass(frozen=True)
class Unloaded:
    """A large array that is read only if it is used, by `numpy.asarray`."""

    shape: tuple[int, ...]
    dtype: Any
    load: Callable[[], Any]

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return self.load()


@dataclass(frozen=True)
class Variables:
    """The arrays in a file, dense or sparse, by name."""

    path: Path
    arrays: dict[str, Any]
    unread: dict[str, str] = field(default_factory=dict)  # each other variable, and what it is
    open_ended: bool = False  # the format does not record how many columns A has
    guessed_zero: bool = False
    shard: dict[str, Any] = field(default_factory=dict)  # what `save_shard` keeps beside A and b


@dataclass(frozen=True)
class Stream:
    """A text that is too long to cut into cells at once. `pieces` reads it from its start."""

    pieces: Callable[[int], Iterator[Piece]]  # given the fewest letters that a piece should have
    letters: int
    lines: int
    may_hold_commas: bool  # inside a cell


@dataclass(frozen=True)
class Sheet:
    """Rows of text, without the blank ones. Where there is a `stream`, only its first rows."""

    place: str  # how a message names it
    rows: list[Row]
    comments: list[Row] = field(default_factory=list)
    separator: str = ""
    unit: str = "line"
    stream: Stream | None = None


@dataclass(frozen=True)
class Frame:
    """A file whose columns have types, as its library read it."""

    path: Path
    frame: Any
    index: tuple[str, ...] = ()  # the columns in which pandas kept its index


Contents = Variables | Frame | dict[str, Sheet]
