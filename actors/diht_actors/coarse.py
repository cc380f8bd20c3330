"""Vectors that need only a few digits, in one or two bytes an entry.

Magnitudes are rounded on a logarithmic scale, so every entry keeps the same *relative*
accuracy, half of `step`, whatever its units. Entries too small for the scale travel exactly.
"""

import numpy as np
from numpy.typing import NDArray

from diht_transport import Message, PeerError

Floats = NDArray[np.float64]

_SINGLE_STEP = 2e-7  # what float32 can do
_SINGLE_RANGE = 80.0  # and how far below the top, in natural logarithms


class Exceptions(Message):
    places: NDArray[np.uint32]
    values: Floats


class Coarse(Message):
    """An integer c stands for sign(c) * top * exp(-(|c| - 1) * step); a float c, for c * top."""

    top: float
    codes: NDArray[np.generic]
    exceptions: Exceptions | None


def compress(vector: Floats, step: float) -> Coarse:
    """The shortest form that keeps the accuracy. A step of 0 keeps every bit."""
    size = np.abs(vector)
    top = float(size.max(initial=0.0))
    if top == 0.0:
        return Coarse(1.0, np.zeros(vector.size, np.int8), None)
    if step < _SINGLE_STEP:
        return Coarse(1.0, vector, None)
    zero = size == 0
    size[zero] = top
    drop = np.subtract(np.log(top), np.log(size, out=size), out=size).clip(min=0, out=size)
    reaches = {"i1": 126 * step, "<i2": 32_766 * step, "<f4": _SINGLE_RANGE}
    dtype = min(
        reaches,
        key=lambda dtype: int(dtype[-1]) * vector.size + 12 * int((drop > reaches[dtype]).sum()),
    )
    places = np.flatnonzero(drop > reaches[dtype])
    codes = vector / top if dtype == "<f4" else np.copysign(np.rint(drop / step) + 1, vector)
    codes[zero] = codes[places] = 0
    exceptions = Exceptions(places.astype(np.uint32), vector[places]) if places.size else None
    return Coarse(top, codes.astype(dtype), exceptions)


def expand(coarse: Coarse, step: float, length: int) -> Floats:
    codes = coarse.codes
    if codes.shape != (length,) or codes.dtype.kind not in "if":
        raise PeerError(f"a vector of shape {codes.shape} where {length} real numbers belong")
    vector = codes.astype(np.float64)
    if codes.dtype.kind == "i":
        vector = np.sign(vector) * np.exp((1 - np.abs(vector)) * step)
    with np.errstate(over="ignore"):
        vector *= coarse.top
    if exceptions := coarse.exceptions:
        places, values = exceptions.places, exceptions.values
        fits = places.dtype == np.uint32 and values.dtype == np.float64
        if not fits or places.shape != values.shape or places.max(initial=0) >= length:
            raise PeerError("exceptions that do not fit their vector")
        vector[places] = values
    return vector
