"""What the user asks of a table, and which columns that means."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from diht.errors import InputError
from diht.files.numerals import is_number
from diht.tables.encoding import Encoding, Source
from diht.tables.words import (
    NAMES_SHOWN,
    column_keys,
    counted,
    find_name,
    listing,
    matches,
    quoted,
    refuse_all,
)

UNNAMED = re.compile(r"|Unnamed: 0(\.\d+)?|\.\.\.1")  # as pandas and readr call such a column


@dataclass(frozen=True)
class Request:
    """The options for reading, under their own names."""

    target: str | None = None
    by: str | None = None
    weights: str | None = None
    matrix: str | None = None
    ignore: Sequence[str] = ()
    categorical: Sequence[str] = ()
    na: str = "fill"
    na_value: Sequence[str] = ()
    labels: bool = False  # b may be text
    columns: int | None = None  # N, for a libsvm file
    among_others: bool = False  # a column to ignore may be one that only other sites have
    only: Encoding | None = None  # to predict: the columns of a fit, as it has read them

    @classmethod
    def of(cls, settings: Any, labels: bool) -> Request:
        """From settings with the options of `Reading`. An array of sites or weights is no name."""
        by, weights = getattr(settings, "by", None), settings.weights
        return cls(
            *(settings.target, by if isinstance(by, str) else None),
            *(weights if isinstance(weights, str) else None, settings.matrix, settings.ignore),
            *(settings.categorical, settings.na, settings.na_value),
            *(labels, getattr(settings, "columns", None)),
        )

    @property
    def wanted(self) -> list[str]:
        """The names that the header should have."""
        given = [self.target, self.by, self.weights, *self.ignore, *self.categorical]
        names = [name for name in given if name is not None]
        names += [part.strip() for name in names if "," in name for part in name.split(",")]
        return names + list((self.only and self.only.names) or ())[:NAMES_SHOWN]

    def refuse_for_arrays(self, place: object) -> None:
        for option, given in ("--categorical", self.categorical), ("--na-value", self.na_value):
            if given and self.only is None:
                raise InputError(
                    f"{option} is for tables and data frames, but {place} holds arrays. "
                    "Leave it out, or give the data as a table."
                )


@dataclass(frozen=True)
class Header:
    place: str
    width: int
    names: Sequence[str] | None
    by_position: bool = True  # a number from 1 may stand for a column

    def name(self, j: int) -> str:
        return (self.names[j] if self.names else "") or f"column {j + 1}"

    def title(self, j: int) -> str:
        return f"column {quoted(self.names[j])}" if self.names and self.names[j] else self.name(j)

    def is_unnamed(self, j: int) -> bool:
        return self.names is not None and bool(UNNAMED.fullmatch(self.names[j]))

    def find(self, name: str, option: str) -> int:
        names = self.names
        name = name if names and name in names else name.strip()
        # Beside names that are numbers, or a column of row names, a position could be misread.
        is_position = name.isdecimal() and len(name) < 10 and 1 <= int(name) <= self.width
        is_position = is_position and self.by_position
        if is_position and not (names and (self.is_unnamed(0) or any(map(is_number, names)))):
            return int(name) - 1
        if names is None:
            raise InputError(
                f"{self.place} has no header, so {option} takes a column's number from 1 to "
                f"{self.width}, not {quoted(name)}."
            )
        return find_name(name, names, self.place, "column", option)


@dataclass
class Roles:
    """Positions in the header."""

    targets: list[int]
    site: list[int]  # one or none, as is `weights`
    weights: list[int]
    features: list[int]
    categorical: set[int]
    codes: dict[int | None, list[str]] = field(default_factory=dict)  # for missing; None for all
    absent: list[str] = field(default_factory=list)  # names to ignore that no column has

    @property
    def used(self) -> list[int]:
        return sorted({*self.features, *self.targets, *self.site, *self.weights})

    def codes_of(self, j: int) -> list[str]:
        return self.codes.get(None, []) + self.codes.get(j, [])


def find_roles(header: Header, request: Request, needs_features: bool = True) -> Roles:
    """Raises one InputError for all the names that are wrong."""
    faults: list[str] = []
    absent: list[str] = []

    def find(option: str, *given: str | None, lists: bool = True) -> list[int]:
        found = []
        for text in (one for one in given if one is not None):
            whole = not lists or "," not in text or matches(text, header.names or ())
            for name in [text] if whole else text.split(","):
                try:
                    found.append(header.find(name, option))
                except InputError as error:
                    spare = option == "--ignore" and request.among_others and header.names
                    if spare and not matches(name.strip(), header.names or ()):
                        absent.append(name.strip())
                    else:
                        faults.append(str(error))
        return found

    targets, site = find("--target", request.target), find("--by", request.by, lists=False)
    weights = find("--weights", request.weights, lists=False)
    ignored, categorical = (
        find("--ignore", *request.ignore),
        find("--categorical", *request.categorical),
    )
    single = [*targets, *weights]
    for j in single:
        if single.count(j) > 1 or j in site + ignored or (j in categorical and not request.labels):
            faults.append(f"{header.place}: {header.title(j)} is named twice. Choose one.")
    taken = {*single, *site, *ignored}
    roles = Roles(
        targets, site, weights, [j for j in range(header.width) if j not in taken], {*categorical}
    )
    roles.absent = absent
    for text in request.na_value:
        column, _, code = text.rpartition("=")
        if not column.strip("<>! "):  # such as <=5, which is a code
            roles.codes.setdefault(None, []).append(text.strip())
        elif (
            request.only is None or matches(column.strip(), header.names or ()) or not header.names
        ):
            for j in find("--na-value", column):
                roles.codes.setdefault(j, []).append(code.strip())
    # A named fit keeps only the columns that it uses, which a table without names cannot tell.
    if (fit := request.only) and fit.sources and not faults and (header.names or not fit.named):
        faults += (_by_name if fit.named else _by_position)(roles, header, fit)
        pairs = zip(fit.sources, roles.features, strict=False)
        roles.categorical = {j for source, j in pairs if source.levels}
    refuse_all(faults)
    if not roles.features and needs_features:
        raise InputError(f"{header.place} has no columns left for A. Is it the right file?")
    return roles


def _by_name(roles: Roles, header: Header, fit: Encoding) -> list[str]:
    names = tuple(map(header.name, range(header.width)))
    places = {key: j for j, key in enumerate(column_keys(names))}

    def find(source: Source) -> int | None:
        # A name that has a double in another letter case, here or in the fit, goes by its spelling.
        if source.key not in places and names.count(source.name) == 1:
            return names.index(source.name)
        return places.get(source.key)

    found = {source: find(source) for source in fit.sources}
    roles.features = [j for j in found.values() if j is not None]
    absent = [source.name for source, j in found.items() if j is None]
    if twice := [name for name in absent if len(matches(name, names)) > 1]:
        return [f"{header.place} has more than one column {listing(twice)}. Rename the others."]
    if absent:
        return [
            f"{header.place} lacks {counted(len(absent), 'column')} that the model needs: "
            f"{listing(absent)}. It has {listing(names)}."
        ]
    return []


def _by_position(roles: Roles, header: Header, fit: Encoding) -> list[str]:
    """Where the fit has no names, a table has the fit's columns in their order."""
    given, used = [j for j in roles.features if not header.is_unnamed(j)], len(fit.sources)
    if len(given) == used + len(fit.left_out):
        left_out = {name for name, _ in fit.left_out}
        given = [j for at, j in enumerate(given, 1) if f"column {at}" not in left_out]
    roles.features = given
    if len(given) != used:
        return [
            f"{header.place} has {counted(len(given), 'column')}, but the fit had {used:,}. "
            "Without names on both sides, give the same columns in the same order."
        ]
    return []
