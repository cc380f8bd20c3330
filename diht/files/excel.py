"""Excel workbooks. A formula gives the value that Excel last saved for it."""

from __future__ import annotations

import warnings
from typing import Any

from diht.errors import require
from diht.files import limits
from diht.files.contents import Sheet
from diht.files.source import Source


def looks_like_workbook(source: Source) -> bool:
    return source.head.startswith(b"PK") and (
        source.suffix in (".xlsx", ".xlsm")
        or source.head[30:].startswith((b"[Content_Types]", b"_rels/", b"docProps/", b"xl/"))
    )


def read_workbook(source: Source) -> dict[str, Sheet]:
    import zipfile

    openpyxl = require("openpyxl", "excel", f"Reading {source.path}")
    with source.open(limits.TEXT_BYTES) as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and charts, which we do not read
        with zipfile.ZipFile(file) as archive:
            size = sum(member.file_size for member in archive.infolist())
        limits.check_bytes(f"{source.path}, unpacked,", size, limits.TEXT_BYTES)
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        sheets, cells = {}, 0
        for page in book.worksheets:
            page.reset_dimensions()  # some programs state a size that is too small
            rows = []
            for number, values in enumerate(page.iter_rows(values_only=True), 1):
                cells += len(values)
                limits.check_count(source.path, cells, limits.CELLS, "cells")
                limits.check_count(source.path, number, limits.LINES, "rows")
                if any(row := [_text(value) for value in values]):
                    rows.append((number, row))
            if rows:
                width = max(len(row) for _, row in rows)
                limits.check_count(source.path, width * len(rows), limits.CELLS, "cells")
                rows = [(number, row + [""] * (width - len(row))) for number, row in rows]
                sheets[page.title] = Sheet(f'{source.path}, sheet "{page.title}"', rows, unit="row")
    return sheets


def _text(value: Any) -> str:
    return "" if value is None else str(value).strip()
