"""MATLAB version 7.3, which is HDF5 with its axes reversed, and plain HDF5."""

from __future__ import annotations

import functools
import math
import posixpath
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from diht.errors import require
from diht.files import limits
from diht.files.contents import Unloaded, Variables
from diht.files.source import Source, reading

KIND = "MATLAB v7.3 or HDF5 file"
SIGNATURE = b"\x89HDF\r\n"
FIRST_BLOCK = 512  # a user block before the signature is this long, or twice that, and so on
NUMERIC_CLASSES = ("double", "single", "logical", "int", "uint")
LOADED_BYTES = 1 << 16  # a larger array waits until it is known to be needed
MOST_HOPS = 8  # from one soft link to the next
ELSEWHERE = "data that lies in other files: copy it into this one"


def looks_like_hdf5(source: Source) -> bool:
    size = len(source.head) if source.packer else source.size
    with reading(source.path), source.stream() as file:
        for place in [0, *(FIRST_BLOCK << i for i in range((size // FIRST_BLOCK).bit_length()))]:
            file.seek(place)
            if file.read(len(SIGNATURE)) == SIGNATURE:
                return True
    return False


@contextmanager
def _opened(source: Source) -> Iterator[Any]:
    h5py = require("h5py", "hdf5", f"Reading {source.path} (MATLAB v7.3 or HDF5)")
    limit = limits.ARRAY_BYTES if source.packer else source.size
    with reading(source.path, KIND), source.open(limit) as packed, h5py.File(packed, "r") as file:
        yield file


def read_hdf5(source: Source) -> Variables:
    matlab = source.head.startswith(b"MATLAB") or source.suffix == ".mat"
    found, size = Variables(source.path, {}), 0
    with _opened(source) as file:
        nodes: dict[str, Any] = {}
        file.visititems(nodes.__setitem__)  # which follows no link, to another file or in this one
        datasets = {path: node for path, node in nodes.items() if hasattr(node, "dtype")}
        for path, node in datasets.items():
            inner = path.startswith("#") or "MATLAB_sparse" in node.parent.attrs
            if (node.external or node.is_virtual) and inner:
                raise ValueError("its data lies in other files")
            if not (node.external or node.is_virtual) and (inner or not _can_wait(node)):
                size += 0 if node.shape is None else node.nbytes
        limits.check_bytes(f"{source.path}, unpacked,", size, limits.ARRAY_BYTES)
        for path, node in nodes.items():
            if path.startswith("#") or "MATLAB_sparse" in node.parent.attrs:
                continue
            name, flipped = path.replace("/", "."), matlab or bool(_class(node))
            if "MATLAB_sparse" in node.attrs:
                parts = {key: nodes.get(f"{path}/{key}") for key in ("data", "ir", "jc")}
                found.arrays[name] = _sparse(int(node.attrs["MATLAB_sparse"]), **parts)
            elif path not in datasets:
                continue
            elif node.external or node.is_virtual:
                found.unread[name] = ELSEWHERE
            elif _can_wait(node):
                shape = node.shape[:: -1 if flipped else 1]
                dtype = np.dtype(complex) if node.dtype.names else node.dtype
                load = functools.partial(_load, source, path, flipped)
                found.arrays[name] = Unloaded(shape, dtype, load)
            elif (array := _array(node, flipped)) is not None:
                found.arrays[name] = array
            else:
                found.unread[name] = "not a plain matrix: save it as one"
        groups = {"": file} | {path: node for path, node in nodes.items() if hasattr(node, "keys")}
        _add_links(found, groups, {node.id: p.replace("/", ".") for p, node in datasets.items()})
    return found


def _can_wait(node: Any) -> bool:
    numeric = node.dtype.kind in "biufc" or node.dtype.names == ("real", "imag")
    plain = not _class(node) or _class(node).startswith(NUMERIC_CLASSES)
    return numeric and plain and math.prod(node.shape or ()) * node.dtype.itemsize > LOADED_BYTES


def _load(source: Source, path: str, flipped: bool) -> Any:
    with _opened(source) as file:
        limits.check_bytes(f'{source.path}: "{path}"', file[path].nbytes, limits.ARRAY_BYTES)
        return _array(file[path], flipped)


def _add_links(found: Variables, groups: dict[str, Any], names: dict[Any, str]) -> None:
    """A link is one more name for an array. Soft ones are followed by name, so never outside."""
    aims: dict[str, str] = {}
    for path, group in groups.items():
        for key in () if path.startswith("#") else group:
            link, name = group.get(key, getlink=True), posixpath.join(path, key).replace("/", ".")
            if hasattr(link, "filename"):
                found.unread[name] = ELSEWHERE
            elif hasattr(link, "path"):
                aim = posixpath.normpath(posixpath.join("/", path, link.path))
                aims[name] = aim.strip("/").replace("/", ".")
            elif (first := names.get(group[key].id)) is not None:
                aims[name] = first
    for _ in range(MOST_HOPS if aims else 0):
        found.arrays.update(
            {name: found.arrays[aim] for name, aim in aims.items() if aim in found.arrays}
        )


def _class(node: Any) -> str:
    name = node.attrs.get("MATLAB_class", "")
    return name.decode() if isinstance(name, bytes) else str(name)


def _array(node: Any, flipped: bool) -> Any:
    kind = _class(node)
    if node.shape is None or node.attrs.get("MATLAB_empty"):
        return np.empty((0, 0))
    if kind == "char":
        return np.array(_words(node), dtype=str)
    if kind == "cell":
        cells = [node.file[reference] for reference in node[()].flat]
        if all(_class(cell) == "char" for cell in cells):
            return np.array(["".join(_words(cell)) for cell in cells], dtype=str)
    if (node.dtype.metadata or {}).get("vlen") in (str, bytes):
        return np.array(np.asarray(node.asstr(errors="replace")[()]).tolist(), dtype=str)
    if (kind and not kind.startswith(NUMERIC_CLASSES)) or node.dtype.hasobject:
        return None
    return _values(node).T if flipped else _values(node)


def _words(node: Any) -> list[str]:
    if node.attrs.get("MATLAB_empty"):
        return []
    rows = np.atleast_2d(node[()].T).astype("<u2")
    return [row.tobytes().decode("utf-16-le", errors="replace").strip() for row in rows]


def _values(node: Any) -> Any:
    values = np.asarray(node[()])
    return (
        values["real"] + 1j * values["imag"] if values.dtype.names == ("real", "imag") else values
    )


def _sparse(height: int, data: Any, ir: Any, jc: Any) -> Any:
    from scipy.sparse import csc_array

    starts = jc[()].ravel().astype(np.int64)
    shape = (height, len(starts) - 1)
    if data is None:  # MATLAB stores no entries for a matrix of zeros
        return csc_array(shape)
    return csc_array((_values(data).ravel(), ir[()].ravel().astype(np.int64), starts), shape=shape)
