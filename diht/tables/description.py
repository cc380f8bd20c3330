"""What may be public about a table: its columns' names and kinds, and the spellings of levels.

A description holds no count and no measurement. The first holds only kinds. Text is listed in a
second, once some site has seen it repeat and no site has seen it to be free text, so that names
and remarks stay where they are.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from typing import Any, TypedDict

import numpy as np

from diht.tables.table import BLANK_WORDS, Kind, Table, Text, spell
from diht.tables.words import level_key

MOST_SPELLINGS = 20_000  # in one category
MOST_LABELS = 20  # spellings; enough to say what is wrong with more than two labels
LONGEST_SPELLING = 200
MOST_COLUMNS = 10_000_000
REMARKS_FILL = 0.2  # text in a smaller share of the rows may be remarks, even if it repeats
SURELY_FREE_CELLS, SURELY_FREE_SHARE = 30, 0.9  # this many cells, this share of them distinct
SENTENCE_WORDS = 3
OFTEN = 5  # words that have this many rows each are levels, however many cells are empty

NEVER_DATA = (Kind.ROW_NUMBERS, Kind.ROW_NAMES, Kind.INDEX)
WORDED = {Kind.LEVELS, Kind.CODES, Kind.UNSURE, Kind.TEXT, Kind.MANY, Kind.DATES, Kind.SITE}
UNLISTED = {Kind.UNSURE, Kind.BLANK, Kind.SITE, Kind.TEXT}


class Description(TypedDict):
    """Plain JSON. Each column, under its key, is [name, position, kinds, spellings]."""

    named: bool
    columns: dict[str, list[Any]]
    labels: list[str] | None  # None if there are too many


def describe(table: Table, merged: Description | None = None) -> Description:
    """One site's description. Where `wants_more(merged)`, describe again with that `merged`."""
    columns: dict[str, list[Any]] = {}
    for key, j in table.positions.items():
        spellings: Collection[str] = ()
        wanted = bool(merged and key in merged["columns"] and _is_wanted(merged["columns"][key][2]))
        if j in table.unused:
            kind = table.unused[j]
        elif j not in table.text:
            kind = Kind.NUMBERS
            if table.empty_cells[table.numeric[key]] == table.rows:
                kind = Kind.EMPTY
        else:
            kind = _judge(table.text[j], table.site)
            kind = Kind.LEVELS if wanted and kind in UNLISTED else kind
            if kind in (Kind.LEVELS, Kind.CODES):
                spellings = table.text[j].spellings
        *public, listed = _entry(table.titles[j], j, {kind.value}, spellings)
        columns[key] = [*public, listed if wanted else []]
    labels = label_spellings(table.b)[0] if table.has_labels else []
    return {"named": table.names is not None, "columns": columns, "labels": _labels(labels)}


def merge(one: Description, other: Description) -> Description:
    """Associative and commutative, and a description merged with itself is unchanged."""
    columns = {}
    for key in one["columns"] | other["columns"]:
        ours, theirs = one["columns"].get(key), other["columns"].get(key)
        if ours and theirs:
            columns[key] = ours if ours == theirs else _joined(ours, theirs)
        elif only := ours or theirs:
            columns[key] = _entry(only[0], only[1], {*only[2], Kind.ABSENT.value}, only[3])
    labels = None
    if one["labels"] is not None and other["labels"] is not None:
        labels = _labels({*one["labels"], *other["labels"]})
    return {"named": one["named"] and other["named"], "columns": columns, "labels": labels}


def wants_more(merged: Description) -> bool:
    """Whether the first descriptions show a category, whose spellings are then needed."""
    return any(_is_wanted(kinds) for _, _, kinds, _ in merged["columns"].values())


def check_description(given: Any) -> Description:
    """A description from another machine. Raises ValueError unless it is well formed."""
    if not isinstance(given, dict) or given.keys() != Description.__required_keys__:
        raise ValueError("a description has named, columns and labels")
    named, columns, labels = given["named"], given["columns"], given["labels"]
    if type(named) is not bool or not isinstance(columns, dict) or len(columns) > MOST_COLUMNS:
        raise ValueError("a description's columns are malformed")
    if labels is not None and not _is_listing(labels, MOST_LABELS):
        raise ValueError("a description's labels are malformed")
    known = set(Kind)
    for key, entry in columns.items():
        name, at, kinds, spellings = entry if isinstance(entry, list) else [entry] * 4
        if not (
            (type(key), type(name), type(at)) == (str, str, int)
            and 0 <= at < MOST_COLUMNS
            and _is_listing(kinds, len(known))
            and known.issuperset(kinds or [None])
            and _is_listing(spellings, MOST_SPELLINGS)
        ):
            raise ValueError("a column's description is malformed")
    return {"named": named, "columns": columns, "labels": labels}


def verdict(kinds: Collection[str]) -> Kind:
    """What a column is to all sites: NUMBERS, LEVELS, or the reason to leave it out."""
    if Kind.CODES in kinds:
        return Kind.LEVELS
    order = (*NEVER_DATA, Kind.NUMBERS, Kind.DATES, Kind.TEXT, Kind.MANY, Kind.LEVELS, Kind.UNSURE)
    return next((kind for kind in (*order, Kind.SITE) if kind in kinds), Kind.EMPTY)


def label_spellings(b: Any) -> tuple[list[str], Any]:
    """The distinct labels in b, and how many rows have each."""
    values, counts = np.unique(b, return_counts=True)
    return [spell(v) if b.dtype.kind != "U" else v for v in values.tolist()], counts


def _is_wanted(kinds: Collection[str]) -> bool:
    return verdict(kinds) == Kind.LEVELS and Kind.MANY not in kinds


def _judge(column: Text, site: str) -> Kind:
    counts: dict[str, int] = {}
    for spelling, count in zip(column.spellings, column.counts().tolist(), strict=True):
        key = level_key(spelling)
        counts[key] = counts.get(key, 0) + count
    filled = sum(counts.values())
    if not filled:
        return Kind.EMPTY
    if column.declared:
        return Kind.CODES
    if BLANK_WORDS.issuperset(counts):
        return Kind.BLANK
    if site and len(counts) == 1 and _letters(*counts) == _letters(level_key(site)):
        return Kind.SITE
    if filled >= SURELY_FREE_CELLS and len(counts) > SURELY_FREE_SHARE * filled:
        return Kind.TEXT
    sentences = sum(n == 1 and len(key.split()) >= SENTENCE_WORDS for key, n in counts.items())
    repeats = 2 * len(counts) <= filled and 2 * sentences <= len(counts)
    usual = filled >= REMARKS_FILL * len(column.codes) or filled >= OFTEN * len(counts)
    return Kind.LEVELS if repeats and usual else Kind.UNSURE


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name)


def _entry(name: str, at: int, kinds: set[str], spellings: Collection[str]) -> list[Any]:
    if len(spellings) > MOST_SPELLINGS or any(len(one) > LONGEST_SPELLING for one in spellings):
        kinds = kinds | {Kind.MANY.value}
    return [name, at, sorted(kinds), [] if Kind.MANY in kinds else sorted(spellings)]


def _joined(ours: list[Any], theirs: list[Any]) -> list[Any]:
    name, at = min(ours[0], theirs[0]), min(ours[1], theirs[1])
    return _entry(name, at, {*ours[2], *theirs[2]}, {*ours[3], *theirs[3]})


def _labels(spellings: Iterable[str]) -> list[str] | None:
    listed = sorted(spellings)
    return listed if _is_listing(listed, MOST_LABELS) else None


def _is_listing(given: Any, most: int) -> bool:
    return (
        isinstance(given, list)
        and len(given) <= most
        and all(type(one) is str and len(one) <= LONGEST_SPELLING for one in given)
        and given == sorted(set(given))
    )
