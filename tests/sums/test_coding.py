import dataclasses
import tracemalloc
import zlib

import numpy as np
import pytest

from diht.sums import coding
from diht.sums.coding import LIMIT, decode, encode
from diht_transport import PeerError, Tally


def numbers(rng):
    """Of any size and spread, with runs of zeros and a few far out."""
    count = rng.choice([0, 1, 2, 17, 300, 9000])
    values = rng.standard_t(rng.choice([1, 30]), count) * 2.0 ** rng.uniform(-3, 52)
    values = values * (rng.random(count) < rng.choice([0.01, 1])) + rng.choice([0, -LIMIT / 3])
    return np.rint(values).clip(-LIMIT, LIMIT).astype(np.int64)


def resealed(coded, **changes):
    """With a checksum that hides the change."""
    coded = dataclasses.replace(coded, **changes)
    checksum = coding._checksum(coded.median, coded.shift, coded.data)
    return dataclasses.replace(coded, checksum=checksum)


def test_decoding_gives_back_what_was_encoded():
    rng = np.random.default_rng(0)
    extremes = np.array([LIMIT, -LIMIT] * 200), np.array([-LIMIT] * 400 + [LIMIT])
    for values in (*extremes, *(numbers(rng) for _ in range(400))):
        assert np.array_equal(decode(encode(values), values.size), values)


@pytest.mark.parametrize("deviation", [1, 3, 40, 1e6])
def test_the_code_is_within_half_a_bit_of_the_entropy(deviation):
    values = np.rint(np.random.default_rng(0).normal(0, deviation, 5000)).astype(np.int64)
    entropy = np.log2(2 * np.pi * np.e * (deviation**2 + 1 / 12)) / 2
    assert 8 * len(encode(values).data) / values.size < entropy + 0.5


def test_any_flipped_bit_and_any_other_count_is_refused():
    values = np.random.default_rng(0).integers(-50, 50, 100)
    coded = encode(values)
    for bit in range(8 * len(coded.data)):
        data = bytearray(coded.data)
        data[bit // 8] ^= 1 << bit % 8
        with pytest.raises(PeerError):
            decode(dataclasses.replace(coded, data=bytes(data)), 100)
    with pytest.raises(PeerError, match="100 coded numbers where 99 belong"):
        decode(coded, 99)


def test_damage_under_a_valid_checksum_is_refused_or_gives_as_many_numbers():
    rng, refused = np.random.default_rng(1), 0
    for _ in range(600):
        values = numbers(rng)
        coded = encode(values)
        cut = rng.integers(len(coded.data) + 1)
        changes = [
            {"data": coded.data[:cut]},
            {"data": coded.data[:cut] + rng.bytes(1) + coded.data[cut + 1 :]},
            {"data": coded.data + rng.bytes(8)},
            {"shift": int(rng.integers(-2, 70))},
            {"median": 2**63 - 1},
        ][rng.integers(5)]
        try:
            assert decode(resealed(coded, **changes), values.size).shape == values.shape
        except PeerError:
            refused += 1
    assert refused > 300


@pytest.mark.parametrize("claimed", [10_000, 10**12])
def test_a_code_that_unpacks_to_far_more_than_is_due_is_never_unpacked(claimed):
    coder = zlib.compressobj(wbits=coding.WINDOW)
    data = coder.compress(bytes(20_000_000)) + coder.flush()
    coded = resealed(encode(np.zeros(10_000, np.int64)), data=data, count=Tally(claimed))
    tracemalloc.start()
    try:
        with pytest.raises(PeerError):
            decode(coded, 10_000)
        assert tracemalloc.get_traced_memory()[1] < 500_000
    finally:
        tracemalloc.stop()
