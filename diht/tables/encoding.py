"""How a table's columns become those of A. A result keeps this, to read further rows alike."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diht.errors import InputError
from diht.tables.table import Table
from diht.tables.words import column_keys, fold


@dataclass(frozen=True)
class Source:
    """A table's column. Numbers make one column of A, and a category makes one for each level."""

    name: str
    key: str
    levels: tuple[str, ...] | None
    fills: tuple[float, ...] | None  # what an empty cell gives each of those, if that is known

    @property
    def width(self) -> int:
        return 1 if self.levels is None else len(self.levels)

    @property
    def names(self) -> list[str]:
        return [self.name] if self.levels is None else [f"{self.name}={v}" for v in self.levels]


@dataclass(frozen=True)
class Encoding:
    """Without sources, A is an array that is used as it is."""

    sources: tuple[Source, ...] = ()
    named: bool = True
    labels: tuple[Any, ...] = ()  # sorted without regard to case
    left_out: tuple[tuple[str, str], ...] = ()  # each column's name, and the reason
    na_values: tuple[str, ...] = ()

    @classmethod
    def of_numbers(cls, names: Sequence[str]) -> Encoding:
        """For columns of numbers whose means are not known."""
        pairs = zip(names, column_keys(tuple(names)), strict=True)
        return cls(tuple(Source(name, key, None, None) for name, key in pairs))

    @functools.cached_property
    def names(self) -> tuple[str, ...] | None:
        """Of A's columns."""
        names = tuple(name for source in self.sources for name in source.names)
        return names if self.named and names else None

    @functools.cached_property
    def starts(self) -> NDArray[Any]:
        """Each source's first column in A, and then the number of columns."""
        return np.cumsum([0, *(source.width for source in self.sources)])

    @property
    def size(self) -> int:
        return int(self.starts[-1])

    @property
    def fills(self) -> NDArray[Any]:
        """For each column of A, its mean over all sites' cells that are not empty."""
        each = (one.fills or [np.nan] * one.width for one in self.sources)
        return np.array([fill for fills in each for fill in fills])

    def in_order_of(self, table: Table) -> Encoding:
        """The same, with the order and the spelling of this table's header."""
        at = table.positions
        sources = sorted(self.sources, key=lambda source: at[source.key])
        titled = [(source, table.titles[at[source.key]]) for source in sources]
        respelled = (one if one.name == name else replace(one, name=name) for one, name in titled)
        return replace(self, sources=tuple(respelled))

    def places_in(self, other: Encoding) -> NDArray[Any]:
        """Where each column of A stands in another order of the same sources."""
        starts = dict(zip((one.key for one in other.sources), other.starts.tolist(), strict=False))
        return np.array(
            [starts[one.key] + i for one in self.sources for i in range(one.width)],
            np.intp,
        )

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON."""
        return {
            "columns": [
                {"name": one.name}
                | ({} if one.key == fold(one.name) else {"key": one.key})
                | ({} if one.levels is None else {"levels": list(one.levels)})
                | ({} if one.fills is None else {"fills": list(one.fills)})
                for one in self.sources
            ],
            "named": self.named,
            "labels": list(self.labels),
            "left_out": [list(pair) for pair in self.left_out],
            "na_values": list(self.na_values),
        }

    @classmethod
    def from_dict(cls, plain: Any) -> Encoding:
        """The inverse of `to_dict`. Raises InputError if `plain` is anything else."""
        try:
            labels = tuple(plain["labels"])
            if not all(isinstance(label, str | int | float) for label in labels):
                raise TypeError("a label is neither text nor a number")
            return cls(
                tuple(map(_source, plain["columns"])),
                bool(plain["named"]),
                labels,
                tuple((str(name), str(reason)) for name, reason in plain["left_out"]),
                _texts(plain["na_values"]),
            )
        except (TypeError, ValueError, LookupError, OverflowError) as error:
            raise InputError(
                f"The stored columns, levels and fills are damaged: {error}."
            ) from None


def _source(plain: Any) -> Source:
    (name,) = _texts([plain["name"]])
    (key,) = _texts([plain["key"]]) if "key" in plain else [fold(name)]
    levels = _texts(plain["levels"]) if "levels" in plain else None
    fills = tuple(map(float, plain["fills"])) if "fills" in plain else None
    source = Source(name, key, levels, fills)
    if not source.width or (fills is not None and len(fills) != source.width):
        raise ValueError("a column's levels and fills do not match")
    if not np.isfinite(fills or ()).all():
        raise ValueError("a fill is not finite")
    return source


def _texts(given: Any) -> tuple[str, ...]:
    if not isinstance(given, list) or not all(isinstance(one, str) for one in given):
        raise TypeError("a name is not text")
    return tuple(given)
