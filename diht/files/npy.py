"""NumPy's .npy and .npz, SciPy's sparse .npz, and our shards. Nothing is ever unpickled."""

from __future__ import annotations

import io
import math
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from diht.errors import InputError
from diht.files import limits
from diht.files.contents import Variables
from diht.files.shard import SHARD_FORMAT, SHARD_KEY, SHARD_PREFIX
from diht.files.source import HEAD_BYTES, Source

OBJECTS = "Python objects, which are never unpickled: save plain arrays of numbers"
SPARSE_PARTS = ("format", "shape", "data", "indices", "indptr", "offsets", "row", "col", "coords")


def read_npy(source: Source) -> Variables:
    mapped = source.packer is None and source.size >= limits.MAP_FROM_BYTES
    if source.packer:  # its header tells at once what unpacking would take seconds to count
        with source.stream() as file:
            claimed = _read_header(file)[0]
        limits.check_bytes(f"{source.path}, unpacked,", claimed, limits.ARRAY_BYTES)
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
    ours = [name for name in arrays if name.startswith(SHARD_PREFIX)]
    shard = {name.removeprefix(SHARD_PREFIX): arrays.pop(name) for name in ours}
    return Variables(source.path, arrays, unread, shard=shard)


def _read_header(file: IO[bytes]) -> tuple[int, tuple[int, ...], np.dtype[Any]]:
    """The bytes of numbers that are to follow, and their shape and type."""
    first = npy.read_magic(file) == (1, 0)
    start = io.BytesIO(file.read(HEAD_BYTES))  # NumPy would read as much as the header claims
    shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(start)
    return 0 if dtype.hasobject else math.prod(shape) * max(1, dtype.itemsize), shape, dtype


def _holds_objects(file: IO[bytes], size: int) -> bool:
    """Check the header against the file's size before NumPy allocates by it, and rewind."""
    file.seek(0)
    claimed, shape, dtype = _read_header(file)
    if claimed > size:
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
