"""Sites that hold arrays, which have no cells to agree on, but must still be alike."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from diht.errors import InputError
from diht.tables.comparison import unlike_others, votes
from diht.tables.table import Table
from diht.tables.totals import SAME_COLUMNS
from diht.tables.words import column_keys, listing

MOST_COMPARED = 1 << 20  # columns of all sites together; a sample of each is sorted


def alike(tables: Sequence[Table]) -> list[Table]:
    """Check their shapes, and put the named columns of sparse matrices in the first one's order."""
    first = tables[0]
    for table in tables:
        if table.b.shape[1:] != first.b.shape[1:]:
            raise InputError(
                f"{table.place} has a b of shape {table.b.shape}, but {first.place} has "
                f"{first.b.shape}. {SAME_COLUMNS}"
            )
        if table.encoded and first.encoded and table.encoded[0] != first.encoded[0]:
            raise InputError(f"{first.place} and {table.place} are shards of different splits.")
    if all(table.titles for table in tables):
        return list(tables)
    return [_in_order_of(first, _as_array(table)) for table in tables]


def _as_array(table: Table) -> Table:
    if table.text or table.unused or table.empty_cells.any():
        raise InputError(
            f"{table.place} has text, empty cells or row names, but another site has an array. "
            "Give every site a table."
        )
    return replace(table, has_cells=False, by_position=True)


def _in_order_of(first: Table, table: Table) -> Table:
    width, wanted = table.numbers.shape[1], first.numbers.shape[1]
    if width != wanted:
        raise InputError(
            f"{table.place} has {width:,} columns, but {first.place} has {wanted:,}. {SAME_COLUMNS}"
        )
    if not (table.names and first.names) or table.names == first.names:
        return table
    places = {key: j for j, key in enumerate(column_keys(table.names))}
    keys = column_keys(first.names)
    if absent := [name for name, key in zip(first.names, keys, strict=True) if key not in places]:
        raise InputError(f"{table.place} lacks {listing(absent)}. {SAME_COLUMNS}")
    return replace(
        table, numbers=table.numbers[:, [places[key] for key in keys]], names=first.names
    )


def unlike_arrays(tables: Sequence[Table]) -> Iterator[str]:
    """The warnings of `unlike_others`, for dense arrays in one process."""
    width = tables[0].numbers.shape[1]
    dense = all(isinstance(table.numbers, np.ndarray) for table in tables)
    if not dense or len(tables) < 2 or width * len(tables) > MOST_COMPARED or tables[0].encoded:
        return
    names = [*(tables[0].names or [f"column {j + 1}" for j in range(width)]), ""]
    own = []
    for table in tables:
        b = np.zeros((1, 1)) if table.has_labels else table.b.reshape(table.rows, -1)[:, :1]
        own.append(np.hstack([votes(table.numbers), votes(b)]))
    total = np.sum(own, axis=0)
    for table, its in zip(tables, own, strict=True):
        columns = [(table.numbers, j) for j in range(width)]
        columns.append((table.b.reshape(table.rows, -1), 0))
        yield from unlike_others(table.place, columns, names, its, total)
