import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis.extra import numpy as arrays

from diht_transport import Message, PeerError
from diht_transport.codec import LIST_LIMIT, Schema
from diht_transport.handshake import VERSION, Hello, decode_hello, encode_hello


class Point(Message):
    x: float
    label: str


class Mixed(Message):
    count: int
    flag: bool
    raw: bytes
    points: tuple[Point, ...]
    maybe: Point | None
    anything: Message


class Vector(Message):
    values: np.ndarray


class Many(Message):
    rows: tuple[Message, ...]


SCHEMA = Schema([Point, Mixed, Vector, Many])


def round_trip(message):
    return SCHEMA.decode(SCHEMA.encode(message)[0])


def test_nested_messages_and_numpy_scalars_survive():
    point = Point(np.float32(1.5), "π")
    message = Mixed(np.int64(-7), np.True_, b"\0", (point, point), None, point)
    assert round_trip(message) == message


@given(
    arrays.arrays(
        arrays.floating_dtypes() | arrays.complex_number_dtypes() | arrays.integer_dtypes(),
        arrays.array_shapes(min_dims=0, min_side=0),
        elements={"allow_nan": False, "allow_infinity": False},
    )
)
def test_an_array_of_any_type_shape_and_byte_order_survives(array):
    for given_array in (array, array.T):
        back = round_trip(Vector(given_array)).values
        assert np.array_equal(back, given_array)
        assert back.dtype == array.dtype.newbyteorder("<")


def test_an_array_travels_as_its_raw_little_endian_bytes():
    values = np.arange(1000.0)
    payload, count = SCHEMA.encode(Vector(values))
    assert values.astype("<f8").tobytes() in payload
    assert count == 1000
    assert len(payload) < 8016


@pytest.mark.parametrize(
    "wire",
    [
        [9, 1.0, "unknown tag"],
        [-1, []],
        [0, 1.0],
        [0, 1.0, "one too many", 3],
        [0, "text", "for a float"],
        [0, float("nan"), "x"],
        [2, [0, [2], np.array([1, np.inf]).tobytes()]],
        [2, [0, [3], bytes(16)]],
        [2, [0, [-1], bytes(16)]],
        [2, [99, [1], bytes(8)]],
        [2, {"a": 1}],
        [2, msgpack.ExtType(1, b"x")],
        [3, [[3, []]] * (LIST_LIMIT + 1)],
        [3, [[3, [[3, []]] * 1000]] * 200],
    ],
    ids=range(14),
)
def test_a_malformed_message_is_the_peers_mistake(wire):
    with pytest.raises(PeerError, match="malformed"):
        SCHEMA.decode(msgpack.packb(wire))


def test_deep_nesting_is_refused():
    with pytest.raises(PeerError):
        SCHEMA.decode(b"\x92\x03\x91" * 5000 + b"\x92\x03\x90")


def test_what_cannot_be_sent_fails_its_sender():
    class Unlisted(Message):
        pass

    class Loose(Message):
        anything: dict

    with pytest.raises(TypeError, match="Unlisted is not listed"):
        SCHEMA.encode(Unlisted())
    with pytest.raises(TypeError, match="object"):
        SCHEMA.encode(Vector(np.array([object()])))
    with pytest.raises(ValueError, match="NaN"):
        SCHEMA.encode(Point(np.nan, ""))
    with pytest.raises(TypeError, match="cannot have a field"):
        Schema([Loose])


def test_the_handshake_names_both_versions_when_they_differ():
    hello = Hello(VERSION, 2, 1, 77, b"note")
    assert decode_hello(encode_hello(hello)) == hello
    with pytest.raises(PeerError, match=f"version 9, and this side {VERSION}"):
        decode_hello(msgpack.packb([0, 9, "whatever version 9 sends"]))
