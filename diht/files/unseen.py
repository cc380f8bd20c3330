"""Rows that a fit has not seen, read as it read its own: by name, with its levels and fills."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from diht.errors import InputError
from diht.files.load import file_table
from diht.files.memory import memory_table
from diht.files.request import Request
from diht.tables.dataset import Dataset, encode
from diht.tables.encoding import Encoding
from diht.tables.words import column_keys, counted, listing, matches, quoted, some


def read_new_rows(
    data: Any,
    encoding: Encoding | None,
    b: Any = None,
    *,
    target: str | None = None,
    ignore: Sequence[str] = (),
    matrix: str | None = None,
    labels: bool = False,
    columns: int | None = None,
) -> tuple[Dataset, list[str]]:
    """Every row of a file, frame or array, and warnings about them.

    Without `b` or `target`, b is empty. A row without a target has NaN, or "" among labels.
    An encoding without sources takes all the columns, in their order. So does data without
    names: its Dataset has no names either, and its width is for the caller to check.
    """
    encoding = encoding or Encoding()
    request = Request(target, None, None, matrix, ignore, labels=labels, columns=columns)
    request = replace(request, na_value=encoding.na_values, only=encoding)
    if isinstance(data, str | os.PathLike):
        table = file_table(data, b, request)
    else:
        table = memory_table(data, b, request)
    notes = list(table.notes)
    if not table.has_cells:
        given = Dataset(table.numbers, table.b, table.names)
        return _from_array(given, encoding, table.place), notes
    if table.lines is not None and (jumps := np.flatnonzero(np.diff(table.lines) > 1)).size:
        notes.append(
            f"{table.place}, {table.unit} {table.lines[jumps[0]] + 1} starts no row of data. Empty "
            "rows and comments get no prediction, so mind them if you paste these beside the table."
        )
    if encoding.sources and (table.names or not encoding.named):
        # The reader has put exactly these columns in this order.
        names = tuple(source.name for source in encoding.sources)
        keyed = zip(encoding.sources, column_keys(names), strict=True)
        encoding = replace(encoding, sources=tuple(replace(one, key=key) for one, key in keyed))
        table = replace(table, names=names)
    else:
        numbers = Encoding.of_numbers([table.titles[at] for at in _numeric(table)])
        encoding = replace(numbers, named=table.names is not None)
    dataset, more = encode(table, encoding)
    starts = zip(encoding.sources, encoding.starts.tolist(), strict=False)
    if gaps := [(one.name, dataset.gaps[at].size) for one, at in starts if at in dataset.gaps]:
        more.append(
            f"{table.place}: filled {counted(sum(n for _, n in gaps), 'cell')} as the fit filled "
            f"its own, in {some([f'{quoted(name)} ({n:,})' for name, n in gaps])}."
        )
    return dataset, notes + more


def _numeric(table: Any) -> list[int]:
    return [table.positions[key] for key in table.numeric]


def _from_array(data: Dataset, encoding: Encoding, place: str) -> Dataset:
    """An array has the columns of A itself, with each level apart."""
    wanted = encoding.names
    if wanted and data.names and data.names != wanted:
        exact = {name: j for j, name in enumerate(data.names)}
        found = [[exact[name]] if name in exact else matches(name, data.names) for name in wanted]
        if absent := [name for name, at in zip(wanted, found, strict=True) if len(at) != 1]:
            lacks = f"{counted(len(absent), 'column')} that the model needs"
            raise InputError(f"{place} lacks {lacks}: {listing(absent)}.")
        return replace(data, A=data.A[:, [at for (at,) in found]], names=wanted)
    return data
