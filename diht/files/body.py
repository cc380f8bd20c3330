"""The rows below a header. NumPy parses the ordinary ones, and our own code all the others."""

from __future__ import annotations

import itertools
import re
import warnings
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from diht.errors import InputError, RecoveryWarning
from diht.files import limits
from diht.files.cells import Cells
from diht.files.contents import Piece, Row
from diht.files.delimited import cut
from diht.files.layout import Grid, commented_rows
from diht.files.numerals import decimal_mark, is_grouped, is_number, parse_plain
from diht.files.request import Header, Roles
from diht.tables.words import quoted

MAY_BE_COMMENT = re.compile(r"\n\s*[#%]")


class Body:
    def __init__(self, grid: Grid, header: Header, roles: Roles) -> None:
        self._grid, self._header, self._roles = grid, header, roles
        self._sheet = grid.sheet
        self._commented = commented_rows(grid, grid.sheet.comments)
        self._warned = False
        self._mark = self._find_mark()

    def read(self, spelled: Collection[int]) -> Cells:
        """`spelled` holds the columns whose text is wanted even where it is a number."""
        grid, stream, used = self._grid, self._sheet.stream, self._roles.used
        rows = len(grid.lines) if stream is None else stream.lines - grid.lines[0] + 1
        limits.check_count(self._sheet.place, rows * len(used), limits.TABLE_CELLS, "cells")
        cells = Cells(self._header, used, spelled, rows, self._mark, self._sheet.unit)
        if self._roles.codes:
            cells.missing = {j: {code.casefold() for code in self._roles.codes_of(j)} for j in used}
        if stream is None:
            cells.lines[:] = grid.lines
            for j in used:
                cells.put_text(j, 0, grid.columns[j])
        else:
            cells.close(self._read_stream(cells))
        if self._commented and not self._warned:
            self._warned = True
            self._warn(
                f", line {self._commented[0]} looks like data, but was left out as a comment."
            )
        return cells

    def _read_stream(self, cells: Cells) -> int:
        grid, done = self._grid, 0
        plain = {j for j in cells.at if j not in cells.spelled and self._mark == "."}
        plain = {j for j in plain if parse_plain(grid.columns[j][:1], ".") is not None}
        for first, text in self._pieces():
            if rows := self._parse(cells, done, text, plain):
                cells.lines[done : done + rows] = np.arange(first, first + rows)
            elif found := self._cut((first, text)):
                rows, columns = len(found), grid.cells_of(found)
                cells.lines[done : done + rows] = [line for line, _ in found]
                plain -= {j for j in cells.at if not cells.put_text(j, done, columns[j])}
            done += rows
        return done

    def _parse(self, cells: Cells, start: int, text: str, plain: set[int]) -> int:
        """Let NumPy read a piece. Returns its rows, or 0 if NumPy might misread them."""
        grid, separator = self._grid, self._sheet.separator
        lines = text.rstrip("\n").split("\n")
        if grid.joined or (("#" in text or "%" in text) and MAY_BE_COMMENT.search("\n" + text)):
            return 0
        if not (
            lines[0].strip() if plain else all(line.strip(separator + ' \t"') for line in lines)
        ):
            return 0  # rows without any cell are skipped
        width = next(len(row) for line, row in self._sheet.rows if line == grid.lines[0])
        runs = [
            (list(run), float if is_plain else object)
            for is_plain, run in itertools.groupby(
                range(-grid.margin, width - grid.margin), plain.__contains__
            )
        ]
        dtype = np.dtype([(str(i), kind, (len(run),)) for i, (run, kind) in enumerate(runs)])
        try:
            delimiter = None if separator == " " else separator
            parsed = np.loadtxt(lines, dtype, None, delimiter, ndmin=1, quotechar='"')
        except (ValueError, TypeError):
            return 0
        if len(parsed) != len(lines):
            return 0
        worded: dict[int, Any] = {}
        for i, (run, kind) in enumerate(runs):
            if kind is object:
                worded |= zip(run, parsed[str(i)].T.tolist(), strict=True)
        for j, column in worded.items():
            if not 0 <= j < len(grid.columns) and "".join(column).strip():
                return 0
            if '"' in text and any(cell.lstrip().startswith('"') for cell in column if '"' in cell):
                return 0  # NumPy sees no quotation mark after a blank
        for i, (run, kind) in enumerate(runs):
            if kind is float:
                at = cells.at[run[0]]
                cells.numbers[start : start + len(lines), at : at + len(run)] = parsed[str(i)]
        cells.partial |= plain
        for j in cells.at.keys() & worded.keys():
            cells.put_text(j, start, worded[j])
        return len(lines)

    def _pieces(self) -> Iterator[Piece]:
        assert self._sheet.stream is not None
        for first, text in self._sheet.stream.pieces():
            above = max(0, self._grid.lines[0] - first)
            if len(parts := text.split("\n", above)) > above:
                yield first + above, parts[-1]

    def _cut(self, piece: Piece) -> list[Row]:
        sheet = cut(self._sheet.place, piece, self._sheet.separator)
        self._commented += commented_rows(self._grid, sheet.comments)[:1]
        return sheet.rows

    def _find_mark(self) -> str:
        """The decimal mark of the whole table."""
        roles, sheet = self._roles, self._sheet
        chosen = [
            j for j in roles.features + roles.targets + roles.weights if j not in roles.categorical
        ]
        commas = not sheet.stream or sheet.stream.may_hold_commas or self._grid.joined
        if not commas and sheet.separator != ";":
            return "."
        doubts: dict[str, tuple[int, int, str]] = {}  # the first 1.234, and the first 1,234
        for lines, columns in self._samples():
            marked = [j for j in chosen if re.search("[.,]", "".join(columns[j]))]
            if mark := decimal_mark(cell for j in marked for cell in columns[j]):
                return mark
            for j, mark in itertools.product(marked, ".,"):
                numbers = (
                    i for i, cell in enumerate(columns[j]) if mark in cell and is_number(cell)
                )
                if mark not in doubts and (row := next(numbers, None)) is not None:
                    doubts[mark] = lines[row], j, columns[j][row]
        if "," in doubts and sheet.separator != ";":
            line, j, cell = doubts[","]
            raise InputError(
                f"{sheet.place}, {sheet.unit} {line}, {self._header.title(j)}: the comma in "
                f"{quoted(cell)} could mark decimals or thousands. Save the numbers with decimal "
                "points and without grouping."
            )
        if "," not in doubts and sheet.separator == ";" and doubts and is_grouped(doubts["."][2]):
            _, j, cell = doubts["."]
            self._warn(
                f": {self._header.title(j)} has {quoted(cell)}, whose point was read as a decimal "
                "mark. If it marks thousands, save the numbers without grouping."
            )
        return "," if "," in doubts else "."

    def _samples(self) -> Iterator[tuple[list[int], list[tuple[str, ...]]]]:
        """Lines and their cells: the first ones, and then all that could show a decimal mark."""
        yield self._grid.lines, self._grid.columns
        for piece in self._pieces() if self._sheet.stream else ():
            if ("." in piece[1] or "," in piece[1]) and (rows := self._cut(piece)):
                yield [line for line, _ in rows], self._grid.cells_of(rows)

    def _warn(self, text: str) -> None:
        warnings.warn(self._sheet.place + text, RecoveryWarning, stacklevel=2)
