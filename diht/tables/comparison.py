"""Columns in which one site is unlike the others: constant there, or in another unit.

Each site votes on each column, and the votes are added. A site then takes its own votes from the
total, and so compares itself with the others. Among few sites that total shows each one's median,
so in a private run a site compares itself only with the means that fill empty cells.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diht.tables.words import quoted, some

# Whether the site has a typical size; its logarithm; that squared; whether the site has enough
# cells to show repeats; and the share of them that equal its median.
VOTES = 5
SAMPLE_ROWS = 128
FEWEST_CELLS = 3
DECADES = 1.95  # a factor of about 100, as between centimetres and metres
SPREADS = 1.3  # one odd site among the others puts their mean at most 1.0 of their spread away
# A smaller factor, as between °C and °F, counts where the others agree and the site varies little.
FEWEST_DECADES, NEAR_SPREADS = 0.3, 4
FAR_MEAN = 10  # times a site's largest value
BY_CHANCE = 0.01  # how often a table may get a warning of a constant column without a cause


def votes(matrix: NDArray[Any]) -> NDArray[Any]:
    sample = np.asarray(matrix[:: -(-len(matrix) // SAMPLE_ROWS)].real, float)
    sizes = np.where(sample == 0, np.nan, np.abs(sample))
    (typical, sized), (middle, filled) = _median(sizes), _median(sample)
    enough = sized >= FEWEST_CELLS
    scale = np.log10(np.where(enough, typical, 1))
    repeats = (sample == middle).sum(axis=0) / np.maximum(filled, 1)
    return np.array(
        [enough, scale, scale**2, filled >= FEWEST_CELLS, repeats * (filled >= FEWEST_CELLS)]
    )


def unlike_others(
    place: str,
    columns: Sequence[tuple[NDArray[Any], int] | None],
    names: Sequence[str],
    own: NDArray[Any],
    total: NDArray[Any],
) -> list[str]:
    """Warnings about one site. Each column is a matrix and a position in it."""
    sites, scales, squares, judges, repeats = total - own
    notes = []
    mean = scales / np.maximum(sites, 1)
    spread = np.sqrt(np.maximum(squares / np.maximum(sites, 1) - mean**2, 0))
    apart = np.where((own[0] > 0) & (sites > 0.5), own[1] - mean, 0)
    far = np.abs(apart) > np.maximum(DECADES, SPREADS * spread)
    may_be = np.abs(apart) > np.maximum(FEWEST_DECADES, NEAR_SPREADS * spread)
    chosen = np.flatnonzero(far | may_be).tolist()
    if odd := [j for j in chosen if far[j] or _is_narrower(columns[j], abs(apart[j]) / 2)]:
        factors = [f"{_title(names[j])} is about {_times(apart[j])}" for j in odd]
        notes.append(f"{place}: {some(factors)} than at the other sites. Is it in another unit?")
    constant, usual = [], np.clip(repeats / np.maximum(judges, 1), 0, 1)
    for j in np.flatnonzero((own[4] == 1) & (judges > 0.5) & (usual < 1)).tolist():
        if (column := columns[j]) is None:
            continue
        values = column[0][:, column[1]]
        values = values[~np.isnan(values)]
        if (values == values[0]).all() and usual[j] ** (len(values) - 1) * len(names) < BY_CHANCE:
            constant.append(f"{_title(names[j])} is always {values[0]:g}")
    return notes + _constant(place, constant)


def _is_narrower(column: tuple[NDArray[Any], int] | None, decades: float) -> bool:
    """Whether the sizes in a column vary, but most of them by less than this."""
    if column is None:
        return False
    sizes = np.abs(column[0][:: -(-len(column[0]) // SAMPLE_ROWS), column[1]])
    sizes = np.sort(sizes[sizes > 0])
    if (tenth := len(sizes) // 10) == 0:
        return False
    return bool(0 < np.log10(sizes[-1 - tenth] / sizes[tenth]) < decades)


def unlike_means(place: str, columns: Sequence[tuple[str, NDArray[Any], float]]) -> list[str]:
    """The same warnings, from each column's name, its cells here and its mean over all sites."""
    small, constant = [], []
    for name, cells, mean in columns:
        if (values := cells[~np.isnan(cells)].real).size < FEWEST_CELLS:
            continue
        if (values == values[0]).all():
            # If the others' cells differ by about 1 where they do, this share of them is alike.
            alike = 1 - min(1, abs(mean - values[0]) / max(1, abs(values[0])))
            if alike ** (values.size - 1) * len(columns) < BY_CHANCE:
                constant.append(f"{quoted(name)} is always {values[0]:g}")
        elif abs(mean) > FAR_MEAN * np.abs(values).max():
            small.append(quoted(name))
    notes = [
        f"{place}: the mean over all sites is far larger than any value here, in {some(small)}. "
        "Does a site use another unit?"
    ]
    return notes * bool(small) + _constant(place, constant)


def _constant(place: str, columns: list[str]) -> list[str]:
    return [
        f"{place}: {some(columns)}, but varies at other sites. "
        "If that means not measured, say so with --na-value COLUMN=VALUE."
    ] * bool(columns)


def _median(sample: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Each column's middle value that is not NaN, and how many such values it has."""
    count = (~np.isnan(sample)).sum(axis=0)
    return np.sort(sample, axis=0)[count // 2, np.arange(sample.shape[1])], count


def _title(name: str) -> str:
    return quoted(name) if name else "the target"


def _times(decades: float) -> str:
    power = round(abs(decades))
    factor = f"{10**power:,}" if power < 10 else f"1e{power}"
    if abs(decades) < DECADES:
        factor = f"{10 ** abs(decades):.2g}"
    return f"{factor} times {'larger' if decades > 0 else 'smaller'}"
