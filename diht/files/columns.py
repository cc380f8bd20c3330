"""One column's cells as numbers, text, labels, sites or weights, or else the reason why not."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diht.errors import InputError
from diht.files import kinds
from diht.files.cells import Cells
from diht.files.contents import UNCALCULATED
from diht.files.numerals import is_missing, is_number, parse
from diht.files.request import Roles
from diht.tables.description import LONGEST_SPELLING
from diht.tables.table import BLANK_WORDS, Kind, Text
from diht.tables.words import counted, level_key, quoted, refuse_all

WHOLE = re.compile(r"(-?\d+)[.,]0")  # pandas writes codes so if their column has a gap


def _is_blank(spelling: str) -> bool:
    return not spelling


def _is_no_level(spelling: str) -> bool:
    return is_missing(spelling) and spelling.lower() not in BLANK_WORDS


class Interpreter:
    """Gathers `faults` in place of raising them, so that the user hears of all at once."""

    def __init__(self, cells: Cells, roles: Roles) -> None:
        self.cells, self._roles = cells, roles
        self.faults: list[str] = []
        self.again: set[int] = set()  # text whose spellings were not all recorded

    def refuse_uncalculated(self) -> None:
        refuse_all(
            f"{self.cells.place(int((words.codes == words.index[UNCALCULATED]).argmax()), j)}: "
            "the formula has never been calculated. Open the workbook in a spreadsheet, "
            "recalculate and save it."
            for j, words in self.cells.words.items()
            if UNCALCULATED in words.index
        )

    def feature(self, j: int, numeric: bool = False) -> Text | Kind:
        """Text, NUMBERS, or the reason to leave the column out. It may have to be `numeric`."""
        cells = self.cells
        if j in self._roles.categorical or (cells.typed.get(j) == Kind.CODES and not numeric):
            return replace(self._text(j), declared=True)
        if j in cells.typed and not numeric:
            return cells.typed[j]
        words = self._words(j)
        if numeric or not words.spellings:
            self.numbers(j, "The model needs numbers there.")
            blank = j in cells.words and not numeric and np.isnan(cells.column(j)).all()
            return self._text(j) if blank else Kind.NUMBERS
        counts, values = words.counts(), cells.column(j)
        overflowed = cells.words[j].overflowed
        if overflowed:  # the later rows were not read
            values = values[: np.flatnonzero(cells.words[j].codes >= 0)[-1] + 1]
        if kinds.mostly(kinds.DATE, words.spellings, counts) and not self._has_numbers(
            counts, values
        ):
            return Kind.DATES
        if kinds.are_steps(words.spellings, values[~np.isnan(values)]):
            return self._text(j)
        amounts = kinds.mostly(kinds.AMOUNT, words.spellings, counts)
        if (
            amounts
            or kinds.have_one_unit(words.spellings)
            or kinds.are_slips(counts, values[~np.isnan(values)])
        ):
            self._refuse_words(j, words, "Write plain numbers, or leave it out with --ignore.")
            return Kind.NUMBERS
        if overflowed:
            return Kind.MANY if 2 * len(counts) <= counts.sum() else Kind.TEXT
        return self._text(j)

    @staticmethod
    def _has_numbers(words: NDArray[Any], values: NDArray[Any]) -> bool:
        """Whether most cells are numbers, so that a spreadsheet has made dates of the others."""
        return bool((~np.isnan(values)).sum() > words.sum())

    def numbers(self, j: int, way_out: str) -> NDArray[Any]:
        """With NaN in the empty cells. `way_out` is for a column that holds no number at all."""
        values = self.cells.column(j)
        if (words := self._words(j)).spellings:
            self._refuse_words(j, words, way_out)
        for code in self._roles.codes_of(j) if j not in self._roles.weights else ():
            number = parse(code, self.cells.mark)
            if number is None:
                number = parse(code, "," if self.cells.mark == "." else ".")
            if isinstance(number, float):
                with np.errstate(over="ignore"):
                    single = np.float32(number)  # as a frame in single precision holds it
                values[(values == number) | ((values == single) & np.isfinite(single))] = np.nan
        return values

    def target(self, j: int, labels: bool, alone: bool) -> NDArray[Any]:
        """Numbers with NaN, or labels with "", where a row has no target."""
        cells = self.cells
        if labels and alone and j in cells.words:
            no_numbers = np.isnan(cells.column(j)).all()
            if self._words(j).spellings:
                # "none" and "NA" may be one of two classes. Beside two others, NA marks a gap.
                for is_empty in (_is_blank, _is_no_level):
                    classes = self._text(j, is_empty)
                    if len(set(map(level_key, classes.spellings))) == 2:
                        return self._short(j, classes).cells()
            if no_numbers:
                return self._short(j, self._text(j)).cells()
        return self.numbers(j, "For two classes, use --loss logistic.").copy()

    def sites(self, j: int) -> Text:
        return self._short(j, self._text(j, _is_blank, codes=False))

    def _short(self, j: int, names: Text) -> Text:
        """For sites and labels, where each row will take the room of the longest."""
        for code, name in enumerate(names.spellings):
            if len(name) > LONGEST_SPELLING:
                raise InputError(
                    f"{self.cells.place(int((names.codes == code).argmax()), j)}: {quoted(name)} "
                    f"is too long for a name: the limit is {LONGEST_SPELLING} characters."
                )
        return names

    def _words(self, j: int) -> Text:
        """The cells that are neither numbers nor empty."""
        if j not in self.cells.words:
            return Text(np.empty(0, np.int32), ())
        words = self.cells.words[j]
        numbers = {
            one for one, value in zip(words.index, words.values, strict=True) if value == value
        }
        return self._text(j, lambda one: one in numbers or is_missing(one), note=False)

    def _text(
        self,
        j: int,
        is_empty: Callable[[str], bool] = _is_no_level,
        note: bool = True,
        codes: bool = True,
    ) -> Text:
        if note and j in self.cells.partial and j not in self.cells.spelled:
            self.again.add(j)
        own = set(map(level_key, self._roles.codes_of(j) if codes else ()))
        words, index, recoded = self.cells.words[j], dict[str, int](), []
        for spelling in words.index:
            if is_empty(spelling) or (own and level_key(spelling) in own):
                recoded.append(-1)
            else:
                whole = WHOLE.fullmatch(spelling)
                recoded.append(index.setdefault(whole[1] if whole else spelling, len(index)))
        return Text(np.array([*recoded, -1], np.int32)[words.codes], tuple(index))

    def _refuse_words(self, j: int, words: Text, if_all: str) -> None:
        row, count = int((words.codes >= 0).argmax()), int(words.counts().sum())
        cell, cells = words.spellings[words.codes[row]], self.cells
        fault = f"{quoted(cell)} is not a number"
        if is_number(cell):
            fault = (
                f'{quoted(cell)} does not have the decimal mark "{cells.mark}" of the other numbers'
            )
            way_out = "Use one mark throughout."
        elif np.isnan(cells.column(j)[: 10 * count]).all() and count > 1:
            way_out = if_all
        else:
            way_out = "Correct it, or use --na-value if it means missing."
            if j in self._roles.features:
                way_out += " If the column holds codes, use --categorical."
        more = f" (the first of {counted(count, 'such cell')})" if count > 1 else ""
        self.faults.append(f"{cells.place(row, j)}: {fault}{more}. {way_out}")
