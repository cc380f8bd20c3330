"""Applying a result to new rows. Where both have names, columns are matched by name."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from diht.errors import InputError
from diht.files.frames import is_frame
from diht.files.sites import site_files
from diht.files.unseen import read_new_rows
from diht.model.losses import LOSSES, Logistic, Loss, Squares
from diht.model.rows import is_operator, make_rows
from diht.problems import PROBLEMS
from diht.result.record import Record
from diht.status import WITH_RESULT
from diht.tables import Encoding
from diht.vectors import Array

ENTRIES = "entries"  # in a stored encoding: the column that it makes for each entry of x
DAMAGED = "The result is damaged: its columns do not match its values."


class Applied(NamedTuple):
    z: Array  # Ax and the intercept, with a column for each target if there are several
    b: Array  # the rows' targets; empty if none were asked for
    notes: list[str]
    sites: dict[str, int]  # for a folder: each file's site, with its number of rows


def stored_encoding(encoding: Encoding, indices: Array | None) -> dict[str, Any]:
    """What a result keeps of `encoding` to find the columns `indices` of A, or all for None."""
    if indices is None:
        return encoding.to_dict()
    if encoding.named:
        owners = np.searchsorted(encoding.starts, indices, side="right") - 1
        needed = np.unique(owners) if owners.size else np.zeros(1, np.intp)
        within = indices - encoding.starts[owners]
        sources = tuple(encoding.sources[owner] for owner in needed)
        encoding = dataclasses.replace(encoding, sources=sources, left_out=())
        indices = encoding.starts[np.searchsorted(needed, owners)] + within
    return encoding.to_dict() | {ENTRIES: indices.tolist()}


def loss_of(result: Record) -> Loss:
    """The result's own, or else the one that predicts Ax."""
    name = result.loss_name or (Logistic.name if result.labels else "")
    return LOSSES.get(name, Squares)()


def labels_of(result: Record) -> tuple[Any, ...]:
    """The negative label and the positive one. Empty where sites had ±1, or 0 and 1, unnamed."""
    labels = tuple(result.labels or (result.encoding or {}).get("labels", ()))
    return labels if len(labels) == 2 else ()


def expected(result: Record, z: Array) -> Array:
    with np.errstate(over="ignore"):
        return loss_of(result).expected(z)


def apply(result: Record, data: Any, b: Any = None, **reading: Any) -> Applied:
    """`data` is any that `recover` takes, and `reading` has options of `read_new_rows`."""
    if result.status not in WITH_RESULT:
        raise InputError(f"The run ended as {result.status}, so it has no x to predict with.")
    reader = _Reader(result)
    files = _folder(data, b, reader.notes)
    parts = [reader.apply(one, b, reading) for one in files.values() or _blocks(data)]
    z, targets = (np.concatenate(each) for each in zip(*parts, strict=True))
    sites = {site: len(part[0]) for site, part in zip(files, parts, strict=False)}
    return Applied(z, targets, list(dict.fromkeys(reader.notes)), sites)


def _folder(data: Any, b: Any, notes: list[str]) -> dict[str, Path]:
    """Each site's file, if `data` is a folder."""
    if not (isinstance(data, str | os.PathLike) and os.path.isdir(os.path.expanduser(data))):
        return {}
    if b is not None:
        raise InputError(f"{data} is a folder, so each file needs its own b. Use --target.")
    files, skipped = site_files(data)
    notes += skipped
    return files


def _blocks(data: Any) -> list[Any]:
    """The matrices of (A, b) blocks, or else just the data."""
    if isinstance(data, str) and data in PROBLEMS and not os.path.exists(data):
        raise InputError(
            f"{data} is drawn from a seed, which a result does not keep. Give the rows "
            "themselves, as an array or a file."
        )
    if isinstance(data[0] if isinstance(data, list) and data else data, Mapping):
        raise InputError("The rows are given as a dict. Make a data frame of them first.")
    if isinstance(data, Sequence) and data and all(map(_is_block, data)):
        return [A for A, _ in data]
    if hasattr(data, "__dask_graph__"):  # or numpy would drop a frame's names
        data = data.compute()
    if hasattr(data, "iloc") and not is_frame(data):  # one row of a frame
        data = data.to_frame().T.infer_objects()
    return [data]


def _is_block(pair: Any) -> bool:
    if not (isinstance(pair, tuple | list) and len(pair) == 2):
        return False
    A = pair[0]
    return isinstance(A, os.PathLike | list) or is_frame(A) or len(getattr(A, "shape", ())) == 2


class _Reader:
    def __init__(self, result: Record) -> None:
        self.notes = _doubts(result)
        self._result, self._encoding = result, Encoding()
        # The entries' values, and their places: in the whole of A, and under the encoding.
        self._width, self._places, self._values = result.n, result.support, result.values
        if result.synthesis is not None:
            self._width, self._values = len(result.synthesis), result.synthesis
            self._places = np.arange(self._width)
        self._entries = self._places
        if result.encoding is not None:
            self._encoding = Encoding.from_dict(result.encoding)
            entries = result.encoding.get(ENTRIES, self._places)
            try:
                self._entries = np.asarray(entries, np.intp)
            except (TypeError, ValueError, OverflowError):
                raise InputError(DAMAGED) from None
        elif result.names:
            self._encoding, self._entries = Encoding.of_numbers(result.names), np.arange(result.k)
        for places, width in (self._places, self._width), (self._entries, self._encoding.size):
            inside = (places >= 0) & (places < (width or self._width))
            if places.shape != self._values.shape[:1] or not inside.all():
                raise InputError(DAMAGED)

    def apply(self, data: Any, b: Any, reading: dict[str, Any]) -> tuple[Array, Array]:
        A, targets, named = data, np.zeros(0), False
        if not is_operator(data):
            labelled = loss_of(self._result).labelled
            rows, notes = read_new_rows(
                data, self._encoding, b, labels=labelled, columns=self._width, **reading
            )
            A, targets = rows.A, rows.b
            self.notes += notes
            if self._encoding.names and rows.names:
                return self._combine(A, self._entries), targets
            named = bool(rows.names)
        place = data if isinstance(data, str | os.PathLike) else "A"
        if A.shape[1] != self._width and self._result.names != []:
            raise InputError(
                f"{place} has {A.shape[1]:,} columns, but the fit had {self._width:,}. Without "
                "names on both sides, give the same columns in the same order. In a file, "
                "--target or --ignore sets others aside."
            )
        if self._encoding.names:
            self.notes.append(
                f"{place} has no column names, so its columns are taken to be in the fit's order."
            )
        elif named and self._values.size:
            self.notes.append(
                f"The fit has no column names, so the columns of {place} are taken in their order."
            )
        return self._combine(A, self._places), targets

    def _combine(self, A: Any, places: Array) -> Array:
        rows, values = make_rows(A), self._values
        columns = values.T if values.ndim == 2 else values[None]
        z = np.stack([rows.combine(places, column) for column in columns], axis=1)
        total: Array = (z if values.ndim == 2 else z[:, 0]) + self._result.intercept
        return total


def _doubts(result: Record) -> list[str]:
    if result.loss_name is None and not result.labels:
        return [
            "The result does not say which loss it had, so these predictions are Ax plus the "
            "intercept. That is right for squares and huber. For another loss, fit again."
        ]
    if result.loss_name is not None and result.loss_name not in LOSSES:
        return ["The fit had a loss of your own, so these predictions are Ax plus the intercept."]
    return []
