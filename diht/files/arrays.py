"""Arrays as the solvers take them: floating point, finite, and sparse if they came so."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diht.errors import InputError
from diht.files import limits
from diht.vectors import is_sparse

BLOCK_ENTRIES = 1 << 20


def is_numeric(array: Any) -> bool:
    return array.dtype.kind in "biufc"


def size_of(array: Any) -> str:
    return " × ".join(f"{side:,}" for side in array.shape) or "one value"


def as_numbers(array: Any, what: str) -> Any:
    """Single precision stays single, and all else becomes double. Sparse becomes CSR."""
    if not is_numeric(array):
        kind = "text" if array.dtype.kind in "US" else f"values of type {array.dtype}"
        raise InputError(f"{what} holds {kind}, but numbers are needed.")
    single = array.dtype.char in "efF"
    wanted = np.dtype(("Dd", "Ff")[single][array.dtype.kind != "c"])
    if is_sparse(array):
        return _as_csr(array, what).astype(wanted, copy=False)
    if array.dtype == wanted:
        return array
    limits.check_bytes(f"{what}, as {wanted},", array.size * wanted.itemsize, limits.ARRAY_BYTES)
    return np.array(array, dtype=wanted)


def as_dense(array: Any, what: str) -> NDArray[Any]:
    """For b and x, which are dense however they were stored."""
    if is_sparse(array):
        limits.check_bytes(what, 8 * int(np.prod(array.shape, dtype=object)), limits.ARRAY_BYTES)
        array = _as_csr(array, what).toarray()
    return np.asarray(array)


def _as_csr(array: Any, what: str) -> Any:
    from scipy.sparse import csr_array

    limits.check_sides(what, array.shape)
    if hasattr(array, "check_format"):
        # SciPy's compiled code trusts the indices, and would crash on those of a damaged file.
        try:
            array.check_format(full_check=True)
            if (np.diff(array.indptr) < 0).any():
                raise ValueError("its index pointers fall")
        except ValueError as error:
            raise InputError(f"{what} is a damaged sparse matrix ({error}).") from error
    return csr_array(array)


def check_finite(array: Any, what: str, names: Sequence[str] | None = None) -> None:
    """Raise an InputError that gives the row and column, from 1, of a NaN or an infinity."""
    found = _first_bad_sparse(array) if is_sparse(array) else _first_bad(np.atleast_1d(array))
    if found is None:
        return
    place, value = found
    where = f"row {place[0] + 1}"
    if len(place) > 1:
        where += f", column {place[1] + 1}"
        if names is not None and place[1] < len(names):
            where += f' ("{names[place[1]]}")'
    fault = "a missing value (NaN)" if np.isnan(value) else "an infinite value"
    raise InputError(f"{what} has {fault} at {where}, counting from 1. Fix it, or remove the row.")


def _first_bad(array: NDArray[Any]) -> tuple[tuple[int, ...], Any] | None:
    if array.dtype.kind not in "fc" or array.size == 0:
        return None
    # Follow the order in memory, so that a mapped file is read once, from start to end.
    flipped = array.flags.f_contiguous and not array.flags.c_contiguous
    view = array.T if flipped else array
    step = max(1, BLOCK_ENTRIES * len(view) // view.size)
    for start in range(0, len(view), step):
        finite = np.isfinite(view[start : start + step])
        if not finite.all():
            first, *rest = map(int, np.unravel_index(finite.argmin(), finite.shape))
            place = (start + first, *rest)
            return (place[::-1] if flipped else place), view[place]
    return None


def _first_bad_sparse(array: Any) -> tuple[tuple[int, ...], Any] | None:
    if array.format in ("csr", "csc") and _first_bad(array.data) is None:
        return None
    entries = array.tocoo()
    if (found := _first_bad(entries.data)) is None:
        return None
    (index,), value = found
    return tuple(int(axis[index]) for axis in entries.coords), value
