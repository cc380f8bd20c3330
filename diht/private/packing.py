"""A whole share as one large integer, so that masking and adding are one addition each.

Every number gets a lane of a fixed width. From the lowest bits up, the integer holds a count of
shares that are not finite, the lanes, and a checksum. A total that outgrows its lane carries into
the next, which the checksum shows: it is a random projection of the same numbers, added apart.
"""

import functools
import math
import secrets
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]
Words = NDArray[np.uint64]

MANTISSA = 53
HEADROOM = 24  # bits by which a share may outgrow a lane that the total fits
COUNT_BITS = 24  # room to count every agent
CHECK_BITS = 64
LIMB = 32
NARROW = 63  # the widest lane that is read as a machine integer


class Lanes(NamedTuple):
    """`size` whole multiples of 2^`low`, each as a signed number of `width` bits."""

    size: int
    width: int
    low: int = 0


class Overflow(Exception):
    """Some total does not fit its lane, so none of them can be trusted."""


def length(layout: Sequence[Lanes]) -> int:
    """Of a packed share, in bytes. Sums are taken modulo 256 to that power."""
    return -(-(COUNT_BITS + _bits(layout) + CHECK_BITS) // 8)


def _bits(layout: Sequence[Lanes]) -> int:
    return sum(lanes.size * lanes.width for lanes in layout)


def pack(numbers: Sequence[Reals] | None, layout: Sequence[Lanes]) -> int:
    """`numbers` are multiples of their lanes' units, or None for a share that is not finite.

    A share that cannot be packed becomes noise, which spoils the total. With zeros in its place,
    the total would be that of the other agents, and the next one would give this share away.
    """
    if numbers is None:
        return _noise(layout) + 1
    sizes, widths, lows = np.array(layout, np.int64).reshape(-1, 3).T
    width = np.repeat(widths, sizes)
    fraction, exponent = np.frexp(np.concatenate([np.zeros(0), *numbers]))
    top = np.where(fraction != 0, exponent - np.repeat(lows, sizes), 0)
    if (top > width + HEADROOM).any():
        return _noise(layout)
    # Each number is now `digits` × 2^`shift` units.
    shift = np.maximum(top - MANTISSA, 0)
    digits = np.ldexp(np.abs(fraction), (top - shift).astype(np.intc)).astype(np.uint64)
    lanes = _spread(digits, np.sign(fraction), np.cumsum(width) - width + shift)
    words = np.where(shift < 64, digits << (shift % 64).astype(np.uint64), np.uint64(0))
    checksum = _checksum(np.where(fraction < 0, -words, words))
    return (lanes + (checksum << _bits(layout))) << COUNT_BITS


def _noise(layout: Sequence[Lanes]) -> int:
    return secrets.randbits(8 * length(layout)) << COUNT_BITS


def _spread(digits: Words, signs: Reals, places: NDArray[np.int64]) -> int:
    """Σ sign × digits × 2^place, by adding up limbs of 32 bits."""
    limb, offset = places // LIMB, (places % LIMB).astype(np.uint64)
    mask, half = np.uint64((1 << LIMB) - 1), np.uint64(LIMB)
    low, high = (digits & mask) << offset, (digits >> half) << offset
    pieces = low & mask, (low >> half) + (high & mask), high >> half
    count = int(limb.max(initial=0)) + len(pieces)
    sums = sum(np.bincount(limb + at, signs * piece, count) for at, piece in enumerate(pieces))
    total = 0
    for sign in (1, -1):
        limbs = np.maximum(sign * np.asarray(sums), 0).astype("<u8").view("<u4")
        own, carried = (int.from_bytes(limbs[at::2].tobytes(), "little") for at in (0, 1))
        total += sign * (own + (carried << LIMB))
    return total


def unpack(total: int, layout: Sequence[Lanes]) -> list[Reals] | None:
    """The sums of what was packed, or None if a share was not finite. Raises Overflow."""
    if total % (1 << COUNT_BITS):
        return None
    # With half its range added, each lane is positive, and borrows nothing from the next.
    width = np.repeat(*np.array([(one.width, one.size) for one in layout], int).reshape(-1, 2).T)
    halves = _spread(np.ones(width.size, np.uint64), np.ones(width.size), np.cumsum(width) - 1)
    total = ((total >> COUNT_BITS) + halves) % (1 << 8 * length(layout))
    raw = np.frombuffer(total.to_bytes(length(layout), "little"), np.uint8)
    numbers, words, place = [], [np.zeros(0, np.uint64)], 0
    for lanes in layout:
        end = place + lanes.size * lanes.width
        bits = np.unpackbits(raw[place // 8 : -(-end // 8)], bitorder="little")
        rows = bits[place % 8 :][: end - place].reshape(lanes.size, lanes.width)
        values, lowest = _read(np.packbits(rows, 1, "little"), lanes)
        numbers.append(values)
        words.append(lowest)
        place = end
    if (total >> place) % (1 << CHECK_BITS) != _checksum(np.concatenate(words)):
        raise Overflow
    return numbers


def _read(octets: NDArray[np.uint8], lanes: Lanes) -> tuple[Reals, Words]:
    """One lane in each row: as the nearest floats, and modulo 2^64."""
    half = 1 << lanes.width - 1
    padded = np.zeros((lanes.size, 8), np.uint8)
    padded[:, : octets.shape[1]] = octets[:, :8]
    words = padded.view("<u8")[:, 0] - np.uint64(half % (1 << 64))
    if lanes.width <= NARROW:
        with np.errstate(over="ignore"):
            return np.ldexp(words.view(np.int64).astype(np.float64), lanes.low), words
    data, each = octets.tobytes(), octets.shape[1]
    whole = (int.from_bytes(data[at : at + each], "little") for at in range(0, len(data), each))
    return np.array([_nearest(one - half, lanes.low) for one in whole], np.float64), words


def _nearest(whole: int, low: int) -> float:
    try:
        return whole / (1 << -low) if low < 0 else float(whole << low)
    except OverflowError:
        return math.inf


def _checksum(words: Words) -> int:
    return int(words @ _weights(words.size))


@functools.lru_cache(maxsize=8)
def _weights(count: int) -> Words:
    """No secret: they only have to be odd, unrelated to the data, and the same everywhere."""
    return np.asarray(np.random.PCG64(0).random_raw(count), np.uint64) | np.uint64(1)
