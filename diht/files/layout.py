"""Where the table is on a sheet: titles above it, its header, and its margins."""

from __future__ import annotations

import re
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

from diht.errors import InputError, RecoveryWarning
from diht.files.contents import UNCALCULATED, Row, Sheet
from diht.files.margins import tell_of_title, without_notes, without_units
from diht.files.numerals import is_number, is_text, parse
from diht.tables.words import matches, quoted

SAMPLE_ROWS = 15
NEAR_NUMBER = re.compile(r"[\W\d]*\d[\W\d]*|(.* )?[-+−]?\d+[.,]\d+.*")  # (4.5), or about 85.3
HAS_LETTER = re.compile(r"[^\W\d]")
SPLIT_DECIMAL = re.compile(r"[-+−]?\d+(,\d+([eE][-+]?\d+)?)?")


@dataclass(frozen=True)
class Grid:
    """The rectangle of cells in a sheet's rows, by column."""

    sheet: Sheet
    lines: list[int]
    columns: list[tuple[str, ...]]
    header: list[str] | None
    margin: int = 0  # empty columns on its left
    joined: bool = False  # its one column has decimal commas, which cut each line in two
    notes: list[Row] = field(default_factory=list)  # remarks below its last row

    def cells_of(self, rows: list[Row]) -> list[tuple[str, ...]]:
        """Further rows of the same table, by column."""
        if self.joined:
            return [tuple(",".join(cells) for _, cells in rows)]
        width = self.margin + len(self.columns)
        fitted = (_fitted(self.sheet, row, width, self.margin) for row in rows)
        return list(zip(*fitted, strict=True))[self.margin :]

    def title(self, column: int) -> str:
        named = self.header and self.header[column]
        return f"column {quoted(named)}" if named else f"column {column + 1}"

    def place(self, row: int, column: int) -> str:
        line = f"{self.sheet.unit} {self.lines[row]}"
        of_data = "" if self.lines[row] == row + 1 else f" (data row {row + 1})"
        return f"{self.sheet.place}, {line}{of_data}, {self.title(column)}"


def find_grid(sheet: Sheet, wanted: Sequence[str]) -> Grid:
    """`wanted` holds the columns that the user named, which help to tell a header from data."""
    widest = max(len(cells) for _, cells in sheet.rows)
    rows, notes = without_notes(sheet.rows, widest)
    at, start = _find_header(replace(sheet, rows=rows), wanted) if rows else (None, 0)
    header = None if at is None else rows[at][1]
    body = rows[start:] if at is None else without_units(sheet, rows[start:])
    if not body:
        raise InputError(f"{sheet.place} has no rows of numbers. Is it the right file?")
    if joined := sheet.separator == "," and _is_one_decimal_column(sheet, header, body, wanted):
        body = [(line, [",".join(cells)]) for line, cells in body]
    width = Counter(len(cells) for _, cells in body).most_common(1)[0][0]
    if header is None:
        header = _commented_header(sheet, body[0][0], width)
        above = rows[start - 1][1] if start else []
        if len(above) == width and any(map(is_number, above)):
            tell_of_title(sheet, rows[start - 1])
    elif any(len(cells) == len(header) for _, cells in body) and len(header) > width:
        width = len(header)

    columns = list(zip(*(_fitted(sheet, row, width) for row in body), strict=True))
    while not any(columns[-1]) and not (header and any(header[len(columns) - 1 :])):
        columns.pop()  # each line ends with a separator
    if header is not None:
        header = _fitted_header(sheet, header, columns)
    margin = 0
    while not any(columns[margin]) and not (header and header[margin]):
        margin += 1
    lines = [line for line, _ in body]
    return Grid(sheet, lines, columns[margin:], header and header[margin:], margin, joined, notes)


def counts_rows(cells: Sequence[str]) -> bool:
    """Whether the cells are whole numbers that rise by one."""
    return all(cell.isdecimal() and len(cell) < 19 for cell in cells) and all(
        int(b) - int(a) == 1 for a, b in pairwise(cells)
    )


def _filled(cells: Sequence[str]) -> int:
    return sum(map(bool, cells))


def _find_header(sheet: Sheet, wanted: Sequence[str]) -> tuple[int | None, int]:
    """The index of the header's row, if there is one, and that of the first row of data."""
    rows = [cells for _, cells in sheet.rows]
    sample = rows[-SAMPLE_ROWS:]
    usual = Counter(map(_filled, reversed(sample))).most_common(1)[0][0]
    numeric = _numeric(sample[-3:]) or _numeric(sample)
    if not numeric:  # only text: the header has a wanted name, or is unlike all the other rows
        for i, cells in enumerate(rows[:SAMPLE_ROWS]):
            if len(cells) > 1 and any(matches(name, cells) for name in wanted):
                return i, i + 1
        unique = len(rows) != 2 and all(rows[0][-1] != cells[-1] for cells in rows[1:])
        return (0, 1) if unique else (None, 0)

    def is_wide(cells: list[str]) -> bool:
        return 2 * _filled(cells) > usual or (usual == 2 and not cells[0])

    def is_preamble(cells: list[str]) -> bool:
        if not is_wide(cells) or len(cells) < usual:
            return any(map(is_text, cells))
        return any(
            is_text(cells[j]) and cells[j] != UNCALCULATED for j in numeric if j < len(cells)
        )

    start = next((i for i, cells in enumerate(rows) if not is_preamble(cells)), len(rows))
    candidates = [i for i in range(start) if is_wide(rows[i])]
    if not candidates:
        if start and usual == 2 and len(rows[start - 1]) == 1 and len(rows[start]) == 2:
            # One name over two columns: R's row names, or decimal commas cut in two.
            firsts = [cells[0] for cells in rows[start:]]
            if counts_rows(firsts) or not is_number(firsts[0]):
                return start - 1, start
        numbered = start + 1 < len(rows) and _is_numbered_header(sheet, start, wanted)
        return (start, start + 1) if numbered else (None, start)
    if usual == 1:
        candidates = candidates[-1:]
    naming = [i for i in candidates if any(matches(name, rows[i]) for name in wanted)]
    at = max(candidates, key=lambda i: (sum(map(is_text, rows[i])), i in naming, -i))
    return (at, at + 1) if _reads_as_names(rows[at], wanted) else (None, candidates[0])


def _numeric(rows: list[list[str]]) -> set[int]:
    return {j for cells in rows for j, cell in enumerate(cells) if is_number(cell)}


def _in_order(cells: Sequence[str]) -> bool:
    values = [(parse(cell, ".") or parse(cell, ",") or 0).real for cell in cells]
    steps = [b - a for a, b in pairwise(values)]
    return all(step > 0 for step in steps) or all(step < 0 for step in steps)


def _reads_as_names(cells: list[str], wanted: Sequence[str]) -> bool:
    """Names may be wavelengths, but a row of data with a slip in it must not pass for them."""
    numbers = [cell for cell in cells if is_number(cell)]
    words = [cell for cell in cells if is_text(cell)]
    slips = sum(bool(NEAR_NUMBER.fullmatch(word)) for word in words)
    return (
        len(numbers) + slips < len(words) - slips
        or any(matches(name, words) for name in wanted)
        or (len(words) > 1 and not numbers and all(map(HAS_LETTER.search, words)))  # 900.5 nm
        or (len(numbers) > 3 and _in_order(numbers))
    )


def _is_numbered_header(sheet: Sheet, at: int, wanted: Sequence[str]) -> bool:
    """Whether a row without text in its numeric columns is a header all the same."""
    (line, cells), below = sheet.rows[at], [cells for _, cells in sheet.rows[at + 1 :]]
    numbers = [cell for cell in cells if is_number(cell)]
    if not _in_order(numbers):
        return False
    if any(matches(name, [cell for cell in cells if is_text(cell)]) for name in wanted):
        return True
    # Years or wavelengths as names: a name that was asked for, and that can be no position.
    if len(numbers) > 3 and any(
        _is_no_position(name, len(cells)) for name in {*wanted} & {*numbers}
    ):
        return True
    firsts = [row[0] for row in below]
    pandas = bool(numbers) and numbers[0] == "0" and counts_rows(numbers)
    if not cells[0] and any(firsts):
        return pandas or counts_rows(firsts) or all(map(is_text, firsts))
    if pandas and len(numbers) == len(cells) > 2:
        warnings.warn(
            f"{sheet.place}, {sheet.unit} {line} is 0, 1, 2…, so it was read as the header that "
            "pandas writes. If it is data, put a header above it.",
            RecoveryWarning,
            stacklevel=2,
        )
        return True
    return False


def _is_no_position(name: str, width: int) -> bool:
    return not (name.isdecimal() and len(name) < 10 and int(name) <= width)


def _is_one_decimal_column(
    sheet: Sheet, header: list[str] | None, body: list[Row], wanted: Sequence[str]
) -> bool:
    """Lines such as 85,3 are one column with decimal commas, or two of whole numbers."""
    if len(header or []) > 1 or not all(SPLIT_DECIMAL.fullmatch(",".join(c)) for _, c in body):
        return False
    if any(len(c) == 1 or c[0] == "-0" or re.match(r"0\d", c[1]) for _, c in body):
        return True
    if wanted or counts_rows([cells[0] for _, cells in body]):
        return False
    line, cells = body[0]
    raise InputError(
        f"{sheet.place}, line {line}: {quoted(','.join(cells))} could be one number with a "
        "decimal comma, or two numbers. Use decimal points, or add a header with two names."
    )


def _commented_header(sheet: Sheet, first_line: int, width: int) -> list[str] | None:
    """`numpy.savetxt` writes its header as a comment."""
    above = [cells for line, cells in sheet.comments if line < first_line]
    fits = above and len(above[-1]) == width and not any(map(is_number, above[-1]))
    return above[-1] if fits else None


def commented_rows(grid: Grid, comments: list[Row]) -> list[int]:
    """The lines of the comments that look like rows of data."""
    width = grid.margin + len(grid.columns)
    alike = [line for line, cells in comments if len(cells) == width and any(map(is_number, cells))]
    return [line for line in alike if line > grid.lines[0] or width > 2]


def _fitted(sheet: Sheet, row: Row, width: int, margin: int = 0) -> list[str]:
    line, cells = row
    if len(cells) < width or any(cells[width:]) or any(cells[:margin]):
        raise InputError(
            f"{sheet.place}, {sheet.unit} {line} has {len(cells):,} cells, but the table has "
            f"{width - margin:,} columns. It starts with {quoted(cells[0])}. "
            "Complete or remove that row."
        )
    return cells[:width] if len(cells) > width else cells


def _fitted_header(sheet: Sheet, header: list[str], columns: list[tuple[str, ...]]) -> list[str]:
    width, names = len(columns), len(header)
    while names > width and not header[names - 1]:
        names -= 1
    if names == width:
        return header[:width]
    # R's write.table gives the row names no header. They are distinct, and never fractions.
    row_names = len(set(columns[0])) == len(columns[0]) and all(
        cell.isdecimal() or not is_number(cell) for cell in columns[0]
    )
    if names == width - 1 and row_names:
        return ["", *header]
    raise InputError(
        f"{sheet.place} has {names:,} names in its header, but {width:,} cells in each row. "
        "Give each column one name. Decimal commas need another separator, such as a semicolon."
    )
