"""Which columns of a table are A, b and the sites, and what numbers they hold."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diht.errors import InputError, RecoveryWarning
from diht.files.contents import Dataset, Sheet, find_name, fold, listing, matches, quoted
from diht.files.layout import ROW_NUMBER_NAME, Table, find_table
from diht.files.numerals import (
    decimal_mark,
    is_grouped,
    is_missing,
    is_number,
    is_text,
    parse,
    parse_all,
)

SURELY_COUNTS = 5  # fewer rows than this may rise by one by chance
MAY_COUNT = 3


def open_table(sheets: dict[str, Sheet], sheet: str | None, wanted: Sequence[str]) -> Table:
    """The table on the sheet that is named, or on the only one that has the wanted columns."""
    wanted = [*wanted, *(part.strip() for name in wanted for part in name.split(","))]
    titles, pages = list(sheets), list(sheets.values())
    path = pages[0].place.removesuffix(f', sheet "{titles[0]}"')
    if sheet is not None:
        if titles == [""]:
            raise InputError(f"{path} is one table, so --matrix has nothing to name. Leave it out.")
        pages = [pages[find_name(sheet, titles, path, "sheet", "--matrix")]]
    elif len(pages) > 1:
        pages = [page for page in pages if _mentions(page, wanted)]
        if len(pages) != 1:
            raise InputError(f"{path} has the sheets {listing(titles)}. Name one with --matrix.")
    return find_table(pages[0], wanted)


def table_data(
    table: Table, target: str | None, by: str | None, ignore: Sequence[str], labels: bool
) -> Dataset:
    """Without a target, every column that is left goes to A, and b is empty."""
    targets = [] if target is None else _find_all(table, target, "--target")
    sites = [] if by is None else [_find(table, by, "--by")]
    ignored = [j for name in ignore for j in _find_all(table, name, "--ignore")]
    for j in targets:
        if j in sites + ignored or targets.count(j) > 1:
            raise InputError(f"{table.sheet.place}: {table.title(j)} is named twice. Choose one.")
    features = _features(table, {*targets, *sites, *ignored})
    if not features:
        raise InputError(f"{table.sheet.place} has no columns left for A. Is it the right file?")
    mark = _mark(table, features + targets)
    b = _measurements(table, targets, mark, labels) if targets else np.empty(0)
    names = table.header and tuple(table.header[j] or f"column {j + 1}" for j in features)
    groups = _sites(table, sites[0]) if sites else None
    A = _numbers(table, features, mark)
    if b.size and b.dtype.kind != "U":
        _refuse_totals(table, np.column_stack([A, b]))
    if len(table.columns) > 1:
        _warn_of_row_numbers(table, features, A, "add --ignore for it")
    return Dataset(A, b, tuple(names) if names else None, groups)


def table_vector(table: Table, target: str | None, labels: bool) -> NDArray[Any]:
    """The columns of a file that holds only b, or only x."""
    chosen = _features(table, set()) if target is None else _find_all(table, target, "--target")
    values = _measurements(table, chosen, _mark(table, chosen), labels)
    if target is None and len(chosen) > 1:
        _warn_of_row_numbers(table, chosen, values, "remove it")
    return values


def _mentions(sheet: Sheet, wanted: Sequence[str]) -> bool:
    return any(matches(name, cells) for name in wanted for _, cells in sheet.rows[:20])


def _find_all(table: Table, names: str, option: str) -> list[int]:
    whole = "," not in names or matches(names, table.header or [])
    return [_find(table, name, option) for name in ([names] if whole else names.split(","))]


def _find(table: Table, name: str, option: str) -> int:
    name, header, width = name.strip(), table.header, len(table.columns)
    # Beside names that are numbers, or a column of row names, a position could be misread.
    by_position = header is None or not (
        matches(name, header) or table.is_unnamed(0) or any(map(is_number, header))
    )
    if by_position and name.isdecimal() and 1 <= int(name) <= width:
        return int(name) - 1
    if header is None:
        raise InputError(
            f"{table.sheet.place} has no header, so {option} takes a column's number from 1 to "
            f"{width}, not {quoted(name)}."
        )
    return find_name(name, header, table.sheet.place, "column", option)


def _features(table: Table, taken: set[int]) -> list[int]:
    """The columns that are left, without those that only name or number the rows."""
    left = [j for j in range(len(table.columns)) if j not in taken]
    if len(left) < 2 and not taken:
        return left
    return [j for j in left if not _names_rows(table, j)]


def _names_rows(table: Table, j: int) -> bool:
    cells = table.columns[j]
    first = all(table.is_unnamed(i) for i in range(j))
    if table.is_unnamed(j) and (first or not any(cells)):
        if is_number(cells[0]) and not all(cell.isdecimal() for cell in cells):
            _warn(table, j, "has no name, so it was left out as row names. Name it to keep it.")
        return True
    named_so = _is_named_like_row_numbers(table, j)
    if not (first or named_so) or len(set(cells)) < len(cells):
        return False
    if first and len(cells) > 1 and all(_is_name(cell) for cell in cells):
        _warn(table, j, "holds text, so it was left out as row names.")
        return True
    values = parse_all(cells, decimal_mark([cells]) or ",")  # 1.0 and 1e+00 count too
    counts = len(cells) >= SURELY_COUNTS and values[0] in (0, 1) and _rises_by_one(values).all()
    if _is_whole(values) and (named_so or counts):
        way = "rename it and move it to the right" if table.header else "move it to the right"
        _warn(table, j, f"numbers the rows, so it was left out. If it is data, {way}.")
        return True
    return False


def _is_named_like_row_numbers(table: Table, j: int) -> bool:
    return bool(table.header and ROW_NUMBER_NAME.fullmatch(fold(table.header[j])))


def _is_whole(values: NDArray[Any]) -> Any:
    """For each column, whether it holds only whole numbers from 0."""
    return (np.isfinite(values) & (values == np.abs(values).round())).all(axis=0)


def _rises_by_one(values: NDArray[Any]) -> Any:
    return values[1:] == values[:-1] + 1


def _warn_of_row_numbers(table: Table, chosen: list[int], values: NDArray[Any], way: str) -> None:
    """Row numbers that stay in: sorting, filtering or joining tables has disguised them."""
    whole, rows = _is_whole(values), len(values)
    for at in np.flatnonzero(whole) if rows >= MAY_COUNT else ():
        column = values[:, at].real
        rises, distinct = _rises_by_one(column), np.unique(column).size
        shuffled = distinct == rows == np.ptp(column) + 1
        stands_out = not whole.all() or (np.diff(column) > 0).all()
        leads = chosen[at] == 0 and distinct == rows and stands_out
        enough = MAY_COUNT if _is_named_like_row_numbers(table, chosen[at]) else SURELY_COUNTS
        if rises.all():
            what = "rises by one in each row"
        elif distinct >= enough and (shuffled or leads or rises.mean() > 0.5):
            what = "may not be data, but was kept"
        else:
            continue
        _warn(table, chosen[at], f"{what}. If it numbers the rows, {way}.")


def _is_name(cell: str) -> bool:
    """Text, but not a number with a unit or a currency, which is data in the wrong form."""
    return is_text(cell) and not re.fullmatch(r"[-+(]?[$€£¥]? ?[-\d.,]*\d ?[$€£¥%)]|[$€£¥].*", cell)


def _refuse_totals(table: Table, values: NDArray[Any]) -> None:
    """A row of totals, in whatever language it is labelled."""
    rest, last = values[:-1], values[-1]
    # In a centred column the others add up to minus the last, however many they are.
    slack = np.minimum(1e-4 * np.abs(rest).sum(axis=0), np.abs(last) / 2)
    adds_up = np.abs(rest.sum(axis=0) - last) <= slack
    if len(rest) >= SURELY_COUNTS and last.all() and adds_up.all():
        raise InputError(
            f"{table.sheet.place}, {table.sheet.unit} {table.lines[-1]}: each number is the total "
            "of those above it. Remove the row, or move it up if it is a measurement."
        )


def _warn(table: Table, j: int, text: str) -> None:
    warnings.warn(f"{table.sheet.place}: {table.title(j)} {text}", RecoveryWarning, stacklevel=2)


def _mark(table: Table, chosen: list[int]) -> str:
    mark = decimal_mark([table.columns[j] for j in chosen])
    if mark == "." and table.sheet.separator == ";":
        dotted = [(j, cell) for j in chosen for cell in table.columns[j] if "." in cell]
        if dotted and all(is_grouped(cell) for _, cell in dotted):
            _warn(
                table,
                dotted[0][0],
                f"has {quoted(dotted[0][1])}, whose point was read as a decimal mark. "
                "If it marks thousands, save the numbers without grouping.",
            )
    if mark is not None or table.sheet.separator == ";":
        return mark or ","
    row, j = next((i, j) for j in chosen for i, c in enumerate(table.columns[j]) if "," in c)
    raise InputError(
        f"{table.place(row, j)}: the comma in {quoted(table.columns[j][row])} could mark decimals "
        "or thousands. Save the numbers with decimal points and without grouping."
    )


def _numbers(table: Table, chosen: list[int], mark: str) -> NDArray[Any]:
    values = np.column_stack([parse_all(table.columns[j], mark) for j in chosen])
    finite = np.isfinite(values)
    if finite.all():
        return values
    row, at = np.argwhere(~finite)[0]
    j = chosen[at]
    cell = table.columns[j][row]
    if is_missing(cell):
        fault = f"the value is missing ({quoted(cell) if cell else 'an empty cell'})"
        way_out = "Fill it in, or remove the row."
    elif parse(cell, mark) is not None:
        fault, way_out = f"{quoted(cell)} is infinite", "Correct it, or remove the row."
    elif is_number(cell):
        fault = f'{quoted(cell)} does not have the decimal mark "{mark}" of the other numbers'
        way_out = "Use one mark throughout."
    else:
        fault = f"{quoted(cell)} is not a number"
        way_out = "Correct it, or remove the row."
        if not finite[:, at].any():
            way_out = "Write plain numbers, or leave the column out with --ignore."
            if 2 * len(set(table.columns[j])) <= len(values):
                way_out += " If it names each row's site, use --by."
    raise InputError(f"{table.place(row, j)}: {fault}. {way_out}")


def _measurements(table: Table, chosen: list[int], mark: str, labels: bool) -> NDArray[Any]:
    if not chosen:
        raise InputError(f"{table.sheet.place} has no column of values. Is it the right file?")
    cells = table.columns[chosen[0]]
    if len(chosen) == 1 and any(map(is_text, cells)):
        if labels and (len(set(cells)) <= 2 or not any(map(is_number, cells))):
            # "none" and "-" may be one of two classes; beside two others they mark a gap.
            gaps = [c for c in set(cells) if is_missing(c) and (not c or len(set(cells)) > 2)]
            _refuse_gaps(table, chosen[0], gaps)
            return np.array(cells, dtype=str)
        if not any(map(is_number, cells)):
            raise InputError(
                f"{table.place(0, chosen[0])}: {quoted(cells[0])} is not a number. "
                "For two classes, use --loss logistic."
            )
    return _numbers(table, chosen, mark)


def _sites(table: Table, j: int) -> NDArray[Any]:
    cells = table.columns[j]
    _refuse_gaps(table, j, [""])
    distinct = set(cells)
    if len({fold(site) for site in distinct}) < len(distinct):
        _warn(table, j, "has sites that differ only in letter case or spacing. Each is an agent.")
    if all(re.fullmatch(r"0|-?[1-9]\d{0,17}", site) for site in distinct):
        return np.array([int(site) for site in cells])  # so that site 10 sorts after site 2
    return np.array(cells, dtype=str)


def _refuse_gaps(table: Table, j: int, gaps: list[str]) -> None:
    for row, cell in enumerate(table.columns[j]):
        if cell in gaps:
            raise InputError(
                f"{table.place(row, j)}: the value is missing. Fill it in, or remove the row."
            )
