"""An array on the wire: [dtype, shape, little-endian bytes], without NaN or infinity."""

import math
from typing import Any

import numpy as np

from diht_transport.values import wrong

_DTYPES = tuple(
    np.dtype(code)
    for code in (
        *("<f8", "<f4", "<f2", "<c16", "<c8", "?"),
        *("u1", "<u2", "<u4", "<u8", "i1", "<i2", "<i4", "<i8"),
    )
)
_DTYPE_CODES = {dtype: code for code, dtype in enumerate(_DTYPES)}
_INEXACT = 5  # so many of them, from the first, can hold NaN


def is_finite(array: Any) -> bool:
    """The sum of squares is several times faster, and settles it unless it overflows."""
    return math.isfinite(np.vdot(array, array).real) or bool(np.isfinite(array).all())


def write_array(array: Any, sizes: list[int], place: str) -> tuple[int, Any, memoryview]:
    if type(array) is not np.ndarray:
        if not isinstance(array, np.ndarray | np.generic) or np.any(getattr(array, "mask", False)):
            wrong(
                array,
                place,
                "a numpy array without a mask" if hasattr(array, "mask") else "a numpy array",
            )
        array = np.asarray(array)
    code = _DTYPE_CODES.get(array.dtype)
    if code is None:
        code = _DTYPE_CODES.get(array.dtype.newbyteorder("<"))
        if code is None:
            raise TypeError(f"{place} is an array of {array.dtype}, which cannot be sent")
        array = array.astype(_DTYPES[code])
    flat = array.ravel()
    if code < _INEXACT and not is_finite(flat):
        raise ValueError(f"{place} holds NaN or infinity, which a message cannot")
    sizes.append(array.size)
    return code, array.shape, flat.data


def read_array(value: Any) -> Any:
    code, shape, raw = value
    if type(code) is not int or code < 0:
        raise ValueError("a bad array header")
    array = np.frombuffer(raw, _DTYPES[code])
    if shape != array.shape:
        if type(shape) is not tuple or min(shape, default=0) < 0:
            raise ValueError("a bad array header")
        array = array.reshape(shape)
    if code < _INEXACT and not is_finite(array):
        raise ValueError("NaN or infinity in an array")
    return array
