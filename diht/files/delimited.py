"""Delimited text: find the separator, and cut the lines into cells."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable
from pathlib import Path

from diht.errors import InputError
from diht.files import limits
from diht.files.contents import Row, Sheet
from diht.files.numerals import is_number
from diht.files.source import PathLike, Source
from diht.files.text import read_text, text_of

SEPARATORS = ("\t", ";", "|", ",", " ")  # in a tie the first wins; " " is any run of blanks
STATED_SEPARATOR = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)  # Excel's first line
# A spreadsheet's #N/A or #DIV/0! starts a row of data, not a comment.
COMMENT = re.compile(r"\s*(?:#+(?!N/A|[A-Z/0]+[!?])|%+(?=\s|$))")
SAMPLE_LINES = 30
SAMPLE_WIDTH = 400


def read_rows(path: PathLike) -> list[Row]:
    """Each line's number and trimmed cells, without blank lines, `#` comments or a title."""
    rows = split(Path(path), read_text(path)).rows
    while len(rows) > 1 and not any(rows[0][1][1:]) and any(rows[-1][1][1:]):
        if is_number(rows[0][1][0]):
            break
        del rows[0]
    # Separators at the ends of lines make no columns.
    width = max((j + 1 for _, cells in rows for j, cell in enumerate(cells) if cell), default=0)
    return [(line, cells[:width]) for line, cells in rows]


def read_delimited(source: Source) -> dict[str, Sheet]:
    sheet = split(source.path, text_of(source, limits.TEXT_BYTES))
    return {"": sheet} if sheet.rows else {}


def split(path: Path, text: str) -> Sheet:
    limits.check_count(path, text.count("\n"), limits.LINES, "lines")
    lines = text.split("\n")
    if stated := STATED_SEPARATOR.fullmatch(lines[0]):
        lines[0] = ""
    remarks = []
    for i, line in enumerate(lines):
        if comment := COMMENT.match(line):
            remarks.append((i + 1, line[comment.end() :]))
            lines[i] = ""
    separator = stated[1] if stated else _separator(lines)
    if separator == " ":
        count = sum(len(line.split(maxsplit=limits.CELLS)) for line in lines)
    else:
        count = text.count(separator) + len(lines) - 1
    limits.check_count(path, count, limits.CELLS, "cells")

    rows: list[Row] = []
    gaps, number = [], 1
    reader = csv.reader(
        _prepared(lines, separator), delimiter=separator, skipinitialspace=True, strict=True
    )
    try:
        for cells in reader:
            if any(trimmed := [cell.strip() for cell in cells]):
                rows.append((number, trimmed))
            elif lines[number - 1] == '""':
                gaps.append((number, trimmed))
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{path}, line {number} cannot be cut into cells ({error}). "
            "Look for a quotation mark without its partner."
        ) from error
    if gaps and rows and all(len(cells) == 1 for _, cells in rows):
        rows = sorted(rows + gaps)  # that is how a missing value looks in a file of one column
    comments = [(number, _cut(line, separator)) for number, line in remarks]
    return Sheet(str(path), rows, comments, separator)


def _prepared(lines: Iterable[str], separator: str) -> Iterable[str]:
    # The csv module allows no blank between a closing quotation mark and the separator.
    padding = re.compile(rf'" +(?={re.escape(separator)}|$)')
    for line in lines:
        if separator == " ":
            yield " ".join(line.split()) + "\n"
        else:
            yield (padding.sub('"', line) if '" ' in line else line) + "\n"


def _cut(line: str, separator: str) -> list[str]:
    """One line's cells, forgiving stray quotation marks."""
    try:
        rows = csv.reader(_prepared([line], separator), delimiter=separator, skipinitialspace=True)
        return [cell.strip() for cell in next(rows)]
    except csv.Error:
        return [line]


def _separator(lines: list[str]) -> str:
    """Of those that cut most lines, the one that leaves the fewest cells still run together."""
    # The last lines are the likeliest to be data, since titles come first.
    filled = [line for line in lines if line.strip(' \t;|,"')]
    sample = [line[:SAMPLE_WIDTH] for line in filled[-SAMPLE_LINES:]]
    leftovers = {}
    for separator in SEPARATORS:
        rows = [_cut(line, separator) for line in sample]
        if 2 * sum(len(row) > 1 for row in rows) >= len(rows):
            leftovers[separator] = sum(_leftovers(cell) for row in rows for cell in row)
    return min(leftovers, key=leftovers.__getitem__, default=SEPARATORS[0])


def _leftovers(cell: str) -> int:
    if is_number(cell) and not cell.endswith(","):
        return 0
    words = cell.split()
    run_together = len(words) - 1 if words and all(map(is_number, words)) else 0
    return run_together + sum(map(cell.count, SEPARATORS[:-1]))
