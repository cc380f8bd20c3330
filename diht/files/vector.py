"""A table that holds only b, or only x."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diht.errors import InputError
from diht.files.request import Request, Roles, find_roles
from diht.files.table import Opened, make_table
from diht.tables.table import Kind, Table

OF_THE_ROWS = (Kind.ROW_NUMBERS, Kind.ROW_NAMES, Kind.DATES)


def make_vector(opened: Opened, request: Request) -> tuple[NDArray[Any], list[str]]:
    """The columns that `request.target` names, or else all that do not just number the rows."""
    header, notes = opened.header, []
    if request.target is not None:
        chosen = find_roles(header, request, needs_features=False).targets
    elif header.width == 1:
        chosen = [0]
    else:
        whole = make_table(opened, Request())
        aside = _aside(whole)
        chosen = [j for j in range(header.width) if j not in aside]
        notes = [
            f"{header.place}: {header.title(j)} was left out as {why}. If it is data, rename it "
            "and move it to the right."
            for j, why in aside.items()
            if why != Kind.INDEX
        ]
        doubts = whole.notes if len(chosen) > 1 else ()
        notes += [note.replace("add --ignore for it", "remove it") for note in doubts]
    if not chosen:
        raise InputError(f"{header.place} has no column of values. Is it the right file?")
    codes = [code for code in request.na_value if "=" not in code]
    roles = Roles(chosen, [], [], [], set(), {None: codes} if codes else {})
    return make_table(opened, replace(request, only=None), roles).b, notes


def _aside(table: Table) -> dict[int, Kind]:
    aside = {j: why for j, why in table.unused.items() if why in (Kind.INDEX, *OF_THE_ROWS)}
    first = min(set(range(len(aside) + 1)).difference(aside))
    text = table.text.get(first)
    if text and len(table.titles) > len(aside) + 1 and np.all(text.counts() == 1):
        aside[first] = Kind.ROW_NAMES
    return aside
