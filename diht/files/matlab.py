"""MATLAB files up to version 7. A struct's fields are named as in MATLAB: `Problem.A`."""

from __future__ import annotations

import io
import struct
import warnings
import zlib
from typing import IO, Any

import numpy as np

from diht.files import limits
from diht.files.contents import Variables
from diht.files.source import Source
from diht.vectors import is_sparse

HEADER_BYTES = 128
MATRIX, COMPRESSED = 14, 15
DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
IS_COMPLEX = 0x800
# Flags, shape, name and values, for text (4) and numbers (6…15); sparse (5) adds two of indices.
PARTS_OF_CLASS = dict.fromkeys(range(4, 16), 4) | {5: 6}


def read_mat(source: Source) -> Variables:
    from scipy.io import loadmat

    with source.open(limits.ARRAY_BYTES) as file:
        if 0 not in source.head[:4]:  # version 4 starts with a small number, and has no parts
            _check_variables(source, file)
        file.seek(0)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about variables that we then report as unread
            loaded = loadmat(file)
    found = Variables(source.path, {})
    for name, value in loaded.items():
        if not name.startswith("__"):
            _collect(found, name, value)
    return found


def _check_variables(source: Source, file: IO[bytes]) -> None:
    """Refuse what is too large, and the damage on which SciPy's compiled reader would crash."""
    order = "<" if source.head[126:128] == b"IM" else ">"
    unpacked, position, end = 0, HEADER_BYTES, file.seek(0, 2)
    while position + 8 <= end:
        file.seek(position)
        kind, size = struct.unpack(f"{order}II", file.read(8))
        position += 8 + size
        if position > end:
            raise ValueError("it ends inside a variable")
        if kind != COMPRESSED:
            _check_matrix(file, size, order)
            continue
        stream = zlib.decompressobj()
        _, size = struct.unpack(f"{order}II", stream.decompress(file.read(size), 8))
        unpacked += size
        limits.check_bytes(f"{source.path}, unpacked,", unpacked, limits.ARRAY_BYTES)
        body = stream.decompress(stream.unconsumed_tail, size + 8)
        _check_matrix(io.BytesIO(body), min(size, len(body)), order)


def _check_matrix(file: IO[bytes], size: int, order: str) -> None:
    """Each part has a known type and fits, and an array has the parts that its flags promise."""
    start = position = file.tell()
    kinds, sizes = [], []
    while position + 8 <= start + size:
        file.seek(position)
        kind, length = struct.unpack(f"{order}II", file.read(8))
        small = kind >> 16  # up to four bytes of data share eight bytes with their tag
        kind, length = kind & 0xFFFF, 0 if small else length
        if kind not in DATA_TYPES | {MATRIX} or position + 8 + length > start + size:
            raise ValueError("a variable has a part of an unknown type or an impossible size")
        if kind == MATRIX:
            _check_matrix(file, length, order)
        kinds.append(kind)
        sizes.append(small or length)
        position += 8 + length + -length % 8
    if not kinds:
        return
    file.seek(start + 8)
    (flags,) = struct.unpack(f"{order}I", file.read(4))
    if (parts := PARTS_OF_CLASS.get(flags & 0xFF)) is not None:
        parts += bool(flags & IS_COMPLEX)
        if len(kinds) < parts or MATRIX in kinds or sizes[0] != 8 or sizes[1] < 4:
            raise ValueError("a variable lacks some of its parts")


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
