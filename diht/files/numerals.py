"""Numbers as people and programs spell them: 1.5, 1,5, 1 234,5, −2, 1D3, 1+2i, TRUE."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "-nan", "<na>", "null", "none", "missing", "?", ".", "-", "–"}
    | {"#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!", "#nv", "\\n"}
    | {"..", "...", ":", "--", "—"}
)
WORDS = {"true": 1.0, "false": 0.0} | {
    sign + word: float(sign + "inf") for sign in ("", "+", "-") for word in ("inf", "infinity")
}
# Spelled as a library must be told them, and missing in any column.
GAPS = frozenset({"", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "?", ".", "..", "#N/A"})
SPACES = " \u00a0\u202f\u2009'’"  # any of them may stand between thousands


def _patterns(mark: str, other: str) -> tuple[re.Pattern[str], re.Pattern[str]]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{other}{SPACES}]\d{{3}})+)"
    size = rf"(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eEdD][-+−]?\d+)?"
    imaginary = rf"\(?(?:[-+−]?{size} ?[-+−] ?|[-+−]?){size}[ij]\)?"
    return re.compile(rf"[-+−]?{size}"), re.compile(imaginary)


def _to_python(mark: str, other: str) -> dict[int, Any]:
    changes = {mark: ".", "−": "-", "d": "e", "D": "e", "i": "j"}
    return str.maketrans(changes | dict.fromkeys(other + SPACES + "()"))


PATTERNS = {".": _patterns(".", ","), ",": _patterns(",", ".")}
TO_PYTHON = {".": _to_python(".", ","), ",": _to_python(",", ".")}


def parse(cell: str, mark: str = ".") -> float | complex | None:
    """The cell's value where `mark` is the decimal mark, or None if it is no number."""
    real, imaginary = PATTERNS[mark]
    if real.fullmatch(cell):
        return float(cell.translate(TO_PYTHON[mark]))
    if cell.endswith(("i", "j", ")")) and imaginary.fullmatch(cell):
        return complex(cell.translate(TO_PYTHON[mark]))
    return WORDS.get(cell.lower())


def is_number(cell: str) -> bool:
    return parse(cell, ".") is not None or parse(cell, ",") is not None


def is_grouped(cell: str) -> bool:
    """Whether the cell could be a whole number with points between its thousands."""
    return bool(re.fullmatch(r"[-+−]?[1-9]\d{0,2}(\.\d{3})+", cell))


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def is_text(cell: str) -> bool:
    return not (is_number(cell) or is_missing(cell))


def parse_plain(cells: Sequence[str], mark: str) -> NDArray[Any] | None:
    """The cells' values at Python's speed, or None unless all are written as Python would."""
    joined = "\0".join(cells)
    # Python would read 1_0 as ten, and 1.234 is over a thousand beside decimal commas.
    if "_" in joined or (mark != "." and "." in joined):
        return None
    try:
        return np.array(cells if mark == "." else joined.replace(mark, ".").split("\0"), float)
    except ValueError:
        return None
