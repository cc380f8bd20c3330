"""Parquet and Feather files, which pyarrow reads."""

from __future__ import annotations

from typing import Any

from diht.errors import require
from diht.files import limits
from diht.files.contents import Frame
from diht.files.source import Source


def read_parquet(source: Source) -> Frame:
    parquet = require("pyarrow.parquet", "parquet", f"Reading {source.path} (Parquet)")
    with source.open(limits.TABLE_BYTES if source.packer is None else limits.ARRAY_BYTES) as packed:
        file = parquet.ParquetFile(packed, pre_buffer=False)
        stated = file.metadata
        _check_size(source, stated.num_rows, stated.num_columns)
        size = sum(stated.row_group(i).total_byte_size for i in range(stated.num_row_groups))
        limits.check_bytes(f"{source.path}, unpacked,", size, limits.TABLE_BYTES)
        return _frame(source, file.read(use_threads=False))


def read_feather(source: Source) -> Frame:
    pyarrow = require("pyarrow", "parquet", f"Reading {source.path} (Feather)")
    with source.open(limits.TABLE_BYTES if source.packer is None else limits.ARRAY_BYTES) as packed:
        file = pyarrow.ipc.open_file(packed, options=pyarrow.ipc.IpcReadOptions(use_threads=False))
        batches, rows, size = [], 0, 0
        for i in range(file.num_record_batches):  # the format states no total
            batches.append(batch := file.get_batch(i))
            batch.validate(full=True)
            rows, size = rows + batch.num_rows, size + batch.nbytes
            _check_size(source, rows, batch.num_columns)
            limits.check_bytes(f"{source.path}, unpacked,", size, limits.TABLE_BYTES)
        return _frame(source, pyarrow.Table.from_batches(batches, file.schema))


def _check_size(source: Source, rows: int, columns: int) -> None:
    limits.check_count(source.path, rows, limits.TABLE_LINES, "rows")
    limits.check_count(source.path, rows * columns, limits.TABLE_CELLS, "cells")


def _frame(source: Source, table: Any) -> Frame:
    table.validate(full=True)
    # Parquet gives back a category of numbers as plain numbers. Only pandas' own note recalls it.
    noted = table.schema.pandas_metadata or {}
    for one in noted.get("columns", []):
        name = one["field_name"]
        if one["pandas_type"] == "categorical" and (j := table.schema.get_field_index(name)) >= 0:
            table = table.set_column(j, name, table.column(j).dictionary_encode())
    index = noted.get("index_columns", [])
    return Frame(source.path, table, tuple(name for name in table.column_names if name in index))
