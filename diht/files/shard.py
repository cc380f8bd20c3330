"""One agent's rows as an .npz, with all that is needed to read further rows alike."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from diht.errors import InputError
from diht.files import limits
from diht.files.memory import weights_of
from diht.files.output import replacing
from diht.files.source import PathLike, reading
from diht.tables.dataset import Dataset
from diht.tables.encoding import Encoding
from diht.tables.table import Table
from diht.vectors import is_sparse

SHARD_FORMAT = 1
SHARD_PREFIX = "diht_"
SHARD_KEY = SHARD_PREFIX + "format"


def save_shard(path: PathLike, A: Any, b: Any, names: Sequence[str] | None = None) -> None:
    """Write one agent's rows as an .npz. A sparse A is laid out as SciPy's `save_npz` does it."""
    save_dataset(path, Dataset(A, b, None if names is None else tuple(names)))


def save_dataset(path: PathLike, data: Dataset) -> None:
    """`save_shard`, with the weights, the levels and fills, and where cells were empty."""
    A, b = data.A, np.asarray(data.b)
    arrays: dict[str, Any] = {SHARD_KEY: SHARD_FORMAT, "b": b.astype(str) if b.dtype == "O" else b}
    if is_sparse(A):
        A = A.tocsr()
        arrays |= {"format": b"csr", "shape": A.shape}
        arrays |= {"data": A.data, "indices": A.indices, "indptr": A.indptr}
    else:
        arrays["A"] = A
    if data.names is not None:
        arrays["names"] = np.array(data.names, dtype=str)
    arrays |= {SHARD_PREFIX + name: array for name, array in _extras(data).items()}
    arrays = {name: np.asarray(array) for name, array in arrays.items()}
    if any(array.dtype.hasobject for array in arrays.values()):
        raise InputError(f"Cannot write {path}: A is not an array of numbers.")
    size = sum(array.nbytes for array in arrays.values())
    limits.check_bytes(f"The shard {path}", size + limits.MIB, limits.ARRAY_BYTES)
    with replacing(path) as file:
        np.savez(file, **arrays)


def _extras(data: Dataset) -> dict[str, Any]:
    extras = {} if data.weights is None else {"weights": data.weights}
    if data.encoding is not None:
        extras["encoding"] = np.frombuffer(json.dumps(data.encoding.to_dict()).encode(), np.uint8)
        starts = enumerate(data.encoding.starts.tolist())
        gaps = [(i, data.gaps[start]) for i, start in starts if start in data.gaps]
        pairs = [np.stack([np.full(rows.size, i), rows]) for i, rows in gaps]  # source, row
        extras["gaps"] = np.hstack([np.empty((2, 0), np.intp), *pairs])
    return extras


def unpack_shard(table: Table, extras: dict[str, Any]) -> Table:
    """The table with what `save_dataset` kept beside A and b."""
    if "weights" in extras:
        weights = weights_of(extras["weights"], table.rows, f"{table.place}: weights")
        table = replace(table, weights=weights)
    if "encoding" not in extras:
        return table
    with reading(table.place, "shard"):
        encoding = Encoding.from_dict(json.loads(extras["encoding"].tobytes()))
        sources, rows = extras["gaps"].astype(np.intp, casting="safe")
        inside = (rows >= 0) & (rows < table.rows) & (sources >= 0)
        if encoding.size != table.numbers.shape[1] or not inside.all():
            raise ValueError("its levels and fills do not match its A")
        gaps: dict[int, Any] = {}
        for i in np.unique(sources).tolist():
            columns = range(encoding.starts[i], encoding.starts[i + 1])
            gaps |= dict.fromkeys(columns, rows[sources == i])
    return replace(table, encoded=(encoding, gaps))
