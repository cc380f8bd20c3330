"""Whole numbers in little more than their entropy.

Each is taken relative to the median and folded to be positive. Its low bits are noise, and travel
as they are; what is left is a small alphabet for zlib's Huffman coder. The reader always knows how
many numbers to expect, and unpacks no more than that.
"""

import zlib

import numpy as np
from numpy.typing import NDArray

from diht_transport import Message, PeerError, Tally

Integers = NDArray[np.int64]

LIMIT = 1 << 52  # on a number's size, so that it and the sum of two are exact as floats
WIDEST = 55  # bits of a folded difference of two such numbers
SAMPLE = 128  # numbers that are looked at to choose the median and the split
HIGH_BITS = 3  # left to the Huffman coder; more would only lengthen its table
TABLE_BITS = 160  # about what that table costs
ESCAPE = 255  # stands for a high part that follows in full, after the Huffman code
WINDOW = -9  # zlib's smallest, without its header: only runs are matched
MEMORY_LEVEL = 7  # zlib makes a new table every 8,192 numbers


class Coded(Message):
    count: Tally
    median: int
    shift: int  # how many low bits travel as they are
    data: bytes  # the low bits; then, unless all are 0, the high parts and the escaped ones
    checksum: int


def encode(numbers: Integers) -> Coded:
    """`numbers` are at most LIMIT in size."""
    count = numbers.size
    sample = sorted(numbers[:: count // SAMPLE | 1].tolist()) or [0]
    tenth = len(sample) // 10
    median = sample[len(sample) // 2]
    usual = (2 * max(median - sample[tenth], sample[-1 - tenth] - median)).bit_length()
    folded = numbers - median
    folded = (folded << 1) ^ (folded >> 63)
    width = int(folded.max(initial=0)).bit_length()
    if count * (width - usual + 0.5) <= TABLE_BITS or not width:
        shift, data = width, _pack_low(folded, width)
    else:
        shift = max(0, usual - HIGH_BITS)
        data = _pack_low(folded, shift) + _pack_high(folded >> shift, width - shift, not usual)
    return Coded(Tally(count), median, shift, data, _checksum(median, shift, data))


def decode(coded: Coded, count: int) -> Integers:
    """Raise PeerError unless `coded` holds `count` numbers, undamaged."""
    median, shift, data = coded.median, coded.shift, coded.data
    if coded.count != count:
        raise PeerError(f"{coded.count:,} coded numbers where {count:,} belong")
    low = count * (shift // 8) + -(-count * (shift % 8) // 8)
    # No number takes more than its escape and twice its byte, so the time is bounded as well.
    fits = 0 <= shift <= WIDEST and low <= len(data) <= low + 10 * count + TABLE_BITS
    if not (fits and abs(median) <= LIMIT and coded.checksum == _checksum(median, shift, data)):
        raise PeerError("coded numbers that are damaged")
    if len(data) == low:
        folded = _unpack_low(data, count, shift)
    else:
        folded = _unpack_high(data[low:], count, WIDEST - shift)
        if shift:
            folded = folded << shift | _unpack_low(data, count, shift)
    numbers: Integers = ((folded >> 1) ^ -(folded & 1)) + median
    return numbers


def _checksum(median: int, shift: int, data: bytes) -> int:
    return zlib.crc32(data, zlib.crc32(b"%d %d" % (median, shift)))


def _pack_low(folded: Integers, shift: int) -> bytes:
    """The whole bytes of each number, then one plane for each further bit."""
    if not shift:
        return b""
    whole, bits = divmod(shift, 8)
    octets = folded.astype("<i8", copy=False).view(np.uint8).reshape(-1, 8)
    planes = octets[:, whole].copy() & _BITS[:bits]
    return octets[:, :whole].tobytes() + np.packbits(planes).tobytes()


def _unpack_low(data: bytes, count: int, shift: int) -> Integers:
    whole, bits = divmod(shift, 8)
    raw = np.frombuffer(data, np.uint8)
    octets = np.zeros((count, 8), np.uint8)
    octets[:, :whole] = raw[: count * whole].reshape(count, whole)
    if bits:
        planes = np.unpackbits(raw[count * whole :], count=count * bits).reshape(bits, count)
        octets[:, whole] = np.bitwise_or.reduce(planes * _BITS[:bits])
    return octets.view("<i8").ravel()


_BITS = (1 << np.arange(8, dtype=np.uint8))[:, None]


def _pack_high(high: Integers, width: int, mostly_zero: bool) -> bytes:
    escaped = b""
    if (1 << width) > ESCAPE:
        escaped = high[high >= ESCAPE].astype("<i8").tobytes()
        high = np.minimum(high, ESCAPE)
    # A Huffman code takes a bit for each number, and runs take less.
    strategy = zlib.Z_RLE if mostly_zero else zlib.Z_HUFFMAN_ONLY
    coder = zlib.compressobj(wbits=WINDOW, memLevel=MEMORY_LEVEL, strategy=strategy)
    return coder.compress(high.astype(np.uint8).tobytes()) + coder.flush() + escaped


def _unpack_high(data: bytes, count: int, width: int) -> Integers:
    decoder = zlib.decompressobj(WINDOW)
    try:
        octets = decoder.decompress(data, count + 1)
    except zlib.error:
        raise PeerError("coded numbers that are damaged") from None
    rest = decoder.unused_data
    if not decoder.eof or len(octets) != count or len(rest) != 8 * octets.count(ESCAPE):
        raise PeerError(f"a code that does not hold {count:,} numbers")
    high = np.frombuffer(octets, np.uint8).astype(np.int64)
    if rest:
        high[high == ESCAPE] = np.frombuffer(rest, "<i8")
    if (rest or width < 8) and high.view(np.uint64).max(initial=0) >> np.uint64(width):
        raise PeerError("coded numbers that are too large")
    return high
