"""Rows that belong to a table but are no data: units below its header, and notes at its foot."""

from __future__ import annotations

import re
import warnings

from diht.errors import RecoveryWarning
from diht.files.contents import UNCALCULATED, Row, Sheet
from diht.files.numerals import is_number, is_text
from diht.tables.words import counted, quoted

MOST_UNIT_ROWS = 3
MOST_NOTES = 50
JUDGED_ROWS = 10
FEWEST_COLUMNS = 3  # in a narrower table, a lone cell may well be data
# A row that was cut short starts with a single word.
NOTE = re.compile(r"[*†©`]|[^\W\d]+:|\S+\s+\S+\s")
UNIT = re.compile(r"\D*(\d\D{0,3}){0,2}")  # m/s2 and 1/min, but not <0.05 or 12 kg


def without_notes(rows: list[Row], width: int) -> tuple[list[Row], list[Row]]:
    """The rows, apart from the last ones that hold only a remark; and those."""
    end = len(rows)
    while end > max(0, len(rows) - MOST_NOTES) and _is_note(rows[end - 1][1], width):
        end -= 1
    return rows[:end], rows[end:]


def _is_note(cells: list[str], width: int) -> bool:
    filled = [cell for cell in cells if cell]
    if width < FEWEST_COLUMNS or not filled or not is_text(filled[0]) or not NOTE.match(filled[0]):
        return False
    # Its own commas may have cut it, as in "Source: WHO, 2020".
    return len(filled) == 1 or (len(cells) < width and ":" in filled[0])


def without_units(sheet: Sheet, rows: list[Row]) -> list[Row]:
    """The rows below a header, without the first ones that have a word for each of its numbers."""
    for count in range(min(MOST_UNIT_ROWS, len(rows) - 2) + 1):
        cells, below = rows[count][1], [one for _, one in rows[count + 1 :][:JUDGED_ROWS]]
        if any(map(is_number, cells)) or count == MOST_UNIT_ROWS:
            return rows[count:]
        numeric = [
            cell
            for j, cell in enumerate(cells)
            if 2 * sum(j < len(one) and is_number(one[j]) for one in below) > len(below)
        ]
        words = [cell for cell in numeric if is_text(cell) and cell != UNCALCULATED]
        lone = len(words) == sum(map(is_text, cells)) == 1 and len(numeric) >= FEWEST_COLUMNS
        if not (lone or words[1:]) or not all(UNIT.fullmatch(word) for word in words):
            return rows[count:]
        _warn(sheet, rows[count], "as a row of units")
    return rows


def tell_of_notes(sheet: Sheet, notes: list[Row]) -> None:
    if notes:
        more = f", with {counted(len(notes) - 1, 'more row')}" * (len(notes) > 1)
        _warn(sheet, notes[0], f"as a note below the table{more}")


def tell_of_title(sheet: Sheet, row: Row) -> None:
    _warn(sheet, row, "as a title. If it is data, put a header above it")


def _warn(sheet: Sheet, row: Row, why: str) -> None:
    line, cells = row
    start = quoted(", ".join(filter(None, cells)))
    warnings.warn(
        f"{sheet.place}, {sheet.unit} {line} ({start}) was left out {why}.",
        RecoveryWarning,
        stacklevel=3,
    )
