"""A message arrives equal, or is refused at its sender. Whatever arrives is of the named types."""

import contextlib
import decimal
import enum
import functools
import operator
import random
import tracemalloc
from typing import Literal, NamedTuple

import msgpack
import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from diht_transport import Message, PeerError, Tally
from diht_transport.codec import LIST_LIMIT, Schema
from diht_transport.compiler import DEPTH_LIMIT

SEEDED = settings(derandomize=True, database=None, deadline=None, suppress_health_check=HealthCheck)


class Colour(enum.Enum):
    RED = 1
    GREEN = "green"


class Right(enum.IntFlag):
    READ = 1
    WRITE = 4


def holding(*hints):
    fields = dict(zip("abcdefgh", hints, strict=False))
    return type("Box", (Message,), {"__annotations__": fields})


def sent(hint, value):
    kind = holding(hint)
    schema = Schema([kind])
    return schema.decode(schema.encode(kind(value))[0]).a


class Type(NamedTuple):
    hint: object
    values: st.SearchStrategy


KEYS = [
    Type(int, st.integers(-(2**62), 2**62)),
    Type(float, st.floats(allow_nan=False, allow_infinity=False)),
    Type(bool, st.booleans()),
    Type(str, st.text(max_size=5)),
    Type(bytes, st.binary(max_size=5)),
    Type(Colour, st.sampled_from(Colour)),
    Type(Right, st.sampled_from([Right(0), Right.READ, Right.READ | Right.WRITE])),
    Type(Literal[0, False, "no", None], st.sampled_from([0, False, "no", None])),
]


def as_message(fields):
    kind = holding(*(one.hint for one in fields))
    return Type(kind, st.builds(kind, *(one.values for one in fields)))


def as_union(arms):
    hint = functools.reduce(operator.or_, (one.hint for one in arms))
    return Type(hint, st.one_of(one.values for one in arms))


def as_tuple(items):
    return Type(tuple[*(one.hint for one in items)], st.tuples(*(one.values for one in items)))


def as_dict(key, value):
    return Type(dict[key.hint, value.hint], st.dictionaries(key.values, value.values, max_size=3))


def larger(types):
    several = st.lists(types, min_size=1, max_size=3)
    return st.one_of(
        types.map(lambda one: Type(list[one.hint], st.lists(one.values, max_size=3))),
        types.map(
            lambda one: Type(tuple[one.hint, ...], st.lists(one.values, max_size=3).map(tuple))
        ),
        types.map(lambda one: Type(one.hint | None, one.values | st.none())),
        st.builds(as_dict, st.sampled_from(KEYS), types),
        *(several.map(make) for make in (as_message, as_union, as_tuple)),
    )


TYPES = st.recursive(st.sampled_from(KEYS), larger, max_leaves=6)
ODD = [None, 3, 2**63, 2**53 + 1, 0.5, np.nan, "false", "\ud800", b"ab", True, 1j, Colour.RED]
ODD += [Right(2), np.float32(0.1), np.int8(1), np.True_, bytearray(2), {1, 2}, (), {"a": 1}, [1, 0]]


def plain(value):
    """Equal for a list and a tuple of equal items, since either will do for the other."""
    if isinstance(value, Message):
        return type(value), plain(vars(value))
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value


def spoiled(value, rng):
    """With one part, at any depth, replaced by something odd."""
    if rng.random() < 0.7 and isinstance(value, Message):
        return type(value)(**spoiled(vars(value), Deeper(rng)))
    if rng.random() < 0.7 and isinstance(value, dict) and value:
        key = rng.choice(list(value))
        return value | {key: spoiled(value[key], getattr(rng, "inner", rng))}
    if rng.random() < 0.7 and isinstance(value, list | tuple) and value:
        place = rng.randrange(len(value))
        return type(value)([*value[:place], spoiled(value[place], rng), *value[place + 1 :]])
    return rng.choice(ODD)


class Deeper:
    def __init__(self, inner):
        self.inner, self.choice, self.random = inner, inner.choice, lambda: 0


@settings(SEEDED, max_examples=80)
@given(TYPES, st.data(), st.integers())
def test_a_drawn_value_arrives_equal_or_is_refused_at_the_sender(type, data, seed):
    kind, value, rng = holding(type.hint), data.draw(type.values), random.Random(seed)
    schema = Schema([kind])
    assert schema.decode(schema.encode(kind(value))[0]) == kind(value)
    for odd in [*ODD, *(spoiled(value, rng) for _ in range(20))]:
        try:
            payload, _ = schema.encode(kind(odd))
        except (TypeError, ValueError) as error:
            assert "Box." in str(error)
        else:
            assert plain(schema.decode(payload).a) == plain(odd)


JUNK = [None, True, -1, 2, 2**64 - 1, 0.5, np.inf, "RED", b"", [], [[], []], ["BLUE"], [9, 1], {}]


@settings(SEEDED, max_examples=80)
@given(TYPES, st.data(), st.integers())
def test_a_damaged_payload_is_refused_or_holds_only_what_its_class_names(type, data, seed):
    kind, rng = holding(type.hint), random.Random(seed)
    schema = Schema([kind])
    payload, _ = schema.encode(kind(data.draw(type.values)))
    damaged = [payload[: rng.randrange(len(payload))]]
    for _ in range(20):
        at = rng.randrange(len(payload))
        damaged.append(payload[:at] + rng.randbytes(1) + payload[at + 1 :])
        holder = tree = msgpack.unpackb(payload)
        while isinstance(inner := rng.choice(holder), list) and inner and rng.random() < 0.8:
            holder = inner
        holder[rng.randrange(len(holder))] = rng.choice(JUNK)
        damaged.append(msgpack.packb(tree))
    for one in damaged:
        with contextlib.suppress(PeerError):
            message = schema.decode(one)
            assert schema.decode(schema.encode(message)[0]) == message


FULL = b"\xdc" + LIST_LIMIT.to_bytes(2)  # the header of the longest list


@pytest.mark.parametrize(
    ("hint", "payload"),
    [
        (list[int], b"\x92\x00" + FULL * 1000 + bytes(LIST_LIMIT)),
        (list[list[int]], b"\x92\x00" + FULL + (FULL + bytes(LIST_LIMIT)) * 100),
        (list[list[list[int]]], msgpack.packb([0, [[[]] * LIST_LIMIT] * 100])),
        (dict[str, int], b"\x92\x00\xdf\xff\xff\xff\xff"),
        (dict[int, int], msgpack.packb([0, [[1, 1], [2, 3]]])),
        (dict[int, int], msgpack.packb([0, [[1, 2], [2]]])),
        (int | str, msgpack.packb([0, [-1, "x"]])),
        (Colour, msgpack.packb([0, ["__class__"]])),
        (Right, msgpack.packb([0, 2])),
    ],
    ids=range(9),
)
def test_a_payload_that_promises_too_much_is_refused_in_bounded_memory(hint, payload):
    schema = Schema([holding(hint)])
    tracemalloc.start()
    with pytest.raises(PeerError):
        schema.decode(payload)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 << 20


@pytest.mark.parametrize(
    ("hint", "value", "complaint"),
    [
        (str, None, "Box.a must be str, but is None"),
        (bool, "false", "Box.a must be bool, but is str 'false'"),
        (bytes, 3, "Box.a must be bytes, but is int 3"),
        (tuple[str, ...], "abc", r"Box.a must be tuple\[str, ...\], but is str 'abc'"),
        (dict[str, list[int]], {"x": [1.5]}, "an item of a value of Box.a must be int"),
        (tuple[int, ...], {1}, r"is a set. Give it an order with sorted\(\)"),
        (Colour, 1, "Box.a must be Colour"),
        (np.ndarray, [1.0], "Box.a must be a numpy array"),
        (np.ndarray, np.ma.masked_equal([1, 2], 2), "without a mask"),
    ],
    ids=range(9),
)
def test_a_wrong_type_is_refused_by_the_name_of_its_field(hint, value, complaint):
    with pytest.raises(TypeError, match=complaint):
        sent(hint, value)


@pytest.mark.parametrize(
    ("hint", "value", "expected"),
    [
        (float, 3, 3.0),
        (float, decimal.Decimal("0.5"), 0.5),
        (float, np.float32(0.5), 0.5),
        (int, np.uint8(3), 3),
        (str, np.str_("a"), "a"),
        (bytes, bytearray(b"a"), b"a"),
        (tuple[int, ...], np.arange(2), (0, 1)),
        (tuple[str, ...], pd.Index(["a"]), ("a",)),
        (list[float], range(2), [0.0, 1.0]),
        (float | int, 3, 3),
        (int | bool, True, True),
    ],
    ids=range(11),
)
def test_what_converts_without_loss_arrives_as_the_named_type(hint, value, expected):
    assert repr(sent(hint, value)) == repr(expected)


def test_the_limits_on_items_hold_at_the_sender_exactly_as_at_the_receiver():
    assert sent(list[int], [0] * LIST_LIMIT) == [0] * LIST_LIMIT
    with pytest.raises(ValueError, match=r"Box\.a has 16,385 items; the limit is 16,384"):
        sent(dict[int, int], dict.fromkeys(range(LIST_LIMIT + 1), 0))
    rows = [[300] * (LIST_LIMIT - 3)] * 16
    rows.append([300] * 10)  # with one more for each list, that makes ITEM_LIMIT
    assert sent(list[list[int]], rows) == rows
    rows[-1].append(300)
    with pytest.raises(ValueError, match="the limit is 262,144"):
        sent(list[list[int]], rows)


def test_a_class_may_hold_its_own_kind_to_a_stated_depth():
    class Chain(Message):
        rest: "Chain | None"

    chain, schema = None, Schema([Chain])
    for _ in range(DEPTH_LIMIT):
        chain = Chain(chain)
    assert schema.decode(schema.encode(chain)[0]) == chain
    with pytest.raises(ValueError, match="too deep"):
        schema.encode(Chain(chain))


def test_a_tally_counts_as_that_many_values():
    kind = holding(Tally, np.ndarray)
    assert Schema([kind]).encode(kind(40, np.ones(2)))[1] == 42
