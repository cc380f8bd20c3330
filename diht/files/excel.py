"""Excel workbooks. A formula gives the value that a spreadsheet last calculated for it."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from typing import IO, Any

from diht.errors import require
from diht.files import limits
from diht.files.contents import UNCALCULATED, Row, Sheet
from diht.files.source import Source

FORMULA = re.compile(rb"<(\w+:)?f[ >]")
# Set by the libraries that write formulas without calculating them, and cache 0 or nothing.
STALE = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
# Strict Open XML differs from the usual kind, for our purpose, only in these names.
STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(spreadsheetml|officeDocument|drawingml)/")
USUAL = rb"http://schemas.openxmlformats.org/\1/2006/"


def looks_like_workbook(source: Source) -> bool:
    return source.head.startswith(b"PK") and (
        source.suffix in (".xlsx", ".xlsm")
        or source.head[30:].startswith((b"[Content_Types]", b"_rels/", b"docProps/", b"xl/"))
    )


def read_workbook(source: Source) -> dict[str, Sheet]:
    openpyxl = require("openpyxl", "excel", f"Reading {source.path}")
    with source.open(limits.TEXT_BYTES) as packed, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and charts, which we do not read
        file, has_formulas, stale = _survey(source, packed)

        def load(values: bool) -> Any:
            return openpyxl.load_workbook(file, read_only=True, data_only=values, keep_links=False)

        book, formulas = load(values=True), load(values=False) if has_formulas else None
        sheets, cells = {}, 0
        for page in book.worksheets:
            rows = _rows(source, page, formulas and formulas[page.title], stale)
            if rows:
                width = max(len(row) for _, row in rows)
                cells += width * len(rows)
                limits.check_count(source.path, cells, limits.CELLS, "cells")
                rows = [(number, row + [""] * (width - len(row))) for number, row in rows]
                sheets[page.title] = Sheet(f'{source.path}, sheet "{page.title}"', rows, unit="row")
    return sheets


def _survey(source: Source, file: IO[bytes]) -> tuple[IO[bytes], bool, bool]:
    """The workbook in the usual kind of XML, whether it has formulas, and whether stale ones."""
    with zipfile.ZipFile(file) as archive:
        size = sum(member.file_size for member in archive.infolist())
        limits.check_bytes(f"{source.path}, unpacked,", size, limits.TEXT_BYTES)
        names = archive.namelist()
        book = b"".join(archive.read(name) for name in names if name.endswith("workbook.xml"))
        pages = (archive.read(name) for name in names if "worksheets/" in name)
        has_formulas = any(map(FORMULA.search, pages))
        if STRICT.search(book):
            with zipfile.ZipFile(file := io.BytesIO(), "w") as usual:
                for name in dict.fromkeys(names):
                    usual.writestr(name, STRICT.sub(USUAL, archive.read(name)))
    return file, has_formulas, bool(STALE.search(book))


def _rows(source: Source, page: Any, formulas: Any, stale: bool) -> list[Row]:
    for one in filter(None, [page, formulas]):
        one.reset_dimensions()  # some programs state a size that is too small
    rows, count, written = [], 0, formulas and formulas.iter_rows()
    zeros: dict[int, list[list[str]] | None] = {}  # None once a formula there has given more
    for number, cells in enumerate(page.iter_rows(), 1):
        count += len(cells)
        limits.check_count(source.path, count, limits.CELLS, "cells")
        limits.check_count(source.path, number, limits.LINES, "rows")
        row = ["" if cell.value is None else str(cell.value).strip() for cell in cells]
        for j, formula in enumerate(next(written) if written else ()):
            if formula.data_type != "f":
                continue
            if cells[j].value is None and (stale or cells[j].data_type == "n"):
                row[j] = UNCALCULATED
            elif stale and row[j] != "0":
                zeros[j] = None
            elif stale and (held := zeros.setdefault(j, [])) is not None:
                held.append(row)
        if any(row):
            rows.append((number, row))
    for j, held in zeros.items():
        for row in held or ():
            row[j] = UNCALCULATED
    return rows
