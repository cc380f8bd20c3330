"""Which mark a table's numbers have before their decimals: a point or a comma."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence

from diht.errors import InputError, RecoveryWarning
from diht.files.numerals import is_grouped, is_missing, is_number, parse
from diht.files.request import Header
from diht.tables.words import quoted

ENOUGH_VOTES = 100
OUTWEIGHED = 10  # cells that would be regrouped, for each that proves the mark
JUDGED_CELLS = 50

Sample = tuple[Sequence[int], Mapping[int, Sequence[str]]]  # lines, and their cells by column


def find_mark(samples: Iterable[Sample], header: Header, unit: str, semicolons: bool) -> str:
    """The mark that the first cells prove. 1,234 proves nothing: its comma may group digits."""
    firsts: dict[tuple[str, bool], tuple[str, str]] = {}  # by mark and proof: a place and a cell
    counts = Counter[tuple[str, bool]]()
    for lines, columns in samples:
        for j, row, cell, kind in _marked(columns):
            if kind not in firsts:
                firsts[kind] = f"{header.place}, {unit} {lines[row]}, {header.title(j)}", cell
            counts[kind] += 1
            if kind[1] and counts[kind] > ENOUGH_VOTES:
                return kind[0]
        mark, other = [",", "."] if counts[",", True] > counts[".", True] else [".", ","]
        if proofs := counts[mark, True]:
            if counts[other, False] >= OUTWEIGHED * proofs:
                (place, proof), (_, cell) = firsts[mark, True], firsts[other, False]
                _warn(
                    f"{place}: {quoted(proof)} was taken to show the decimal mark, so "
                    f"{quoted(cell)} was read as thousands. If it is a slip, correct it."
                )
            return mark
    if doubt := firsts.get((",", False)):
        if semicolons:
            return ","
        raise InputError(
            f"{doubt[0]}: the comma in {quoted(doubt[1])} could mark decimals or thousands. "
            "Save the numbers with decimal points and without grouping."
        )
    if semicolons and (doubt := firsts.get((".", False))) and is_grouped(doubt[1]):
        _warn(
            f"{doubt[0]} has {quoted(doubt[1])}, whose point was read as a decimal mark. "
            "If it marks thousands, save the numbers without grouping."
        )
    return "."


def _marked(
    columns: Mapping[int, Sequence[str]],
) -> Iterator[tuple[int, int, str, tuple[str, bool]]]:
    """Each number with a mark, its place, and whether it proves that mark. Text has no say."""
    for j, cells in columns.items():
        joined = "".join(cells)
        if "." not in joined and "," not in joined:
            continue
        judged = [one for one in cells[:: len(cells) // JUDGED_CELLS + 1] if not is_missing(one)]
        if 2 * sum(map(is_number, judged)) < len(judged):
            continue
        for row, cell in enumerate(cells):
            if "." in cell or "," in cell:
                fits = [mark for mark in ".," if parse(cell, mark) is not None]
                if len(fits) == 1:
                    yield j, row, cell, (fits[0], True)
                elif fits:
                    yield j, row, cell, ("," if "," in cell else ".", False)


def _warn(text: str) -> None:
    warnings.warn(text, RecoveryWarning, stacklevel=3)
