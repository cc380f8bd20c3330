"""The table of formats. A file is known by its first bytes, and by its name only in doubt."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass

from diht.errors import InputError
from diht.files.arrow import read_feather, read_parquet
from diht.files.contents import Contents
from diht.files.delimited import read_delimited
from diht.files.excel import looks_like_workbook, read_workbook
from diht.files.hdf5 import looks_like_hdf5, read_hdf5
from diht.files.libsvm import looks_like_libsvm, read_libsvm
from diht.files.market import read_market
from diht.files.matlab import read_mat
from diht.files.npy import read_npy, read_npz
from diht.files.source import PathLike, Source, reading
from diht.files.text import preview


@dataclass(frozen=True)
class Format:
    name: str
    recognises: Callable[[Source], object]
    read: Callable[[Source], Contents]
    suffixes: tuple[str, ...] = ()


def _starts(pattern: bytes) -> Callable[[Source], object]:
    return lambda source: re.match(pattern, source.head, re.DOTALL)


def _says(banner: str) -> Callable[[Source], object]:
    return lambda source: preview(source).lstrip().lower().startswith(banner.lower())


FORMATS = (
    Format(".npy file", _starts(rb"\x93NUMPY"), read_npy, (".npy",)),
    Format("Excel workbook", looks_like_workbook, read_workbook, (".xlsx", ".xlsm")),
    Format(".npz file", _starts(rb"PK[\x03\x05]"), read_npz, (".npz",)),
    Format("MATLAB v7.3 or HDF5 file", looks_like_hdf5, read_hdf5, (".h5", ".hdf5")),
    Format("MATLAB file", _starts(rb"MATLAB \d\.\d MAT-file"), read_mat, (".mat",)),
    Format("Parquet file", _starts(rb"PAR1[\x00-\x1f]"), read_parquet, (".parquet", ".pq")),
    Format("Feather file", _starts(rb"ARROW1\0"), read_feather, (".feather", ".arrow")),
    Format("Matrix Market file", _says("%%MatrixMarket"), read_market, (".mtx",)),
    Format("libsvm file", looks_like_libsvm, read_libsvm, (".libsvm", ".svm", ".svmlight")),
)
TABLE = Format("table", lambda _: True, read_delimited, (".csv", ".tsv", ".tab", ".txt", ".dat"))
# In a folder, these are the sites' files.
DATA_SUFFIXES = {suffix for known in (*FORMATS, TABLE) for suffix in known.suffixes}

UNSUPPORTED = {
    rb"\x80[\x02-\x05]": "a Python pickle, which is never loaded since it can run code",
    rb"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    rb"FEA1[\x00-\x1f]": "in the first, withdrawn Feather format",
    rb"RD[AX][23]\n|X\n\0": "an R data file",
    rb".{257}ustar[ \0]": "a tar archive",
    rb"# Created by Octave": "in Octave's text format (use save -v7)",
}


def read_file(path: PathLike) -> Contents:
    source = Source(path)
    if not source.head:
        raise InputError(f"{source.path} is empty. Save or copy it again.")
    for pattern, kind in UNSUPPORTED.items():
        if _starts(pattern)(source):
            raise InputError(f"{source.path} is {kind}. Save the data as CSV, .xlsx, .npz or .mat.")
    by_content = (known for known in FORMATS if known.recognises(source))
    by_name = (known for known in FORMATS if source.suffix in known.suffixes)
    chosen = next(by_content, None) or next(by_name, TABLE)
    with reading(source.path, chosen.name):
        contents = chosen.read(source)
    if not contents:
        raise InputError(f"{source.path} is empty: it has no rows of data.")
    return contents
