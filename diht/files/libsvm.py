"""libsvm and SVMlight text: on each line, a label and then `index:value` pairs."""

from __future__ import annotations

import re
from array import array

import numpy as np

from diht.errors import InputError
from diht.files import limits
from diht.files.contents import Variables
from diht.files.numerals import is_missing, is_number
from diht.files.source import Source
from diht.files.text import preview, text_of
from diht.tables.words import quoted

FIRST_PAIR = re.compile(
    r"^[ \t]*[\w.+-]+[ \t]+(qid:\d+[ \t]+)?\d+:[-+.\deE]+([ \t]+\d+:|[ \t]*(#|$))", re.MULTILINE
)


def looks_like_libsvm(source: Source) -> bool:
    lines = [line for line in preview(source).split("\n") if not line.startswith("#")]
    # A row of zeros is a label alone, so the first pair may come some lines down.
    first = next((line for line in lines if len(line.split()) > 1), "")
    return bool(FIRST_PAIR.match(first)) and source.suffix not in (".csv", ".tsv")


def read_libsvm(source: Source) -> Variables:
    from scipy.sparse import csr_array

    text = text_of(source, limits.TEXT_BYTES)
    limits.check_count(source.path, text.count("\n"), limits.LINES, "lines")
    labels, starts, indices, values = [], [0], array("q"), array("d")
    for number, line in enumerate(text.split("\n"), 1):
        if words := line.partition("#")[0].split():
            place = f"{source.path}, line {number}"
            if ":" in words[0] or "," in words[0] or is_missing(words[0]):
                raise InputError(f"{place} starts with {quoted(words[0])}, not with one label.")
            entries = _entries(place, words[1:])
            limits.check_sides(place, (max(entries, default=0),))
            labels.append(words[0])
            indices.extend(entries)
            values.extend(entries.values())
            starts.append(len(indices))
    if not indices:
        raise InputError(f"{source.path} has no index:value pairs. Is it a libsvm file?")
    # The format counts from 1, but scikit-learn writes from 0, and may say so in a comment.
    columns, stated = np.array(indices), "indices are zero-based" in text[:1000]
    guessed = not stated and not columns.min()
    if not (stated or guessed):
        columns -= 1
    A = csr_array((np.array(values), columns, starts), shape=(len(labels), columns.max() + 1))
    A.sort_indices()
    arrays = {"A": A, "b": _labels(source, labels)}
    return Variables(source.path, arrays, open_ended=True, guessed_zero=guessed)


def _entries(place: str, pairs: list[str]) -> dict[int, float]:
    entries: dict[int, float] = {}
    for pair in pairs:
        index, _, value = pair.partition(":")
        if index == "qid":
            continue
        try:
            column, entry = int(index), float(value)
        except ValueError:
            column = -1
        if column < 0:
            raise InputError(f"{place} has {quoted(pair)} where a pair such as 3:0.5 belongs.")
        if column in entries:
            raise InputError(f"{place} gives column {column} twice. Keep one of its values.")
        entries[column] = entry
    return entries


def _labels(source: Source, labels: list[str]) -> np.ndarray:
    try:
        return np.array(labels, dtype=float)
    except ValueError:
        words = [row for row, label in enumerate(labels) if not is_number(label)]
        if 0 < len(words) < len(labels):
            raise InputError(
                f"{source.path}: the label of row {words[0] + 1} is {quoted(labels[words[0]])}, "
                "but other labels are numbers. Correct it."
            ) from None
        return np.array(labels, dtype=str)
