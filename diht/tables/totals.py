"""A site's counts and sums, as one flat vector that is added over all sites."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diht.errors import InputError
from diht.tables import comparison
from diht.tables.description import (
    LONGEST_SPELLING,
    MOST_SPELLINGS,
    WORDED,
    Description,
    label_spellings,
    verdict,
)
from diht.tables.table import BLANK_WORDS, Kind, Table, row_blocks
from diht.tables.words import counted, fold, level_key, listing, quoted, refuse_all

SAME_COLUMNS = "Every agent needs the same columns."


class Columns:
    """What a merged description says to do with each column, in the order that all sites share."""

    def __init__(self, merged: Description) -> None:
        self.entries = entries = merged["columns"]
        self.order = sorted(entries, key=lambda key: (entries[key][1], key))
        self.labels = merged["labels"] or []
        self.numbers: list[str] = []
        self.categories: dict[str, list[str]] = {}  # each one's spellings
        self.left_out: dict[str, str] = {}  # each one's reason
        for key in self.order:
            _, _, kinds, spellings = entries[key]
            kind = Kind.NUMBERS if kinds == [Kind.NUMBERS] else verdict(kinds)
            if kind == Kind.NUMBERS:
                self.numbers.append(key)
            elif kind != Kind.LEVELS:
                self.left_out[key] = kind.value
            elif Kind.MANY in kinds or len(set(map(level_key, spellings))) > 1:
                self.categories[key] = spellings
            else:
                self.left_out[key] = "one value"

    def name(self, key: str) -> str:
        return str(self.entries[key][0])


class Totals:
    """Named views of one vector. `weight` is the number of rows where there are no weights."""

    def __init__(self, columns: Columns, vector: NDArray[Any] | None = None) -> None:
        n, spellings = len(columns.numbers), sum(map(len, columns.categories.values()))
        shapes = [(4,), (3, n), (comparison.VOTES, n + 1), (2, spellings)]
        shapes += [(len(columns.categories),), (len(columns.labels),)]
        edges = np.cumsum([math.prod(shape) for shape in shapes])
        self.vector = np.zeros(edges[-1]) if vector is None else np.array(vector, float)
        if self.vector.shape != (edges[-1],):
            raise ValueError(f"these totals need {edges[-1]:,} entries")
        pieces = np.split(self.vector, edges[:-1])
        parts = [piece.reshape(shape) for piece, shape in zip(pieces, shapes, strict=True)]
        self.counts = parts[0]  # sites, rows used, rows without a target, rows dropped
        self.empty, self.weight, self.sums = parts[1]  # of each column of numbers
        self.votes = parts[2]  # for those columns, and then b
        ends = np.cumsum([len(one) for one in columns.categories.values()], dtype=int)
        # For each category, the rows and the weight of each spelling.
        self.spellings = dict(zip(columns.categories, np.split(parts[3], ends, 1), strict=False))
        self.empty_text, self.labels = parts[4:]


def tally(table: Table, merged: Description, private: bool = False) -> NDArray[Any]:
    """This site's share of the totals. Raises InputError if it does not fit the other sites'.

    A `private` share has no votes, whose total would show single sites' medians and sizes.
    """
    return tally_columns(table, Columns(merged), private)


def tally_columns(table: Table, columns: Columns, private: bool = False) -> NDArray[Any]:
    refuse_all(_faults(table, columns))
    totals = Totals(columns)
    here, there = own_numbers(table, columns.numbers)
    totals.empty[:] = table.rows
    totals.empty[there] = table.empty_cells[here] if here else 0
    totals.empty_text[:] = [empty_rows(table, key).sum() for key in columns.categories]
    used = usable(table, [*columns.numbers, *columns.categories])
    totals.counts[:] = 1, used.rows, table.without_target, table.rows - used.rows
    weights = np.ones(used.rows) if used.weights is None else used.weights
    for rows in row_blocks(used.numbers) if here else ():
        block = used.numbers[rows].real
        empty = np.isnan(block)
        totals.weight[there] += (weights[rows].sum() - weights[rows] @ empty)[here]
        totals.sums[there] += (weights[rows] @ np.where(empty, 0, block))[here]
    if not private:
        totals.votes[:] = own_votes(used, columns.numbers)
    for key, spellings in columns.categories.items():
        if text := used.text.get(used.positions[key]):
            index = {spelling: i for i, spelling in enumerate(spellings)}
            if not index.keys() >= set(text.spellings):
                raise InputError(f"{table.place} has levels that the other sites did not hear of.")
            places = [index[spelling] for spelling in text.spellings]
            totals.spellings[key][:, places] = text.counts(), text.counts(weights)
    if columns.labels:
        labels, counts = label_spellings(used.b)
        if not set(columns.labels).issuperset(labels):
            raise InputError(f"{table.place} has labels that the other sites did not hear of.")
        totals.labels[[columns.labels.index(label) for label in labels]] = counts
    return totals.vector


def own_numbers(table: Table, keys: list[str]) -> tuple[list[int], list[int]]:
    """Where the agreed columns of numbers stand: in this table's, and among themselves."""
    numeric = table.numeric
    there = [i for i, key in enumerate(keys) if key in numeric]
    return [numeric[keys[i]] for i in there], there


def own_votes(table: Table, keys: list[str]) -> NDArray[Any]:
    votes = np.zeros((comparison.VOTES, len(keys) + 1))
    here, there = own_numbers(table, keys)
    if here:
        votes[:, there] = comparison.votes(table.numbers)[:, here]
    if not table.has_labels and table.b.size:
        votes[:, -1:] = comparison.votes(table.b.reshape(table.rows, -1)[:, :1])
    return votes


def empty_rows(table: Table, key: str) -> NDArray[Any]:
    """For each row, whether this column's cell is empty."""
    if text := table.text.get(table.positions[key]):
        return np.asarray(text.codes < 0)
    if key in table.numeric:
        return np.asarray(np.isnan(table.numbers[:, table.numeric[key]]))
    return np.ones(table.rows, bool)


def usable(table: Table, keys: list[str]) -> Table:
    """The table without the rows that `--na drop` drops, given the columns that are kept."""
    if table.na != "drop":
        return table
    dropped = np.zeros(table.rows, bool)
    for key in _with_gaps(table, keys):
        dropped |= empty_rows(table, key)
    if dropped.all():
        worst = max(_with_gaps(table, keys), key=lambda key: empty_rows(table, key).sum())
        raise InputError(
            f"{table.place}: --na drop leaves no rows, since each has an empty cell. Most are in "
            f"{quoted(table.titles[table.positions[worst]])}. Use --na fill, or --ignore for it."
        )
    return table.take(~dropped) if dropped.any() else table


def _with_gaps(table: Table, keys: list[str]) -> list[str]:
    numeric = table.numeric
    unsure = (key for key in keys if key not in numeric or table.empty_cells[numeric[key]])
    return [key for key in unsure if empty_rows(table, key).any()]


def _faults(table: Table, columns: Columns) -> Iterator[str]:
    kept = [*columns.numbers, *columns.categories]
    if absent := [columns.name(key) for key in kept if key not in table.positions]:
        if table.names is None and len(absent) == len(kept):
            yield f"{table.place} does not name its columns, but another site does. {SAME_COLUMNS}"
        else:
            lacks = f"{counted(len(absent), 'column')} that another site has"
            yield (
                f"{table.place} lacks {lacks} (missing: {listing(absent)}). {SAME_COLUMNS} "
                "Name them alike, or leave them out with --ignore."
            )
    kept = [key for key in kept if key in table.positions]
    for key in kept:
        if key not in table.numeric or key in columns.categories:
            yield from _wrong_kind(table, key, columns)
    for key in _with_gaps(table, kept) if table.na == "refuse" else ():
        empty = empty_rows(table, key)
        more = f", as in {counted(empty.sum() - 1, 'more row')}" if empty.sum() > 1 else ""
        yield (
            f"{table.cell(int(empty.argmax()), key)}: the value is missing{more}. "
            "Fill it in, or use --na fill or --na drop."
        )


def _wrong_kind(table: Table, key: str, columns: Columns) -> Iterator[str]:
    j, name = table.positions[key], quoted(columns.name(key))
    text, empty = table.text.get(j), empty_rows(table, key)
    way_out = "If it holds codes, use --categorical. To leave it out, use --ignore."
    if key not in columns.categories:
        if text and not BLANK_WORDS.issuperset(map(fold, text.spellings)):
            yield (  # without the cell itself, since other sites hear of this
                f"{table.cell(int(empty.argmin()), key)}: the cell is not a number, but another "
                "site has numbers there. Write the column alike at all sites. If the word means "
                f"missing, use --na-value. {way_out}"
            )
        elif table.unused.get(j) in WORDED:
            yield (
                f"{table.place}: column {name} holds {table.unused[j]}, but another site has "
                f"numbers there. {way_out}"
            )
    elif Kind.MANY in columns.entries[key][2]:
        yield (
            f"Column {name} is too large for a category: the limit is {MOST_SPELLINGS:,} levels of "
            f"{LONGEST_SPELLING} characters. Group its levels, or leave it out with --ignore."
        )
    elif j in table.unused or (not text and not empty.all()):
        yield (
            f"{table.place}: column {name} holds {table.unused.get(j, Kind.NUMBERS)}, but another "
            f"site has a category there. {way_out}"
        )
