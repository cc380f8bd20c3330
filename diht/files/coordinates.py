"""Files of places: agents are linked where they lie within reach of each other."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from diht.errors import InputError
from diht.files import limits
from diht.files.contents import Sheet
from diht.files.layout import Grid, counts_rows, find_grid
from diht.files.numerals import is_number, parse
from diht.tables.words import fold, quoted

EAST, NORTH = ("longitude", "lon", "long", "lng"), ("latitude", "lat")
COORDINATE_NAMES = {"x", "y", *EAST, *NORTH}
LABEL_NAMES = ("label", "name", "nom")
DEGREES = re.compile(r"""(\d+)° ?(\d+)['′] ?(\d+(?:\.\d+)?)?["″]? ?([NSEW])""")
EARTH_RADIUS_KM = 6371.0
MOST_PLACES = 20_000


@dataclass(frozen=True)
class Places:
    ids: list[str]
    labels: list[str]
    points: list[tuple[float, float]]
    space: np.ndarray  # the points in a space where straight lines order the distances
    on_earth: bool


def read_places(sheet: Sheet) -> Places:
    """Rows of `id x y` or `x y`, or of any columns with a header that names the coordinates."""
    table = find_grid(sheet, ["x", "y"])
    limits.check_count(sheet.place, len(table.lines), MOST_PLACES, "places")
    names = [re.split(r"[ _(\[]", fold(name))[0] for name in table.header or []]
    axes = [names.index(axis) for axis in "xyz" if axis in names]
    angles = [j for words in (EAST, NORTH) for j, name in enumerate(names) if name in words]
    on_earth = len(axes) < 2 and len(angles) == 2
    if on_earth:
        axes = angles
    elif len(axes) < 2:
        width = len(table.columns)
        if width not in (2, 3) or (width == 2 and counts_rows(table.columns[0]) and names):
            raise InputError(
                f"{sheet.place} has {width} columns, but --range needs lines of id, x and y, "
                "or a header that names x and y, or latitude and longitude."
            )
        axes = [width - 2, width - 1]

    ids = [str(i + 1) for i in range(len(table.lines))] if 0 in axes else list(table.columns[0])
    seen: set[str] = set()
    for row, node in enumerate(ids):
        if node in seen or not node:
            raise InputError(
                f"{table.place(row, 0)}: the id {quoted(node)} is empty or used twice. "
                "With --range, each line is one agent's id and coordinates."
            )
        seen.add(node)
    label = next((names.index(name) for name in LABEL_NAMES if name in names), None)
    cells = [cell for j in axes for cell in table.columns[j]]
    mark = max(",.", key=lambda one: sum(parse(cell, one) is not None for cell in cells))
    values = np.array([[_value(table, i, j, mark) for j in axes] for i in range(len(ids))])
    if on_earth and (beyond := np.abs(values[:, 1]) > 90).any():
        raise InputError(
            f"{table.place(int(beyond.argmax()), axes[1])}: a latitude is at most 90°."
        )
    return Places(
        ids,
        ids if label is None else list(table.columns[label]),
        [(x, y) for x, y in values[:, :2].tolist()],
        _on_sphere(values) if on_earth else values,
        on_earth,
    )


def link_within(places: Places, reach: float) -> list[tuple[int, int]]:
    """The pairs at most `reach` apart: in the file's unit, or in kilometres over the Earth."""
    if places.on_earth:
        reach = 2 * np.sin(min(reach / EARTH_RADIUS_KM, np.pi) / 2)
    space, edges = places.space, []
    for i, point in enumerate(space):
        # Rounding must not cut a link of exactly the given length.
        near = np.linalg.norm(space[:i] - point, axis=1) <= reach * (1 + 1e-9)
        edges += [(j, i) for j in np.flatnonzero(near).tolist()]
    return edges


def _value(table: Grid, row: int, column: int, mark: str) -> float:
    cell = table.columns[column][row]
    if angle := DEGREES.fullmatch(cell):
        size = int(angle[1]) + int(angle[2]) / 60 + float(angle[3] or 0) / 3600
        return -size if angle[4] in "SW" else size
    value = parse(cell, mark)
    if not isinstance(value, float) or not np.isfinite(value):
        fault = "is not like the other coordinates" if is_number(cell) else "is not a coordinate"
        raise InputError(f"{table.place(row, column)}: {quoted(cell)} {fault}. Correct it.")
    return value


def _on_sphere(degrees: np.ndarray) -> np.ndarray:
    east, north = np.radians(degrees).T
    ring = np.cos(north)
    return np.column_stack([ring * np.cos(east), ring * np.sin(east), np.sin(north)])
