"""What a reader returns (named arrays, or sheets of cells), and what the loader makes of it."""

from __future__ import annotations

import difflib
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from diht.errors import InputError

Row = tuple[int, list[str]]  # a line's number, from 1, and its trimmed cells

NAMES_SHOWN = 8


@dataclass(frozen=True)
class Dataset:
    """A problem's data. `b` is (M,) or (M, T); `groups` holds each row's site."""

    A: Any
    b: NDArray[Any]
    names: tuple[str, ...] | None = None
    groups: NDArray[Any] | None = None
    guessed_zero: bool = False  # only an index 0 shows that this libsvm file counts from 0


@dataclass(frozen=True)
class Variables:
    """The arrays in a file, dense or sparse, by name."""

    path: Path
    arrays: dict[str, Any]
    unread: dict[str, str] = field(default_factory=dict)  # each other variable, and what it is
    open_ended: bool = False  # the format does not record how many columns A has
    guessed_zero: bool = False


@dataclass(frozen=True)
class Sheet:
    """Rows of text, without the blank ones."""

    place: str  # how a message names it
    rows: list[Row]
    comments: list[Row] = field(default_factory=list)
    separator: str = ""
    unit: str = "line"


Contents = Variables | dict[str, Sheet]


def fold(name: str) -> str:
    """A name without what people do not see or remember: case, spacing, composed accents."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def matches(name: str, names: Sequence[str]) -> list[int]:
    """Where `name` stands in `names`: as typed if possible, or else in any letter case."""
    exact = [i for i, other in enumerate(names) if other == name]
    return exact or [i for i, other in enumerate(names) if fold(other) == fold(name)]


def find_name(name: str, names: Sequence[str], place: object, kind: str, option: str) -> int:
    """The one position of `name`, or an error that says what there is."""
    found = matches(name, names)
    if len(found) > 1:
        raise InputError(
            f"{place} has {len(found)} {kind}s that {option} {name} could mean: "
            f"{listing([names[i] for i in found])}. Give the exact name, or rename one."
        )
    if not found:
        folded = {fold(other): other for other in names}
        close = difflib.get_close_matches(fold(name), folded, n=1)
        guess = f' Did you mean "{folded[close[0]]}"?' if close else ""
        raise InputError(
            f'{place} has no {kind} "{name}" ({option}).{guess} It has {listing(names)}.'
        )
    return found[0]


def quoted(text: str) -> str:
    """A user's text, cut short and without control characters, for a message."""
    shown = "".join(c if c.isprintable() else " " for c in text[:40])
    return f'"{shown}{"…" if len(text) > 40 else ""}"'


def listing(names: Sequence[str]) -> str:
    if len(names) <= NAMES_SHOWN + 2:
        return ", ".join(map(quoted, names))
    # A target is usually among the first or the last.
    first, last = listing(names[: NAMES_SHOWN - 2]), listing(names[-2:])
    return f"{first}, {len(names) - NAMES_SHOWN:,} more, {last}"
