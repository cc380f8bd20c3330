"""Delimited text: find the separator, and cut the lines into cells."""

from __future__ import annotations

import csv
import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from diht.errors import InputError
from diht.files import limits
from diht.files.contents import Piece, Row, Sheet, Stream
from diht.files.numerals import is_number
from diht.files.source import PathLike, Source
from diht.files.text import count_lines, pieces_of, read_text

SEPARATORS = ("\t", ";", "|", ",", " ")  # in a tie the first wins; " " is any run of blanks
STATED_SEPARATOR = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)  # Excel's first line
# A spreadsheet's #N/A or #DIV/0! starts a row of data, not a comment.
COMMENT = re.compile(r"\s*(?:#+(?!N/A|[A-Z/0]+[!?])|%+(?=\s|$))")
SAMPLE_LINES = 30
SAMPLE_WIDTH = 400
PROSE = re.compile(r"[,;] (?=[^\W\d])")  # punctuation in a remark separates nothing
# The table is looked for in this much text, which titles never fill, and this many lines more.
HEAD_LETTERS, HEAD_LINES = 1 << 16, 16
FILLED_LINE = re.compile(r"""^[ \t;|,"]*+[^#%\n].*+\n""", re.MULTILINE)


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
    """A short file is cut into cells whole. Of a long one, enough to find the table in it."""
    limit = limits.PACKED_TABLE_BYTES if source.packer else limits.TABLE_BYTES
    head, letters, lines, whole, marks = "", 0, 0, True, set[str]()
    for piece in pieces_of(source, limit):
        letters, lines = letters + len(piece), lines + count_lines(piece)
        limits.check_count(source.path, lines, limits.TABLE_LINES, "lines")
        marks.update(mark for mark in ',"' if mark in piece)
        if whole:
            head += piece
            if (end := _end_of_head(head)) is not None:
                head, whole = head[:end], False
            limits.check_bytes(f"The start of {source.path}", len(head), limits.TEXT_BYTES)
    sheet = split(source.path, head)
    if not whole:
        commas = "," in marks and (sheet.separator != "," or '"' in marks)

        def pieces(least: int) -> Iterator[Piece]:
            return _numbered(pieces_of(source, limit, quiet=True, least=least))

        sheet = replace(sheet, stream=Stream(pieces, letters, lines + 1, commas))
    return {"": sheet} if sheet.rows else {}


def _end_of_head(text: str) -> int | None:
    """Where to stop cutting, unless the text is too short for that."""
    filled = FILLED_LINE.finditer(text, HEAD_LETTERS)
    for line in itertools.islice(filled, HEAD_LINES, 2 * HEAD_LINES):
        if text.count('"', 0, line.end()) % 2 == 0:  # not inside a cell of several lines
            return line.end()
    return next((line.end() for line in filled), None)


def _numbered(pieces: Iterator[str]) -> Iterator[Piece]:
    """Pieces with their first line's number, none of which ends inside a quoted cell."""
    first, carried = 1, ""
    for piece in pieces:
        text, carried = carried + piece, ""
        if '"' in text and text.count('"') % 2:
            text, carried = _before_open_quote(text)
        yield first, text
        first += count_lines(text)
    yield first, carried


def _before_open_quote(text: str) -> tuple[str, str]:
    end = len(text)
    while (quote := text.rfind('"', 0, end)) > max(-1, len(text) - csv.field_size_limit()):
        end = text.rfind("\n", 0, quote) + 1
        if text.count('"', end) % 2:
            return text[:end], text[end:]
    return text, ""  # a lone mark, as for inches


def split(path: Path, text: str) -> Sheet:
    """Find the separator of a whole text, and cut it."""
    limits.check_count(path, text.count("\n"), limits.LINES, "lines")
    first, _, rest = text.partition("\n")
    if stated := STATED_SEPARATOR.fullmatch(first):
        return cut(str(path), (2, rest), stated[1])
    separator = _separator([line for line in text.split("\n") if not COMMENT.match(line)])
    return cut(str(path), (1, text), separator)


def cut(path: str, piece: Piece, separator: str) -> Sheet:
    """The rows and the comments in some lines. An error names the line."""
    first, text = piece
    lines, remarks = text.split("\n"), []
    if separator == " ":
        widths = [len(line.split(maxsplit=limits.TABLE_COLUMNS)) for line in lines]
    else:
        widths = [line.count(separator) + 1 for line in lines]
    limits.check_count(path, max(widths), limits.TABLE_COLUMNS, "columns")
    limits.check_count(path, sum(widths), limits.CELLS, "cells")

    rows: list[Row] = []
    gaps, at = [], 0

    def uncommented() -> Iterator[str]:
        for i, line in enumerate(lines):
            comment = i == at and COMMENT.match(line)  # not inside a cell of several lines
            if comment:
                remarks.append((first + i, line[comment.end() :]))
            yield "" if comment else line

    reader = csv.reader(
        _prepared(uncommented(), separator), delimiter=separator, skipinitialspace=True, strict=True
    )
    try:
        for cells in reader:
            if any(trimmed := [cell.strip() for cell in cells]):
                rows.append((first + at, trimmed))
            elif lines[at] == '""':
                gaps.append((first + at, trimmed))
            at = reader.line_num
    except csv.Error as error:
        if '\\"' in lines[at]:  # as R and MySQL write a quotation mark inside a cell
            return cut(path, (first, text.replace('\\"', '""')), separator)
        raise InputError(
            f"{path}, line {first + at} cannot be cut into cells ({error}). "
            "Look for a quotation mark without its partner."
        ) from error
    if gaps and rows and all(len(cells) == 1 for _, cells in rows):
        rows = sorted(rows + gaps)  # that is how a missing value looks in a file of one column
    comments = [(number, _cut(line, separator)) for number, line in remarks]
    return Sheet(path, rows, comments, separator)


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
    # Tags such as x;y;z in one column cut most lines too, but not the header.
    ends = [line[:SAMPLE_WIDTH] for line in filled[:SAMPLE_LINES]] + sample
    for separator in [one for one in leftovers if one != " "]:
        rows = [_cut(line, separator) for line in ends]
        if len(set(map(len, rows))) == 1 and len(rows) > 2 and not any(map(is_number, rows[0])):
            leftovers = {one: n for one, n in leftovers.items() if len(_cut(ends[0], one)) > 1}
    return min(leftovers, key=leftovers.__getitem__, default=SEPARATORS[0])


def _leftovers(cell: str) -> int:
    if is_number(cell) and not cell.endswith(","):
        return 0
    words = cell.split()
    run_together = len(words) - 1 if words and all(map(is_number, words)) else 0
    return run_together + sum(map(PROSE.sub("", cell).count, SEPARATORS[:-1]))
