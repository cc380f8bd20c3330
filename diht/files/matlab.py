"""MATLAB files up to version 7. A struct's fields are named as in MATLAB: `Problem.A`."""

from __future__ import annotations

import struct
import warnings
import zlib
from typing import IO, Any

import numpy as np

from diht.files import limits
from diht.files.arrays import is_sparse
from diht.files.contents import Variables
from diht.files.source import Source

HEADER_BYTES = 128
COMPRESSED = 15


def read_mat(source: Source) -> Variables:
    from scipy.io import loadmat

    with source.open(limits.ARRAY_BYTES) as file:
        if source.head.startswith(b"MATLAB"):
            size = _unpacked_size(file, "<" if source.head[126:128] == b"IM" else ">")
            limits.check_bytes(f"{source.path}, unpacked,", size, limits.ARRAY_BYTES)
        file.seek(0)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about variables that we then report as unread
            loaded = loadmat(file)
    found = Variables(source.path, {})
    for name, value in loaded.items():
        if not name.startswith("__"):
            _collect(found, name, value)
    return found


def _unpacked_size(file: IO[bytes], order: str) -> int:
    """Add up the sizes that the variables state, unpacking only the first bytes of each."""
    total, position, end = 0, HEADER_BYTES, file.seek(0, 2)
    while position + 8 <= end:
        file.seek(position)
        kind, size = struct.unpack(f"{order}II", file.read(8))
        position += 8 + size
        if position > end:
            raise ValueError("it ends inside a variable")
        if kind == COMPRESSED:
            tag = zlib.decompressobj().decompress(file.read(min(size, 4096)), 8)
            _, size = struct.unpack(f"{order}II", tag)
        total += size
    return total


def _collect(found: Variables, name: str, value: Any) -> None:
    if is_sparse(value) or (type(value) is np.ndarray and value.dtype.kind in "biufc"):
        found.arrays[name] = value
    elif type(value) is not np.ndarray:
        found.unread[name] = "a MATLAB object: save it as a plain matrix"
    elif value.dtype.kind == "U":
        found.arrays[name] = np.char.strip(value)  # the rows of a char matrix are padded
    elif value.dtype.names and value.size == 1:
        for key in value.dtype.names:
            _collect(found, f"{name}.{key}", value[key].item())
    elif value.dtype == object and all(_is_word(cell) for cell in value.flat):
        found.arrays[name] = np.array(["".join(cell) for cell in value.flat], dtype=str)
    else:
        found.unread[name] = "a cell or struct array: save it as a plain matrix"


def _is_word(cell: Any) -> bool:
    return isinstance(cell, np.ndarray) and cell.dtype.kind == "U" and cell.size <= 1
