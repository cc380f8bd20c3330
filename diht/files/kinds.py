"""What a column holds: numbers, numbers with a slip, dates, text, or only the rows' numbers."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diht.tables.words import fold

SURELY_COUNTS = 5  # fewer rows than this may rise by one by chance
MAY_COUNT = 3
JUDGED_SPELLINGS = 200  # the commonest of a column
STRAY_SHARE = 0.1  # words in no more of the cells than this are slips among numbers
MEASURED_SHARE = 0.2  # numbers in this many of the cells are data, if they vary as data does
FEW_CODES = 10

ROW_NUMBER_NAME = re.compile(
    r"#|(.+[ _.])?id|idx|index|n[or]\.?|obs|case|sample|level_0|unnamed: 0(\.\d+)?"
    r"|(row|sample)[ _.]?(id|no|num|number|names?)?"
)
AMOUNT = re.compile(r"[-+(]?[$€£¥]? ?[-\d.,]*\d ?[$€£¥%)]|[-+(]?[$€£¥].*")
WITH_UNIT = re.compile(r"[-+−]?\d[\d.,]* ?([^\d\s.,+:-][^\d]{0,12}\d?)")
MOST_STEPS = 20  # such as "36 months" and "60 months", which are levels

_MONTH = (
    r"(jan(uary?)?|feb(ruary?)?|m[aä]r(ch|z)?|mrz|apr(il)?|ma[yi]|jun[ei]?|jul[yi]?|aug(ust)?"
    r"|sep(t|tember)?|o[ck]t(ober)?|nov(ember)?|de[cz](ember)?)\.?"
)
_YEAR, _DAY, _GAP = r"(1[6-9]|2[01])\d\d", r"[0-3]?\d(st|nd|rd|th|\.)?", r"[-/., ] ?"
_DAYS = (
    rf"{_YEAR}{_GAP}([01]?\d|{_MONTH})({_GAP}{_DAY})?",
    rf"[0-3]?\d[-/.] ?[0-3]?\d[-/.] ?(\d\d|{_YEAR})|[01]?\d[-/]{_YEAR}",
    rf"{_DAY}({_GAP}(of )?)?{_MONTH}(({_GAP})?'?(\d\d|{_YEAR}))?",
    rf"{_MONTH}{_GAP}({_DAY}|\d\d|{_YEAR})({_GAP}(\d\d|{_YEAR}))?",
    rf"{_DAY} (de )?[^\W\d]{{3,10}}\.? (de )?{_YEAR}",  # a month in another language
    rf"{_YEAR}(年\d\d?月(\d\d?日)?|[- ]?q[1-4]|-?w\d\d(-\d)?|\d{{4}}t\d{{4,6}}z?)",
    rf"q[1-4][- ]{_YEAR}|{_YEAR}m[01]?\d",
)
_TIME = r"\d\d?:\d\d(:\d\d([.,]\d+)?)? ?([ap]\.?m\.?)? ?(z|[a-z]{3,4})? ?([-+]\d\d(:?\d\d)?)?"
DATE = re.compile(
    rf"([^\W\d]{{2,10}}\.?, |(mon|tue|wed|thu|fri|sat|sun)[a-z]* )?({'|'.join(_DAYS)})"
    rf"((t|,? +|,? at ){_TIME}( {_YEAR})?)?|{_TIME}|[0-2]?\d\.[0-5]\d\.[0-5]\d"
)


def mostly(pattern: re.Pattern[str], spellings: Sequence[str], counts: NDArray[Any]) -> bool:
    """Whether most cells are like this."""
    common = np.argsort(-counts, kind="stable")[:JUDGED_SPELLINGS].tolist()
    alike = [i for i in common if pattern.fullmatch(spellings[i][:60].lower())]
    return bool(2 * counts[alike].sum() > counts[common].sum())


def have_one_unit(spellings: Sequence[str]) -> bool:
    """Whether these are many numbers with the same unit behind them, such as 41 g/L."""
    judged = spellings[:JUDGED_SPELLINGS]
    units = Counter(found[1] for one in judged if (found := WITH_UNIT.fullmatch(one[:60])))
    return max(units.values(), default=0) > max(MOST_STEPS, 0.8 * len(judged))


def are_steps(words: Sequence[str], numbers: NDArray[Any]) -> bool:
    """Whether these are a few counts with an open end, such as 0, 1, 2 and 3+."""
    is_open = len(words) == 1 and words[0].endswith("+") and words[0][:-1].isdecimal()
    return is_open and bool(np.isin(numbers, range(FEW_CODES)).all())


def are_slips(words: NDArray[Any], numbers: NDArray[Any]) -> bool:
    """Whether words, given by their counts, are out of place beside these numbers."""
    total, cells = words.sum(), words.sum() + numbers.size
    if total <= STRAY_SHARE * cells or total <= min(2, numbers.size):
        return True
    varied = np.unique(numbers[:10_000]).size > FEW_CODES and words.size <= FEW_CODES
    fractions = bool((numbers != numbers.round()).any())
    return numbers.size >= MEASURED_SHARE * cells and (fractions or varied)


def are_compact_dates(values: NDArray[Any], name: str) -> bool:
    """Whole numbers such as 20240131."""
    days = values[~np.isnan(values)]
    if np.iscomplexobj(days) or days.size < (1 if "dat" in fold(name) else MAY_COUNT):
        return False
    if not ((days > 1900_00_00) & (days < 2100_00_00) & (days == days.round())).all():
        return False
    return bool(
        (np.abs(days // 100 % 100 - 6.5) < 6).all() and (np.abs(days % 100 - 16) < 16).all()
    )


def is_named_like_row_numbers(name: str) -> bool:
    return bool(ROW_NUMBER_NAME.fullmatch(fold(name)))


def is_whole(values: NDArray[Any]) -> Any:
    """For each column, whether it holds only whole numbers from 0."""
    return (np.isfinite(values) & (values == np.abs(values).round())).all(axis=0)


def rises_by_one(values: NDArray[Any]) -> Any:
    return values[1:] == values[:-1] + 1


def numbers_the_rows(values: NDArray[Any], named_so: bool) -> bool:
    """For a column that comes first, or that is `named_so`."""
    values = values[~np.isnan(values)] if named_so else values
    if not values.size or not is_whole(values):
        return False
    if named_so:
        return bool(rises_by_one(values).all()) or np.unique(values).size == values.size
    return len(values) >= SURELY_COUNTS and values[0] in (0, 1) and bool(rises_by_one(values).all())


def doubt_of_row_numbers(column: NDArray[Any], leads: bool, alone: bool, named_so: bool) -> str:
    """What to say of whole numbers that stay in, but that sorting or joining may have disguised.

    A column `leads` if it is the first, and is `alone` if not all columns are whole numbers.
    """
    rows, rises = len(column), rises_by_one(column)
    if rows < MAY_COUNT:
        return ""
    if rises.all():
        return "rises by one in each row"
    mostly_rises = rises.mean() > 0.5
    if not (leads or mostly_rises or np.ptp(column) + 1 == rows):
        return ""
    distinct = np.unique(column).size
    shuffled = distinct == rows == np.ptp(column) + 1
    leads = leads and distinct == rows and (alone or bool((np.diff(column) > 0).all()))
    enough = distinct >= (MAY_COUNT if named_so else SURELY_COUNTS)
    return "may not be data, but was kept" if enough and (shuffled or leads or mostly_rises) else ""
