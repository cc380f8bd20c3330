"""NumPy's .npy and .npz, SciPy's sparse .npz, and our shards. Nothing is ever unpickled."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from diht.errors import InputError
from diht.files import limits
from diht.files.contents import Variables
from diht.files.output import replacing
from diht.files.source import PathLike, Source
from diht.vectors import is_sparse

SHARD_FORMAT = 1
SHARD_KEY = "diht_format"
OBJECTS = "Python objects, which are never unpickled: save plain arrays of numbers"
SPARSE_PARTS = ("format", "shape", "data", "indices", "indptr", "offsets", "row", "col", "coords")


def read_npy(source: Source) -> Variables:
    mapped = source.packer is None and source.size >= limits.MAP_FROM_BYTES
    with source.open(limits.MAPPED_BYTES if mapped else limits.ARRAY_BYTES) as file:
        size = file.seek(0, 2)
        if _holds_objects(file, size):
            raise InputError(f"{source.path} holds {OBJECTS}.")
        if mapped:
            array = np.load(source.path, mmap_mode="r", allow_pickle=False)
        else:
            array = npy.read_array(file, allow_pickle=False)
    return Variables(source.path, {source.path.name: array})


def read_npz(source: Source) -> Variables:
    import zipfile

    arrays, unread = {}, {}
    with source.open(limits.ARRAY_BYTES) as packed, zipfile.ZipFile(packed) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if not members:
            raise InputError(
                f"{source.path} is a zip archive without NumPy arrays. Unpack it, and give the "
                "file inside; save a spreadsheet as .xlsx or CSV."
            )
        unpacked = sum(member.file_size for member in members)
        limits.check_bytes(f"{source.path}, unpacked,", unpacked, limits.ARRAY_BYTES)
        for member in members:
            name = member.filename.removesuffix(".npy")
            with archive.open(member) as file:
                if _holds_objects(file, member.file_size):
                    unread[name] = OBJECTS
                else:
                    arrays[name] = npy.read_array(file, allow_pickle=False)
    if (version := int(arrays.pop(SHARD_KEY, SHARD_FORMAT))) != SHARD_FORMAT:
        raise InputError(
            f"{source.path} is a shard of format {version}, but this diht reads format "
            f"{SHARD_FORMAT}. Upgrade diht, or split the data again."
        )
    if {"format", "shape", "data"} <= arrays.keys():
        arrays.pop("_is_array", None)
        parts = {key: arrays.pop(key) for key in SPARSE_PARTS if key in arrays}
        arrays["A"] = _assemble(source.path, parts)
    return Variables(source.path, arrays, unread)


def save_shard(path: PathLike, A: Any, b: Any, names: Sequence[str] | None = None) -> None:
    """Write one agent's rows as an .npz. A sparse A is laid out as SciPy's `save_npz` does it."""
    b = np.asarray(b)
    arrays: dict[str, Any] = {SHARD_KEY: SHARD_FORMAT, "b": b.astype(str) if b.dtype == "O" else b}
    if is_sparse(A):
        A = A.tocsr()
        arrays |= {"format": b"csr", "shape": A.shape}
        arrays |= {"data": A.data, "indices": A.indices, "indptr": A.indptr}
    else:
        arrays["A"] = A
    if names is not None:
        arrays["names"] = np.array(names, dtype=str)
    arrays = {name: np.asarray(array) for name, array in arrays.items()}
    if any(array.dtype.hasobject for array in arrays.values()):
        raise InputError(f"Cannot write {path}: A is not an array of numbers.")
    size = sum(array.nbytes for array in arrays.values())
    limits.check_bytes(f"The shard {path}", size + limits.MIB, limits.ARRAY_BYTES)
    with replacing(path) as file:
        np.savez(file, **arrays)


def _holds_objects(file: IO[bytes], size: int) -> bool:
    """Check the header against the file's size before NumPy allocates by it, and rewind."""
    file.seek(0)
    first = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
    if not dtype.hasobject and math.prod(shape) * max(1, dtype.itemsize) > size:
        raise ValueError(f"it is too small for its array of shape {shape}")
    file.seek(0)
    return dtype.hasobject


def _assemble(path: Path, parts: dict[str, Any]) -> Any:
    from scipy import sparse

    layout, shape = str(parts["format"].astype(str)), tuple(parts["shape"].tolist())
    limits.check_sides(path, shape)
    if layout == "coo":
        index = [tuple(parts["coords"]) if "coords" in parts else (parts["row"], parts["col"])]
    elif layout == "dia":
        index = [parts["offsets"]]
    elif layout in ("csr", "csc", "bsr"):
        index = [parts["indices"], parts["indptr"]]
    else:
        raise ValueError(f"unknown sparse format {layout}")
    return getattr(sparse, f"{layout}_array")((parts["data"], *index), shape=shape)
