"""A and b as the solvers take them, and how a table becomes that."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diht.errors import InputError
from diht.tables.encoding import Encoding, Source
from diht.tables.table import BLANK_WORDS, Table, gaps_in, row_blocks
from diht.tables.totals import empty_rows
from diht.tables.words import counted, fold, level_key, listing, quoted

DENSE_CELLS = 1 << 22  # beyond this, an A that is mostly zeros from categories is kept sparse
SPARSE_SHARE = 0.25
MOST_SHARES = 50_000_000  # an empty cell of a category takes one entry for each level


@dataclass(frozen=True)
class Dataset:
    """A problem's data. `b` is (M,) or (M, T). `groups` and `weights` have one entry a row.

    `encoding` says how a table became A. `gaps` holds, for each column of A in which empty cells
    were filled, their rows.
    """

    A: Any
    b: NDArray[Any]
    names: tuple[str, ...] | None = None
    groups: NDArray[Any] | None = None
    guessed_zero: bool = False  # only an index 0 shows that this libsvm file counts from 0
    weights: NDArray[Any] | None = None
    gaps: dict[int, NDArray[Any]] = field(default_factory=dict)
    encoding: Encoding | None = None

    def take(self, rows: Any, A: Any = None) -> Dataset:
        """The rows of a slice, or of sorted indices. Give their `A` if it cannot be indexed."""
        return replace(
            self,
            A=self.A[rows] if A is None else A,
            b=self.b[rows],
            groups=None if self.groups is None else self.groups[rows],
            weights=None if self.weights is None else self.weights[rows],
            gaps=gaps_in(self.gaps, rows, len(self.b)),
        )


def encode(table: Table, encoding: Encoding) -> tuple[Dataset, list[str]]:
    """Every row of the table, with its columns found by name, and warnings of unknown levels."""
    data = Dataset(
        *(table.numbers, _respelled(table.b, encoding.labels), table.names),
        *(table.groups, table.guessed_zero, table.weights),
    )
    if table.encoded:
        return replace(data, encoding=table.encoded[0], gaps=table.encoded[1]), []
    if not encoding.sources:
        return data, []
    data = replace(data, names=encoding.names, encoding=encoding)
    keys = [source.key for source in encoding.sources if source.levels is None]
    as_it_is = len(keys) == len(encoding.sources) and keys == list(table.numeric)
    if as_it_is and not table.empty_cells.any():
        return data, []
    if absent := [one.name for one in encoding.sources if one.key not in table.positions]:
        raise InputError(
            f"{table.place} lacks {counted(len(absent), 'column')}: {listing(absent)}."
        )

    gaps: dict[int, NDArray[Any]] = {}
    numbers, categories, notes = [], [], list[str]()
    for source, start in zip(encoding.sources, encoding.starts.tolist(), strict=False):
        at = table.numeric.get(source.key)
        _check_kind(table, source)
        if source.levels is not None:
            levels = _levels(table, source, notes)
            categories.append((source, start, levels))
            empty = np.flatnonzero(levels < 0)
        else:
            numbers.append((source, start, at))
            if at is not None and not table.empty_cells[at]:
                continue
            empty = (
                np.arange(table.rows)
                if at is None
                else np.flatnonzero(empty_rows(table, source.key))
            )
        if empty.size:
            _check_fill(table, source, empty)
            gaps |= dict.fromkeys(range(start, start + source.width), empty)
    A = _assemble(table, encoding, numbers, categories, gaps)
    return replace(data, A=A, gaps=gaps), notes


def _respelled(b: NDArray[Any], labels: tuple[Any, ...]) -> NDArray[Any]:
    if b.dtype.kind != "U" or not labels or not b.size:
        return b
    agreed = {level_key(str(label)): str(label) for label in labels}
    own, which = np.unique(b, return_inverse=True)
    words = [agreed.get(level_key(word), word) for word in own.tolist()]
    return np.array(words, np.result_type(b, np.array(words)))[which].reshape(b.shape)


def _check_kind(table: Table, source: Source) -> None:
    """An encoding that was made without this table may not suit it."""
    j, at = table.positions[source.key], table.numeric.get(source.key)
    if source.levels is None:
        words = j in table.text and not BLANK_WORDS.issuperset(map(fold, table.text[j].spellings))
        fits = not words and j not in table.unused
    else:
        fits = j in table.text or (at is not None and table.empty_cells[at] == table.rows)
    if not fits:
        wanted = "numbers" if source.levels is None else "a category (see --categorical)"
        raise InputError(
            f"{table.place}: column {quoted(source.name)} must hold {wanted}, as elsewhere."
        )


def _levels(table: Table, source: Source, notes: list[str]) -> NDArray[Any]:
    """Each row's level, or -1 where it has none of the known ones."""
    text = table.text.get(table.positions[source.key])
    if text is None:
        return np.full(table.rows, -1)
    known = {level_key(level): i for i, level in enumerate(source.levels or ())}
    found = np.array([*(known.get(level_key(one), -1) for one in text.spellings), -1])
    if unknown := [one for one, i in zip(text.spellings, found.tolist(), strict=False) if i < 0]:
        notes.append(
            f"{table.place}: {quoted(source.name)} has {counted(len(unknown), 'new level')} in "
            f"{counted(text.counts()[found[:-1] < 0].sum(), 'row')}: {listing(unknown)}. "
            "The fit never saw these, so they count as empty cells."
        )
    return np.asarray(found[text.codes])


def _check_fill(table: Table, source: Source, empty: NDArray[Any]) -> None:
    if source.fills is None or (source.levels is None and table.numbers.dtype.kind == "c"):
        raise InputError(
            f"{table.cell(int(empty[0]), source.key)}: the value is missing, and no mean is known "
            "to fill it with. Fill it in, or remove the row."
        )
    if source.width > 1 and empty.size * source.width > MOST_SHARES:
        raise InputError(
            f"{table.place}: filling {counted(empty.size, 'empty cell')} of {quoted(source.name)} "
            f"with the shares of its {source.width:,} levels passes the limit of {MOST_SHARES:,} "
            "entries. Write a level such as unknown into them, or use --na drop or --ignore."
        )


def _assemble(
    table: Table,
    encoding: Encoding,
    numbers: list[tuple[Source, int, int | None]],
    categories: list[tuple[Source, int, NDArray[Any]]],
    gaps: dict[int, NDArray[Any]],
) -> Any:
    rows, dtype = table.rows, table.numbers.dtype
    shares = sum(len(gaps.get(start, ())) * source.width for source, start, _ in categories)
    entries = rows * len(encoding.sources) + shares
    if rows * encoding.size > max(DENSE_CELLS, entries / SPARSE_SHARE):
        from scipy import sparse

        blocks = {}
        for source, start, at in numbers:
            column = np.empty(rows, dtype) if at is None else table.numbers[:, at].copy()
            column[gaps.get(start, [])] = source.fills or 0
            blocks[start] = sparse.csc_array(column[:, None])
        for source, start, levels in categories:
            sizes = np.where(levels < 0, source.width, 1)
            filled = np.repeat(levels < 0, sizes)
            columns = np.repeat(levels.astype(np.int32), sizes)
            columns[filled] = np.tile(np.arange(source.width), len(gaps.get(start, ())))
            values = np.where(
                filled, np.array(source.fills or 0, dtype, ndmin=1)[columns * filled], 1
            )
            layout = values.astype(dtype, copy=False), columns, np.append(0, np.cumsum(sizes))
            blocks[start] = sparse.csr_array(layout, shape=(rows, source.width)).tocsc()
        return sparse.hstack([blocks[start] for start in sorted(blocks)], "csc").tocsr()

    A = np.zeros((rows, encoding.size), dtype)
    pairs = [(start, at) for _, start, at in numbers if at is not None]
    there, here = np.array(pairs, np.intp).reshape(-1, 2).T
    for block in row_blocks(A):
        A[block, there] = table.numbers[block][:, here]
    for _, start, levels in categories:
        A[levels >= 0, start + levels[levels >= 0]] = 1
    for source, start, _ in (*numbers, *categories):
        if start in gaps:
            A[gaps[start], start : start + source.width] = source.fills
    return A
