"""From all sites' description and totals to their one encoding, and to what the user is told."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diht.errors import InputError
from diht.tables.arrays import alike, unlike_arrays
from diht.tables.comparison import VOTES, unlike_means, unlike_others
from diht.tables.dataset import Dataset, encode
from diht.tables.description import Description, describe, merge, wants_more
from diht.tables.encoding import Encoding, Source
from diht.tables.table import Kind, Table
from diht.tables.totals import Columns, Totals, own_votes, tally_columns, usable
from diht.tables.words import (
    commonest,
    counted,
    level_key,
    near_misses,
    quoted,
    refuse_all,
    some,
)

REASONS = {
    Kind.ROW_NUMBERS: ("row numbers", "If one is data, rename it and move it to the right."),
    Kind.ROW_NAMES: ("row names", "If one is data, make it a named column further right."),
    Kind.DATES: ("dates", "To use one, turn it into a number, or give it to --categorical."),
    Kind.TEXT: ("free text", "If one is a category, give it to --categorical."),
    Kind.MANY: ("text with too many levels", "Group its levels to use it."),
    Kind.SITE: ("the sites' names", "For an effect of each site, give it to --categorical."),
    Kind.EMPTY: ("empty", ""),
    "one value": ("text with only one value", ""),
}
FEWEST_HIDDEN = 3  # rows of a level, below which its column's totals give them away


@dataclass(frozen=True)
class Agreed:
    """The same at every site."""

    encoding: Encoding
    summary: str = ""  # one line on what was read; empty for arrays
    notes: tuple[str, ...] = ()  # a line of warning for each choice that was made
    votes: NDArray[Any] | None = None  # for a site to compare itself; None if alone or private

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON, without the votes."""
        return {"encoding": self.encoding.to_dict(), "said": [self.summary, *self.notes]}

    @classmethod
    def from_dict(cls, plain: Any, votes: NDArray[Any] | None = None) -> Agreed:
        """Raises InputError unless `plain` is from `to_dict`, and the votes fit it."""
        said = plain.get("said") if isinstance(plain, dict) else None
        if not (said and isinstance(said, list) and all(isinstance(one, str) for one in said)):
            raise InputError("The agreed columns are damaged.")
        encoding = Encoding.from_dict(plain.get("encoding"))
        votes = votes if votes is not None and votes.size else None
        shape = VOTES, 1 + sum(source.levels is None for source in encoding.sources)
        if not encoding.sources or (
            votes is not None and (votes.shape, votes.dtype) != (shape, np.dtype(float))
        ):
            raise InputError("The agreed columns are damaged.")
        return cls(encoding, said[0], tuple(said[1:]), votes)


def settle(merged: Description, total: NDArray[Any], private: bool = False) -> Agreed:
    """`total` is the sum of every site's `tally` for this `merged`."""
    columns = Columns(merged)
    totals = Totals(columns, total)
    means = np.divide(
        totals.sums, totals.weight, np.zeros(totals.sums.size), where=totals.weight > 0
    )
    fills = dict(zip(columns.numbers, means.tolist(), strict=True))
    sources, spelled = [], {}
    for key in columns.order:
        if key in fills:
            sources.append(Source(columns.name(key), key, None, (fills[key],)))
        elif key in columns.categories:
            rows, weight = totals.spellings[key]
            levels = spelled[key] = _Levels(columns.categories[key], rows)
            shares = levels.add(weight) / (weight.sum() or 1)
            sources.append(Source(columns.name(key), key, levels.names, tuple(shares.tolist())))
    reasons = {
        key: Kind.TEXT if why == Kind.UNSURE else why for key, why in columns.left_out.items()
    }
    left_out = tuple((columns.name(key), str(why)) for key, why in reasons.items())
    if columns.order and not sources:
        refuse_all([" ".join(["No columns are left for A.", *_left_out(left_out)])])
    labels = _Levels(columns.labels, totals.labels)
    encoding = Encoding(tuple(sources), merged["named"], _typed(labels.names), left_out)
    words = {quoted(columns.name(key)): levels for key, levels in spelled.items()}
    notes = (
        *_left_out(left_out),
        *_choices(encoding, columns, totals),
        *_spellings(words | {"the target": labels}),
        *(_rare_levels(words) if private else ()),
    )
    votes = totals.votes if totals.counts[0] > 1.5 and sources and not private else None
    return Agreed(encoding, _summary(encoding, totals), notes, votes)


def encode_site(table: Table, encoding: Encoding) -> tuple[Dataset, list[str]]:
    """One site's data, without the rows that `--na drop` drops, and warnings of new levels."""
    encoding = replace(encoding, na_values=table.na_values or encoding.na_values)
    return encode(_used(table, encoding), encoding)


def site_notes(table: Table, agreed: Agreed, private: bool = False) -> list[str]:
    """Warnings of the columns in which this site is unlike the others."""
    if agreed.votes is None and not private:
        return []
    used = _used(table, agreed.encoding)
    numbers = [source for source in agreed.encoding.sources if source.levels is None]
    at = [used.numeric.get(source.key) for source in numbers]
    values = [None if j is None else (used.numbers, j) for j in at]
    if agreed.votes is None:
        known = zip(numbers, values, strict=True)
        return unlike_means(
            table.place, [(s.name, v[0][:, v[1]], s.fills[0]) for s, v in known if v and s.fills]
        )
    values.append((used.b.reshape(used.rows, -1), 0))
    own = own_votes(used, [source.key for source in numbers])
    return unlike_others(table.place, values, [*(s.name for s in numbers), ""], own, agreed.votes)


def _used(table: Table, encoding: Encoding) -> Table:
    return usable(table, [one.key for one in encoding.sources if one.key in table.positions])


def agree(tables: Sequence[Table], private: bool = False) -> tuple[list[Dataset], Agreed]:
    """What the sites would do over a network, for tables in one process.

    The columns are in the first table's order, and the notes include each site's own.
    """
    tables = alike(tables)
    merged = functools.reduce(merge, map(describe, tables))
    if wants_more(merged):
        merged = functools.reduce(merge, [describe(table, merged) for table in tables])
    for key, j in tables[0].positions.items():  # so that the notes spell them as the model does
        merged["columns"][key][0] = tables[0].titles[j]
    columns, shares, faults = Columns(merged), [], []
    for table in tables:
        try:
            shares.append(tally_columns(table, columns, private))
        except InputError as error:
            faults.append(error)
    refuse_all(faults)
    agreed = settle(merged, functools.reduce(np.add, shares), private)
    notes = [note for one in tables for note in (*one.notes, *site_notes(one, agreed, private))]
    encoding = replace(agreed.encoding.in_order_of(tables[0]), na_values=tables[0].na_values)
    if not encoding.sources:
        notes += unlike_arrays(tables)
    parts = [encode(_used(table, encoding), encoding)[0] for table in tables]
    return parts, Agreed(encoding, agreed.summary, (*agreed.notes, *notes))


class _Levels:
    """Spellings, grouped into levels that keep the commonest one."""

    def __init__(self, spellings: list[str], rows: NDArray[Any]) -> None:
        self.rows = dict(zip(spellings, rows.round().tolist(), strict=True))
        self.best = commonest(self.rows)
        self.names = tuple(self.best.values())

    def add(self, amounts: Any) -> NDArray[Any]:
        """From an amount for each spelling, to one for each level."""
        sums = dict.fromkeys(self.best, 0.0)
        for (spelling, rows), amount in zip(self.rows.items(), amounts, strict=True):
            if rows:
                sums[level_key(spelling)] += amount
        return np.array(list(sums.values()))


def _typed(labels: tuple[str, ...]) -> tuple[Any, ...]:
    """Labels that are all numbers, as numbers."""
    try:
        numbers = sorted(map(float, labels))
    except ValueError:
        return labels
    return tuple(numbers) if np.isfinite(numbers).all() else labels


def _summary(encoding: Encoding, totals: Totals) -> str:
    if not encoding.sources:
        return ""
    sites, rows, *dropped = totals.counts.round()
    read = counted(rows + sum(dropped), "row") + f" at {counted(sites, 'site')}" * bool(sites > 1)
    width = len(encoding.sources)
    text = f"read {read}, with {counted(width, 'column')} to choose from"
    text += f" and {len(encoding.left_out):,} left out" * bool(encoding.left_out)
    if sum(dropped) or encoding.size != width:
        text += f": the fit has {counted(rows, 'row')} and {counted(encoding.size, 'column')}"
    return text


def _left_out(left_out: tuple[tuple[str, str], ...]) -> Iterator[str]:
    for reason, (what, way_out) in REASONS.items():
        if names := [quoted(name) for name, why in left_out if why == reason]:
            were = "was" if len(names) == 1 else f"({len(names):,} columns) were"
            way_out = way_out.replace("one", "it") if len(names) == 1 else way_out
            yield f"{some(names)} {were} left out as {what}. {way_out}".strip()


def _choices(encoding: Encoding, columns: Columns, totals: Totals) -> Iterator[str]:
    _, _, without_target, dropped = totals.counts.round()
    if without_target:
        yield f"Dropped {counted(without_target, 'row')} without a target. --na refuse would stop."
    keys, empty = [*columns.numbers, *columns.categories], [*totals.empty, *totals.empty_text]
    gappy = sorted(
        (-round(n), columns.name(key)) for key, n in zip(keys, empty, strict=True) if n > 0.5
    )
    where = some([f"{quoted(name)} ({-n:,})" for n, name in gappy])
    cells = counted(-sum(n for n, _ in gappy), "empty cell")
    if dropped:
        yield f"Dropped {counted(dropped, 'row')} with {cells}, in {where}. --na fill keeps them."
    elif gappy:
        yield (
            f"Filled {cells} with the column's mean, or its levels' shares, in {where}. "
            "--na drop would drop those rows."
        )
    if categories := [one for one in encoding.sources if one.levels]:
        yield (
            f"Expanded {counted(len(categories), 'category', 'categories')} into one column for "
            f"each level: {some([f'{quoted(one.name)} ({one.width:,})' for one in categories])}. "
            "--ignore leaves one out."
        )


def _spellings(words: dict[str, _Levels]) -> Iterator[str]:
    for title, levels in words.items():
        counts = dict(zip(levels.names, levels.add(levels.rows.values()).tolist(), strict=True))
        yield from spelling_notes(title, levels.rows, counts)


def _rare_levels(words: dict[str, _Levels]) -> Iterator[str]:
    rare = [
        f"{quoted(name)} in {title}"
        for title, levels in words.items()
        for name, rows in zip(levels.names, levels.add(levels.rows.values()), strict=True)
        if rows < FEWEST_HIDDEN
    ]
    if rare:
        yield (
            f"--private does not hide the rows of a level that has fewer than {FEWEST_HIDDEN} in "
            f"all, since its column's totals are those rows: {some(rare)}. Group such levels, or "
            "leave the column out with --ignore."
        )


def spelling_notes(title: str, spellings: dict[str, Any], levels: dict[str, Any]) -> Iterator[str]:
    """Warnings about one column of text, from the rows of each spelling and of each level."""
    best = {level_key(level): level for level in levels}
    others = [one for one, rows in spellings.items() if rows and one not in levels]
    if read := [f"{quoted(one)} as {quoted(best[level_key(one)])}" for one in others]:
        yield f"In {title}, letter case and blanks do not count: read {some(read)}."
    if pairs := [f"{quoted(rare)} beside {quoted(usual)}" for rare, usual in near_misses(levels)]:
        yield f"In {title}, kept apart: {some(pairs)}. If they are one, spell them alike."
