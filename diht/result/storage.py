"""Results on disk. The file's suffix picks the format; any other suffix gets JSON."""

import csv
import io
import json
import os
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import numpy as np

from diht.errors import InputError
from diht.files import csv_cell, read_text, write_atomically
from diht.result.record import FORMAT, Record

CSV_HEADINGS = ("index", "name")  # then the values
CSV_INTERCEPT = "(intercept)"
ONLY_X = (".csv", ".mat", ".npy")

R = TypeVar("R", bound=Record)


def _json(result: Record, stream: io.BytesIO) -> None:
    stream.write(json.dumps(result.to_dict(), allow_nan=False).encode() + b"\n")


def _npz(result: Record, stream: io.BytesIO) -> None:
    np.savez_compressed(
        stream,
        x=result.x,
        signal=result.signal,
        support=result.support,
        result=np.frombuffer(json.dumps(result.to_dict()).encode(), np.uint8),
    )


def _mat(result: Record, stream: io.BytesIO) -> None:
    from scipy.io import savemat

    arrays = {name: getattr(result, name) for name in ("x", "signal", "intercept")}
    savemat(stream, arrays | {"status": str(result.status)}, oned_as="column")


def _csv(result: Record, stream: io.BytesIO) -> None:
    text = io.StringIO()
    writer = csv.writer(text)
    headings = [f"value_{t}" for t in range(len(result.columns))] or ["value"]
    writer.writerow([*CSV_HEADINGS, *headings])
    for row, index in enumerate(result.support):
        name = csv_cell(result.names[row]) if result.names else ""
        writer.writerow([index, name, *np.atleast_1d(result.values[row]).tolist()])
    if np.any(result.intercept):
        writer.writerow(["", CSV_INTERCEPT, *np.atleast_1d(result.intercept).tolist()])
    stream.write(text.getvalue().encode())


WRITERS: dict[str, Callable[[Record, io.BytesIO], None]] = {
    ".npz": _npz,
    ".npy": lambda result, stream: np.save(stream, result.x),
    ".mat": _mat,
    ".csv": _csv,
}


def save_result(result: Record, path: str | os.PathLike[str]) -> None:
    stream = io.BytesIO()
    WRITERS.get(Path(path).suffix.lower(), _json)(result, stream)
    write_atomically(path, stream.getvalue())


def load_result(kind: type[R], path: str | os.PathLike[str]) -> R:
    suffix = Path(path).suffix.lower()
    try:
        if zipfile.is_zipfile(path):
            with np.load(path, allow_pickle=False) as archive:
                plain = json.loads(archive["result"].tobytes())
        else:
            plain = json.loads(read_text(path))
        if (version := plain["format"]) != FORMAT:
            raise InputError(f"{path} has format {version}, but this diht reads {FORMAT}.")
        return kind.from_dict(plain)
    except (ValueError, KeyError, TypeError, IndexError, OSError, zipfile.BadZipFile) as error:
        if suffix in ONLY_X and os.path.isfile(path):
            raise InputError(
                f"{path} is not a result saved as .json or .npz. A {suffix} file from --out holds "
                "only x, without its loss, levels and fills."
            ) from error
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path} is not a result saved as .json or .npz ({error}).") from error
