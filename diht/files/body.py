"""The rows below a header. A library parses the ordinary ones, and our own code all the others."""

from __future__ import annotations

import re
import warnings
from collections.abc import Collection, Iterator

import numpy as np

from diht.errors import RecoveryWarning
from diht.files import limits, parsers
from diht.files.cells import Cells
from diht.files.contents import Piece, Row
from diht.files.delimited import cut
from diht.files.layout import Grid, commented_rows
from diht.files.margins import tell_of_notes, without_notes
from diht.files.marks import Sample, find_mark
from diht.files.numerals import GAPS, parse_plain
from diht.files.request import Header, Roles
from diht.tables.words import counted

POINT = re.compile(r"\.\d")
COMMA, QUOTED_COMMA = re.compile(r",\d"), re.compile(r'"[^",\n]*\d,\d[^"\n]*"')


class Body:
    def __init__(self, grid: Grid, header: Header, roles: Roles) -> None:
        self._grid, self._header, self._roles = grid, header, roles
        self._sheet = sheet = grid.sheet
        self._commented = set(commented_rows(grid, sheet.comments))
        self._notes = grid.notes  # the rows that end the table so far, and hold only a remark
        self._warned = False
        commas = not sheet.stream or sheet.stream.may_hold_commas or grid.joined
        self._mark = "."
        if commas or sheet.separator == ";":
            self._mark = find_mark(self._samples(), header, sheet.unit, sheet.separator == ";")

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
        if not self._warned:
            self._warned = True
            self._warn()
        return cells

    def _warn(self) -> None:
        tell_of_notes(self._sheet, self._notes)
        if lines := self._commented:
            more = f", as were {counted(len(lines) - 1, 'more line')}" * (len(lines) > 1)
            warnings.warn(
                f"{self._sheet.place}, line {min(lines)} looks like data, but was left out as a "
                f"comment{more}.",
                RecoveryWarning,
                stacklevel=2,
            )

    def _read_stream(self, cells: Cells) -> int:
        grid, sheet, done = self._grid, self._sheet, 0
        assert sheet.stream is not None
        width = next(len(row) for line, row in sheet.rows if line == grid.lines[0])
        columns = range(-grid.margin, width - grid.margin)
        letters, lines = sheet.stream.letters, sheet.stream.lines
        arrow = parsers.arrow_pays(letters, lines, sheet.separator)
        least = min(letters // lines * parsers.ARROW_ROWS, parsers.MOST_LETTERS) if arrow else 0
        numeric = {j for j in cells.at if j not in cells.spelled and self._is_plain(j, arrow)}
        self._notes = []
        for piece in self._pieces(least):
            (first, text), parsed = piece, None
            if not (grid.joined or self._notes) and parsers.is_ordinary(text, sheet.separator):
                if arrow:
                    parsed = parsers.by_arrow(text, sheet.separator, columns, numeric, self._mark)
                else:
                    parsed = parsers.by_numpy(text, sheet.separator, columns, numeric)
            if parsed and self._put(cells, done, parsed):
                cells.lines[done : done + parsed.rows] = np.arange(first, first + parsed.rows)
                done += parsed.rows
                continue
            rows, self._notes = without_notes(self._notes + self._cut(piece), len(grid.columns))
            if rows:
                texts = grid.cells_of(rows)
                cells.lines[done : done + len(rows)] = [line for line, _ in rows]
                odd = {j for j in cells.at if not cells.put_text(j, done, texts[j])}
                numeric -= cells.words.keys() if arrow else odd
                done += len(rows)
        return done

    def _is_plain(self, j: int, with_gaps: bool) -> bool:
        """Whether the library can read the column's first cells as numbers."""
        cells = [cell for cell in self._grid.columns[j] if not (with_gaps and cell in GAPS)]
        readable = bool(cells) and (with_gaps or self._mark == ".")
        return readable and parse_plain(cells, self._mark) is not None

    def _put(self, cells: Cells, start: int, parsed: parsers.Parsed) -> bool:
        """Returns False, and puts nothing, unless each line is a row of the table."""
        width = len(self._grid.columns)
        outside = (column for j, column in parsed.words.items() if not 0 <= j < width)
        if any("".join(column).strip() for column in outside) or parsers.has_empty_row(parsed):
            return False
        if all(np.isnan(block[-1]).all() for _, block in parsed.numbers):
            last = [column[-1].strip() for column in parsed.words.values()]
            if without_notes([(0, last + [""] * (width - len(last)))], width)[1]:
                return False
        for j, block in parsed.numbers:
            at, count = cells.at[j], block.shape[1]
            cells.numbers[start : start + parsed.rows, at : at + count] = block
            cells.partial.update(range(j, j + count))
        for j in cells.at.keys() & parsed.words.keys():
            cells.put_text(j, start, parsed.words[j])
        return True

    def _pieces(self, least: int = 0) -> Iterator[Piece]:
        assert self._sheet.stream is not None
        for first, text in self._sheet.stream.pieces(least):
            above = max(0, self._grid.lines[0] - first)
            if len(parts := text.split("\n", above)) > above:
                yield first + above, parts[-1]

    def _cut(self, piece: Piece) -> list[Row]:
        sheet = cut(self._sheet.place, piece, self._sheet.separator)
        self._commented.update(commented_rows(self._grid, sheet.comments))
        return sheet.rows

    def _samples(self) -> Iterator[Sample]:
        """The first rows, and then all that could show a decimal mark."""
        grid, roles = self._grid, self._roles
        chosen = {*roles.features, *roles.targets, *roles.weights} - roles.categorical
        yield grid.lines, {j: grid.columns[j] for j in sorted(chosen)}
        comma = QUOTED_COMMA if self._sheet.separator == "," and not grid.joined else COMMA
        for piece in self._pieces() if self._sheet.stream else ():
            marked = POINT.search(piece[1]) or comma.search(piece[1])
            if marked and (rows := without_notes(self._cut(piece), len(grid.columns))[0]):
                columns = grid.cells_of(rows)
                yield [line for line, _ in rows], {j: columns[j] for j in sorted(chosen)}
