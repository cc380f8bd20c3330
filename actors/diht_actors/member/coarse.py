"""Vectors that need only a few digits, in one or two bytes an entry.

Magnitudes are rounded on a logarithmic scale, so every entry keeps the same *relative*
accuracy, half of `step`, whatever its units. Entries too small for the scale travel exactly.
"""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diht_actors.member.adder import Query, Share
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
    with np.errstate(divide="ignore"):
        drop = np.subtract(math.log(top), np.log(size, out=size), out=size)  # infinite at zeros
    zeros, options = vector.size - np.count_nonzero(vector), []
    for dtype, reach in (("i1", 126 * step), ("<i2", 32_766 * step), ("<f4", _SINGLE_RANGE)):
        beyond = drop > reach
        strays = np.count_nonzero(beyond) - zeros
        options.append((int(dtype[-1]) * vector.size + 12 * strays, dtype, beyond, strays))
        if 12 * strays < vector.size:  # no wider code can be shorter
            break
    _, dtype, beyond, strays = min(options, key=lambda option: option[0])
    if dtype == "<f4":
        codes = vector / top
    else:
        drop *= 1 / step
        drop += 1.5  # the cast below rounds toward zero
        codes = np.copysign(drop, vector, out=drop)
    codes[beyond] = 0
    exceptions = None
    if strays:
        places = np.flatnonzero(beyond & (vector != 0) if zeros else beyond)
        exceptions = Exceptions(places.astype(np.uint32), vector[places])
    return Coarse(top, codes.astype(dtype), exceptions)


def _magnitudes(codes: NDArray[Any], step: float) -> Floats:
    levels = codes.astype(np.float64)
    magnitudes: Floats = np.sign(levels) * np.exp((1 - np.abs(levels)) * step)
    return magnitudes


@functools.lru_cache(maxsize=8)
def _byte_table(step: float) -> Floats:
    return _magnitudes(np.arange(256).astype(np.int8), step)


def expand(coarse: Coarse, step: float, length: int) -> Floats:
    codes: NDArray[Any] = coarse.codes
    if codes.shape != (length,) or codes.dtype.kind not in "if":
        raise PeerError(f"a vector of shape {codes.shape} where {length} real numbers belong")
    if codes.dtype == np.int8:
        vector = _byte_table(step).take(codes)  # a negative code counts from the end
    else:
        vector = _magnitudes(codes, step) if codes.dtype.kind == "i" else codes.astype(np.float64)
    with np.errstate(over="ignore"):
        vector *= coarse.top
    if exceptions := coarse.exceptions:
        places, values = exceptions.places, exceptions.values
        fits = places.dtype == np.uint32 and values.dtype == np.float64
        if not fits or places.shape != values.shape or places.max(initial=0) >= length:
            raise PeerError("exceptions that do not fit their vector")
        vector[places] = values
    return vector


class Rounded(Message):
    exact: NDArray[Any] | None  # None where the sum is not finite
    coarse: tuple[Coarse, ...]


class RoundedSum:
    """The default adder: floats, whose coarse parts are rounded again at each hop."""

    def __init__(self, query: Query, share: Share) -> None:
        self._total, self._finite = share, True

    def add(self, payload: Message) -> None:
        total = self._total
        if type(payload) is not Rounded:
            raise PeerError(f"a {type(payload).__name__} where a sum belongs")
        if (exact := payload.exact) is None:
            self._finite = False
            return
        alike = exact.shape == total.exact.shape and exact.dtype == total.exact.dtype
        if not alike or len(payload.coarse) != len(total.coarse):
            raise PeerError(f"a sum of shape {exact.shape} where {total.exact.shape} belongs")
        if total.coarse:
            theirs = list(map(expand, payload.coarse, total.steps, map(len, total.coarse)))
            for vector, addend in zip(total.coarse, theirs, strict=True):
                vector += addend
        np.add(total.exact, exact, out=total.exact)

    def pack(self) -> Rounded:
        if (total := self.open()) is None:
            return Rounded(None, ())
        return Rounded(total.exact, tuple(map(compress, total.coarse, total.steps)))

    def open(self) -> Share | None:
        return self._total if self._finite and self._total.is_finite() else None
