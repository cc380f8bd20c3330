"""MATLAB version 7.3, which is HDF5 with its axes reversed, and plain HDF5."""

from __future__ import annotations

from typing import Any

import numpy as np

from diht.errors import require
from diht.files import limits
from diht.files.contents import Variables
from diht.files.source import Source

NUMERIC_CLASSES = ("double", "single", "logical", "int", "uint")


def read_hdf5(source: Source) -> Variables:
    h5py = require("h5py", "hdf5", f"Reading {source.path} (MATLAB v7.3 or HDF5)")
    matlab = source.head.startswith(b"MATLAB") or source.suffix == ".mat"
    found = Variables(source.path, {})
    with source.open(limits.ARRAY_BYTES) as packed, h5py.File(packed, "r") as file:
        # This visit follows no link to another file.
        nodes: dict[str, Any] = {}
        file.visititems(nodes.__setitem__)
        datasets = [node for node in nodes.values() if isinstance(node, h5py.Dataset)]
        if any(node.external or node.is_virtual for node in datasets):
            raise ValueError("its data lies in other files")
        size = sum(node.nbytes for node in datasets if node.shape is not None)
        limits.check_bytes(f"{source.path}, unpacked,", size, limits.ARRAY_BYTES)
        for path, node in nodes.items():
            if path.startswith("#") or "MATLAB_sparse" in node.parent.attrs:
                continue
            name = path.replace("/", ".")
            if "MATLAB_sparse" in node.attrs:
                parts = {key: nodes.get(f"{path}/{key}") for key in ("data", "ir", "jc")}
                found.arrays[name] = _sparse(int(node.attrs["MATLAB_sparse"]), **parts)
            elif isinstance(node, h5py.Dataset):
                if (array := _array(node, matlab)) is not None:
                    found.arrays[name] = array
                else:
                    found.unread[name] = "not a plain matrix: save it as one"
    return found


def _class(node: Any) -> str:
    name = node.attrs.get("MATLAB_class", "")
    return name.decode() if isinstance(name, bytes) else str(name)


def _array(node: Any, matlab: bool) -> Any:
    kind = _class(node)
    if node.shape is None or node.attrs.get("MATLAB_empty"):
        return np.empty((0, 0))
    if kind == "char":
        return np.array(_words(node), dtype=str)
    if kind == "cell":
        cells = [node.file[reference] for reference in node[()].flat]
        if all(_class(cell) == "char" for cell in cells):
            return np.array(["".join(_words(cell)) for cell in cells], dtype=str)
    if (kind and not kind.startswith(NUMERIC_CLASSES)) or node.dtype.hasobject:
        return None
    return _values(node).T if matlab or kind else _values(node)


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
