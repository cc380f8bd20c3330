"""Options that speak of columns: `--keep`, `--start` and `--truth`.

Users name a column, or give its place in their own file. Agents hold columns in an agreed order.
"""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from diht.errors import InputError
from diht.files import check_finite, load_vector
from diht.files.arrays import as_dense
from diht.files.memory import as_array
from diht.result.entries import Entries, entries_of, read_entries
from diht.result.record import Record
from diht.tables.words import find_name, fold, matches
from diht.vectors import Array


@dataclass(frozen=True)
class Columns:
    """`order` says where the user's file has each agreed column."""

    names: tuple[str, ...] | None
    order: Array | None

    def kept(self, keep: Sequence[str | int], n: int) -> tuple[int, ...]:
        return tuple(sorted({index for column in keep for index in self._find(column, n)}))

    def _find(self, column: str | int, n: int) -> list[int]:
        if isinstance(column, str) and self.names:
            prefix = fold(column) + "="  # a category stands for all its levels
            levels = [i for i, name in enumerate(self.names) if fold(name).startswith(prefix)]
            if levels and not matches(column, self.names):
                return levels
            return [find_name(column, self.names, "A", "column", "--keep")]
        if not (str(column).isdecimal() and int(column) < n):
            raise InputError(
                f"--keep is {column}, but A's columns {'' if self.names else 'have no names, and '}"
                f"are numbered from 0 to {n - 1:,}."
            )
        place = int(column)
        return [place if self.order is None else int(np.flatnonzero(self.order == place)[0])]

    def start(self, given: Any, n: int, signals: int) -> tuple[Array, Any]:
        """x and its intercept, from a vector, a Result or any file that `--out` writes."""
        saved = entries_of(given) if isinstance(given, Record) else None
        if isinstance(given, str | os.PathLike):
            saved = read_entries(given, n)
        if saved is None:
            return self.vector(given, "--start", n, 1)[:, 0], 0.0
        check_finite(saved.values, "--start")
        check_finite(saved.intercepts, "--start")
        # The same targets again begin at the first; a signal that is tracked goes on from the last.
        signal = 0 if saved.intercepts.size == signals else -1
        x = np.zeros(n, saved.values.dtype)
        x[self._places(saved, n)] = saved.values[:, signal]
        return x, saved.intercepts[signal]

    def _places(self, saved: Entries, n: int) -> Array:
        if saved.names and self.names:
            found = [find_name(name, self.names, "A", "column", "--start") for name in saved.names]
            return np.array(found, np.intp)
        if saved.n not in (None, n):
            raise InputError(f"--start has {saved.n:,} entries, but x has {n:,} entries.")
        if (outside := saved.support[(saved.support < 0) | (saved.support >= n)]).size:
            raise InputError(f"--start has the index {outside[0]}, but x has {n:,} entries.")
        return saved.support if self.order is None else np.argsort(self.order)[saved.support]

    def vector(self, given: Any, option: str, rows: int, columns: int) -> Array:
        """An array or a file of one, with a row for each entry of x."""
        if isinstance(given, str | os.PathLike):
            vector = load_vector(given)
        else:
            if hasattr(given, "iloc") and self.names and len(given) == len(self.names):
                labelled = given.rename(index=str)  # entries that are named go by their names
                if set(labelled.index) == set(self.names):
                    given = labelled.loc[list(self.names)]
            vector = as_dense(as_array(given, option), option)
        check_finite(vector, option)
        if vector.shape != (rows, columns) and (columns > 1 or vector.size != rows):
            wanted = f"{rows:,} entries" if columns == 1 else f"the shape {(rows, columns)}"
            raise InputError(f"{option} has the shape {vector.shape}, but x has {wanted}.")
        vector = vector.reshape(rows, columns)
        return vector if self.order is None else vector[self.order]
