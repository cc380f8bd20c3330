"""Which site each row belongs to: by a column, or by the file that holds it."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diht.errors import InputError
from diht.files.formats import DATA_SUFFIXES
from diht.files.source import PACKED_SUFFIXES, PathLike, reading
from diht.tables.agreement import spelling_notes
from diht.tables.table import Table
from diht.tables.words import commonest, counted, level_key, listing

WHOLE = re.compile(r"0|-?[1-9]\d{0,17}")
# Hidden files, Excel's locks, and what is written about data beside it.
NO_DATA = re.compile(r"\.|~\$|(read_?me|licen[cs]e)\b|(thumbs\.db|desktop\.ini)$", re.IGNORECASE)


def with_one_spelling(table: Table) -> Table:
    """Sites that differ only in case or blanks become one."""
    if table.groups is None or table.groups.dtype.kind != "U":
        return table
    own, which, counts = np.unique(table.groups, return_inverse=True, return_counts=True)
    spellings: dict[str, int] = {}
    for spelling, count in zip(own.tolist(), counts.tolist(), strict=True):
        spellings[spelling.strip()] = spellings.get(spelling.strip(), 0) + count
    best = commonest(spellings)
    names = [best[level_key(spelling)] for spelling in own.tolist()]
    rows = dict.fromkeys(names, 0)
    for name, count in zip(names, counts.tolist(), strict=True):
        rows[name] += count
    notes = (*table.notes, *spelling_notes("the sites' names", spellings, rows))
    return replace(table, groups=as_sites(names)[which], notes=notes)


def as_sites(names: Sequence[str]) -> NDArray[Any]:
    """Whole numbers become numbers, so that site 10 sorts after site 2."""
    numbered = all(map(WHOLE.fullmatch, names))
    return np.array([int(name) for name in names] if numbered else names)


def site_files(folder: PathLike) -> tuple[dict[str, Path], list[str]]:
    """Each site's file under its name, in order, and a warning of the files that are no data."""
    folder = Path(os.path.expanduser(folder))
    with reading(folder):
        files = [one for one in sorted(folder.iterdir()) if not NO_DATA.match(one.name)]
    found: dict[str, Path] = {}
    others = []
    for file in files:
        inner = Path(file.stem if file.suffix.lower() in PACKED_SUFFIXES else file.name)
        if inner.suffix.lower() not in DATA_SUFFIXES or file.is_dir():
            others.append(file.name)
        elif same := [name for name in found if level_key(name) == level_key(inner.stem)]:
            raise InputError(
                f"{folder} has two files for one site: {listing([found[same[0]].name, file.name])}."
                " Keep one file for each site."
            )
        else:
            found[inner.stem] = file
    if not found:
        raise InputError(
            f"{folder} is a folder without data files. Put one for each site in it, with a name "
            "that ends in .csv, .xlsx, .parquet, .npz or the like."
        )
    notes = [f"{folder}: {counted(len(others), 'entry', 'entries')} not read: {listing(others)}."]
    names = list(found)
    in_order = [names[i] for i in np.argsort(as_sites(names))]
    return {name: found[name] for name in in_order}, notes if others else []
