"""The plain adder. Nothing is rounded after an agent has rounded its own share, once.

A part with a step is a vector of whole numbers, and travels entropy-coded. An EXACT part is one
too, in steps of the smallest float, and travels as the few floats that add up to it exactly. So
does a rounded part that outgrows the coder. Of a PEAK part, the largest exponent is kept.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diht.sums.coding import LIMIT, Coded, Integers, decode, encode
from diht_actors.member.adder import EXACT, PEAK, FloatSum, Part, Query, Share, Sum
from diht_transport import Message, PeerError
from diht_transport.codec import is_finite

Reals = NDArray[np.float64]

MOST_TERMS = 42  # each holds 53 of the 2,098 bits that floats span
HELD_TERMS = 8  # beyond which a hub merges them, rather than hold a row for each child
HIGHEST_PEAK = 511  # the exponents of 4 that floats can hold
LOWEST_PEAK = -537
NO_PEAK = LOWEST_PEAK - 1  # stands for 0


class Addends(Message):
    rows: Reals  # each column adds up to one number


class Whole(Message):
    exact: Addends | None  # all that is not rounded; None where the sum is not finite
    parts: tuple[Message, ...]  # Coded or Addends, for each of the others


PAYLOADS = (Whole, Coded, Addends)


def plain_adder(query: Query, share: Share) -> Sum:
    """The paper's gradient has no parts, and is added as the paper adds it."""
    return WholeSum(share) if share.parts else FloatSum(query, share)


class _Exact:
    def __init__(self, values: Reals) -> None:
        self._rows, self._size = [values], values.size

    def read(self, payload: Message) -> Reals:
        rows = payload.rows if type(payload) is Addends else np.zeros(0)
        if rows.dtype != np.float64 or rows.shape[1:] != (self._size,) or len(rows) > MOST_TERMS:
            raise PeerError(f"a sum of shape {rows.shape} where {self._size:,} numbers belong")
        return rows

    def add(self, rows: Reals) -> None:
        self._rows.extend(rows)
        if len(self._rows) > HELD_TERMS:
            self._merge()

    def _merge(self) -> None:
        """The nearest floats to the sums, then to what those leave, until nothing is left."""
        if len(self._rows) > 1:
            columns, merged = np.array(self._rows).T.tolist(), [np.zeros(self._size)]
            while any(row := list(map(math.fsum, columns))):
                merged.append(np.array(row))
                for column, value in zip(columns, row, strict=True):
                    column.append(-value)
            self._rows = merged[1:] or merged

    def pack(self) -> Message:
        self._merge()
        return Addends(np.array(self._rows))

    def total(self) -> Reals:
        self._merge()
        return self._rows[0] + 0.0  # which makes -0 a 0


class _Rounded(_Exact):
    """Whole numbers as floats, whose sums are exact up to twice LIMIT."""

    def __init__(self, steps: Reals, step: float) -> None:
        super().__init__(steps)
        self._step, self._top = step, _top(steps)

    def read(self, payload: Message) -> Reals:
        if type(payload) is Coded:
            return decode(payload, self._size).astype(np.float64)[None]
        return super().read(payload)

    def add(self, rows: Reals) -> None:
        self._top += _top(rows) if len(rows) == 1 else math.inf
        if self._top <= LIMIT:
            self._rows[0] += rows[0]
        else:
            super().add(rows)

    def pack(self) -> Message:
        return encode(self._rows[0].astype(np.int64)) if self._top <= LIMIT else super().pack()

    def total(self) -> Reals:
        return super().total() * self._step


def _top(values: Reals) -> float:
    return float(np.abs(values).max(initial=0))


class _Peak:
    """Exponents of 4. They travel relative to the lowest, which comes last, with 0 for NO_PEAK."""

    def __init__(self, values: Reals) -> None:
        exponents = (np.frexp(values)[1].astype(np.int64) + 1) >> 1
        self._exponents = np.where(values > 0, np.minimum(exponents, HIGHEST_PEAK), NO_PEAK)

    def read(self, payload: Message) -> Integers:
        if type(payload) is not Coded:
            raise PeerError(f"a {type(payload).__name__} where exponents belong")
        numbers = decode(payload, self._exponents.size + 1)
        above, floor = numbers[:-1], numbers[-1]
        highest = floor + above.max(initial=0)
        if floor < NO_PEAK or above.min(initial=0) < 0 or highest > HIGHEST_PEAK:
            raise PeerError("exponents that no float has")
        return np.where(above > 0, above + floor, NO_PEAK)

    def add(self, exponents: Integers) -> None:
        np.maximum(self._exponents, exponents, out=self._exponents)

    def pack(self) -> Message:
        live = self._exponents[self._exponents > NO_PEAK]
        floor = live.min() - 1 if live.size else 0
        return encode(np.append(np.maximum(self._exponents - floor, 0), floor))

    def total(self) -> Reals:
        peaks: Reals = np.ldexp(1.0, 2 * self._exponents)
        return peaks


class WholeSum:
    def __init__(self, share: Share) -> None:
        self._share = share
        exact = [part.values for part in share.parts if part.step == EXACT]
        unrounded = np.concatenate([share.exact.view(np.float64), *exact])
        self._exact, self._finite = _Exact(unrounded), is_finite(unrounded)
        self._others: list[_Rounded | _Peak] = []
        for values, step in share.parts:
            if step == PEAK:
                self._finite &= is_finite(values)
                self._others.append(_Peak(values))
            elif step != EXACT:
                with np.errstate(over="ignore"):
                    steps = np.rint(values / step)
                self._finite &= is_finite(steps)
                self._others.append(_Rounded(steps, step))

    def add(self, payload: Message) -> None:
        if type(payload) is not Whole:
            raise PeerError(f"a {type(payload).__name__} where a sum belongs")
        if payload.exact is None:
            self._finite = False
            return
        if len(payload.parts) != len(self._others):
            raise PeerError(f"a sum of {len(payload.parts)} parts, not {len(self._others)}")
        sums = [self._exact, *self._others]
        payloads = [payload.exact, *payload.parts]
        addends: list[NDArray[Any]] = [s.read(p) for s, p in zip(sums, payloads, strict=True)]
        try:
            for running, addend in zip(sums, addends if self._finite else (), strict=False):
                running.add(addend)
        except OverflowError:
            self._finite = False

    def pack(self) -> Whole:
        try:
            if self._finite and isinstance(exact := self._exact.pack(), Addends):
                return Whole(exact, tuple(other.pack() for other in self._others))
        except OverflowError:
            pass
        return Whole(None, ())

    @np.errstate(over="ignore")
    def open(self) -> Share | None:
        if not self._finite:
            return None
        try:
            unrounded, others = self._exact.total(), [other.total() for other in self._others]
        except OverflowError:
            return None
        share, parts = self._share, []
        place = share.exact.view(np.float64).size
        exact = unrounded[:place].view(share.exact.dtype)
        for values, step in share.parts:
            if step == EXACT:
                parts.append(Part(unrounded[place : place + values.size], step))
                place += values.size
            else:
                parts.append(Part(others.pop(0), step))
        total = Share(exact, tuple(parts), share.layout)
        return total if total.is_finite() else None
