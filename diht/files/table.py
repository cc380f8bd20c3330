"""From a sheet's or a frame's cells to a site's Table: which columns are A, b and the sites."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diht.errors import InputError
from diht.files import kinds
from diht.files.body import Body
from diht.files.cells import Cells
from diht.files.columns import Interpreter
from diht.files.contents import Sheet
from diht.files.layout import find_grid
from diht.files.request import Header, Request, Roles, find_roles
from diht.files.suspects import far_out_codes, summary_rows
from diht.tables.description import SURELY_FREE_CELLS
from diht.tables.table import Kind, Table, Text, lacks_target, row_blocks
from diht.tables.words import counted, find_name, listing, matches, refuse_all

TITLE_ROWS = 20

Reader = Callable[[Collection[int]], Cells]  # given the columns to spell


@dataclass(frozen=True)
class Opened:
    """A table whose header is known, and whose cells are read once their roles are."""

    header: Header
    reader: Callable[[Roles], Reader]
    from_frame: bool = False  # a program's own, whose columns the program may count on


def open_sheet(sheets: dict[str, Sheet], request: Request) -> Opened:
    """The table on the sheet that is named, or on the only one that has the wanted columns."""
    titles, pages, wanted = list(sheets), list(sheets.values()), request.wanted
    path = pages[0].place.removesuffix(f', sheet "{titles[0]}"')
    if request.matrix is not None:
        if titles == [""]:
            raise InputError(f"{path} is one table, so --matrix has nothing to name. Leave it out.")
        pages = [pages[find_name(request.matrix, titles, path, "sheet", "--matrix")]]
    elif len(pages) > 1:
        pages = [page for page in pages if _mentions(page, wanted)]
        if len(pages) != 1:
            raise InputError(
                f"{path} has the sheets {listing(titles)}. Name one with --matrix. If each is a "
                "site, save each as a file of its own, and give their folder."
            )
    grid = find_grid(pages[0], wanted)
    header = Header(grid.sheet.place, len(grid.columns), grid.header)
    return Opened(header, lambda roles: Body(grid, header, roles).read)


def _mentions(sheet: Sheet, wanted: Sequence[str]) -> bool:
    return any(matches(name, cells) for name in wanted for _, cells in sheet.rows[:TITLE_ROWS])


def make_table(opened: Opened, request: Request, roles: Roles | None = None) -> Table:
    """Rows without a target are still in it. Without `request.target`, b is empty."""
    roles = roles or find_roles(opened.header, request)
    read, spelled = opened.reader(roles), {*roles.categorical, *roles.site}
    while True:
        builder = _Builder(read(spelled), roles, request, opened.from_frame)
        if not builder.columns.again:
            return builder.table()
        spelled = spelled | builder.columns.again


class _Builder:
    def __init__(self, cells: Cells, roles: Roles, request: Request, from_frame: bool) -> None:
        self._cells, self._roles, self._request = cells, roles, request
        self._header, self._from_frame = cells.header, from_frame
        self._predicting = request.only is not None and bool(request.only.sources)
        self.columns = columns = Interpreter(cells, roles)
        columns.refuse_uncalculated()
        odd = {*cells.words, *cells.typed, *roles.codes}
        self._aside: dict[int, Text | Kind] = {}
        for j in roles.features if None in odd else [j for j in roles.features if j in odd]:
            if (
                not self._is_index(j)
                and (kind := columns.feature(j, self._predicting)) is not Kind.NUMBERS
            ):
                self._aside[j] = kind
        alone = len(roles.targets) == 1
        self._targets = [columns.target(j, request.labels, alone) for j in roles.targets]

    def table(self) -> Table:
        cells, roles, request, header = self._cells, self._roles, self._request, self._header
        b = (
            np.column_stack(self._targets)
            if self._targets[1:]
            else (self._targets or [np.empty(0)])[0]
        )
        sites = [self.columns.sites(j) for j in roles.site]
        weights = [
            self.columns.numbers(j, "Give a column of numbers.").copy() for j in roles.weights
        ]
        if not self._predicting:
            self._set_aside_rows_own()
        numeric = [j for j in roles.features if j not in self._aside]
        measured = numeric + [j for j in roles.targets if b.dtype.kind != "U"]
        notes: list[str] = []
        self._refuse_infinite(measured + roles.weights)
        if request.only is None:
            texts = [one for one in self._aside.values() if isinstance(one, Text)]
            self.columns.faults[:0] = summary_rows(
                cells, measured, texts, sites, bool(roles.targets and numeric), roles.categorical
            )
            self._refuse_rows(b, sites, weights)
        refuse_all(self.columns.faults)
        if request.only is None:
            notes = far_out_codes(cells, measured) + self._doubts(numeric)
        else:
            notes = [note.partition(" If it means")[0] for note in far_out_codes(cells, numeric)]
        if roles.absent:
            notes.append(f"{header.place} has no column {listing(roles.absent)} to ignore.")
        position = {j: at for at, j in enumerate(roles.features)}
        aside = {position[j]: one for j, one in self._aside.items()}
        numbers = cells.release(numeric)
        return Table(
            *(header.place, numbers.astype(np.float32) if cells.single else numbers, b),
            names=None if header.names is None else tuple(map(header.name, roles.features)),
            text={j: one for j, one in aside.items() if isinstance(one, Text)},
            unused={j: one for j, one in aside.items() if isinstance(one, Kind)},
            groups=sites[0].cells() if sites else None,
            weights=weights[0].real if weights else None,
            has_cells=True,
            has_labels=request.labels,
            lines=cells.lines,
            unit=cells.unit,
            na=request.na,
            na_values=tuple(request.na_value),
            notes=tuple(notes),
            absent=tuple(roles.absent),
        )

    def _is_first(self, j: int) -> bool:
        return all(self._header.is_unnamed(i) for i in range(j))

    def _is_index(self, j: int) -> bool:
        lone = self._header.width == 1 or self._predicting or j in self._roles.categorical
        return not (lone or self._from_frame) and self._header.is_unnamed(j) and self._is_first(j)

    def _set_aside_rows_own(self) -> None:
        """The columns that only name, number or date the rows."""
        cells, header, aside = self._cells, self._header, self._aside
        features = [j for j in self._roles.features if j not in self._roles.categorical]
        if header.width == 1 or not len(cells.lines):
            return
        if self._from_frame and not aside and not np.isnan(cells.numbers).any():
            return  # x then lines up with the frame's columns, for `frame @ x`
        sample = np.nan_to_num(cells.numbers[: kinds.SURELY_COUNTS].real, nan=2e7)
        may_be_dates = (np.abs(sample - 2e7) < 1e6).all(axis=0)
        for j in features:
            named_so = header.names is not None and kinds.is_named_like_row_numbers(header.names[j])
            kind = aside.get(j)
            if self._is_index(j) or (
                header.is_unnamed(j) and not kind and np.isnan(cells.column(j)).all()
            ):
                values = cells.column(j)[~np.isnan(cells.column(j))]
                fractions = j not in cells.words and not kinds.is_whole(values)
                aside[j] = Kind.ROW_NAMES if fractions else Kind.INDEX
            elif isinstance(kind, Text):
                distinct = len(kind.spellings) == len(kind.codes) >= SURELY_FREE_CELLS
                if distinct and (named_so or self._is_first(j)):
                    aside[j] = Kind.ROW_NAMES
            elif kind is not None:
                continue
            elif may_be_dates[cells.at[j]] and kinds.are_compact_dates(
                cells.column(j), header.name(j)
            ):
                aside[j] = Kind.DATES
            elif (named_so or self._is_first(j)) and kinds.numbers_the_rows(
                cells.column(j), named_so
            ):
                aside[j] = Kind.ROW_NUMBERS

    def _doubts(self, numeric: list[int]) -> list[str]:
        cells, header, notes = self._cells, self._header, []
        whole = kinds.is_whole(cells.numbers[: 1 << 6])
        chosen = [j for j in numeric if whole[cells.at[j]] and kinds.is_whole(cells.column(j))]
        for j in chosen if header.width > 1 else ():
            column, named_so = cells.column(j).real, kinds.is_named_like_row_numbers(header.name(j))
            if self._from_frame and len(column) < kinds.SURELY_COUNTS:
                break
            if what := kinds.doubt_of_row_numbers(
                column, j == 0, len(chosen) < len(numeric), named_so
            ):
                notes.append(
                    f"{header.place}: {header.title(j)} {what}. "
                    "If it numbers the rows, add --ignore for it."
                )
        return notes

    def _refuse_infinite(self, columns: list[int]) -> None:
        cells, infinite = self._cells, np.zeros(self._cells.numbers.shape[1], bool)
        for rows in row_blocks(cells.numbers):
            if (found := np.isinf(cells.numbers[rows])).any():
                infinite |= found.any(axis=0)
        for j in [j for j in columns if infinite[cells.at[j]]] if not self.columns.faults else ():
            self.columns.faults.append(
                f"{cells.place(int(np.isinf(cells.column(j)).argmax()), j)}: the number is "
                "infinite. Correct it, or use --na-value inf if it means missing."
            )

    def _refuse_rows(self, b: NDArray[Any], sites: list[Text], weights: list[Any]) -> None:
        """Sites and weights must be there in every row that has a target."""
        cells, roles, faults = self._cells, self._roles, self.columns.faults
        used = ~lacks_target(b) if b.size else np.ones(len(cells.lines), bool)
        checks = [
            (j, one.codes < 0, "the site is missing")
            for j, one in zip(roles.site, sites, strict=True)
        ]
        for j, one in zip(roles.targets, self._targets, strict=True):
            if self._request.na == "refuse" and not faults and (empty := lacks_target(one)).any():
                faults.append(
                    f"{cells.place(int(empty.argmax()), j)}: the value is missing. "
                    "Fill it in, or remove the row."
                )
        for j, one in zip(roles.weights, weights, strict=True):
            checks += [(j, np.isnan(one), "the weight is missing")] * (not faults)
            checks += [(j, (one.real < 0) | (one.imag != 0), "a weight must not be negative")]
        for j, wrong, what in checks:
            if (wrong := wrong & used).any():
                more = f", as in {counted(wrong.sum() - 1, 'more row')}" * bool(wrong.sum() > 1)
                place = cells.place(int(wrong.argmax()), j)
                faults.append(f"{place}: {what}{more}. Correct it, or remove the row.")
