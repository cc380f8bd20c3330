"""What the sender does with a value that is not plainly of its field's type.

Each function returns an equal value of that type, or raises. `place` names the field.
"""

import collections.abc
import decimal
import math
import numbers
import operator
import reprlib
from typing import Any, NoReturn

import numpy as np

LIST_LIMIT = 16_384  # items in one tuple, list or dict
INTEGER_LIMIT = 1 << 62


def wrong(value: Any, place: str, wanted: str) -> NoReturn:
    kind = type(value).__name__
    huge = isinstance(value, int) and value.bit_length() > 256  # repr would refuse the largest
    given = (
        "None" if value is None else f"a huge {kind}" if huge else f"{kind} {reprlib.repr(value)}"
    )
    raise TypeError(f"{place} must be {wanted}, but is {given}")


def _scalar(value: Any) -> Any:
    """A numpy scalar, or an array without dimensions, as Python's own number."""
    plain = isinstance(value, np.generic) or (type(value) is np.ndarray and value.ndim == 0)
    return value.item() if plain and value.dtype.kind in "biuf" else value


def as_int(value: Any, place: str) -> int:
    number = _scalar(value)
    if not isinstance(number, int):
        wrong(value, place, "int")
    if abs(number) > INTEGER_LIMIT:
        raise ValueError(f"{place} is beyond ±2**62. Send a larger number as bytes")
    return int(operator.index(number))


def as_float(value: Any, place: str) -> float:
    number = _scalar(value)
    if not isinstance(number, numbers.Real | decimal.Decimal):
        wrong(value, place, "float")
    if isinstance(number, float) and not math.isfinite(number):
        raise ValueError(f"{place} is {number}, but a message cannot hold NaN or infinity")
    try:
        exact = float(number) == number and math.isfinite(number)
    except OverflowError:
        exact = False
    if not exact:
        raise ValueError(f"{place} holds a number that no float equals")
    return float(number)


def as_bool(value: Any, place: str) -> bool:
    number = _scalar(value)
    if not (isinstance(number, int) and number in (0, 1)):
        wrong(value, place, "bool")
    return bool(number)


def as_str(value: Any, place: str) -> str:
    if not isinstance(value, str):
        wrong(value, place, "str")
    try:
        return str.encode(value).decode()
    except UnicodeError:
        raise ValueError(f"{place} holds a lone surrogate, which is not valid Unicode") from None


def as_bytes(value: Any, place: str) -> bytes:
    if isinstance(value, bytes | bytearray | memoryview) and (plain := bytes(value)) == value:
        return plain
    wrong(value, place, "bytes")


def as_items(value: Any, place: str, wanted: str, length: int | None = None) -> Any:
    """Any sequence will do for a tuple or a list, since its items and their order are kept."""
    ordered = isinstance(value, collections.abc.Sequence | collections.abc.MappingView)
    if isinstance(value, np.ndarray):
        ordered = value.ndim > 0
    elif getattr(value, "ndim", None) == 1:  # such as a data frame's `columns`
        ordered = isinstance(value, collections.abc.Collection)
    if not ordered and isinstance(value, set | frozenset):
        raise TypeError(f"{place} must be {wanted}, but is a set. Give it an order with sorted()")
    if not ordered or isinstance(value, str | bytes | bytearray | memoryview):
        wrong(value, place, wanted)
    if length not in (None, len(value)):
        raise TypeError(f"{place} must be {wanted}, but has {len(value):,} items")
    return tuple(_short(value, place))


def as_pairs(value: Any, place: str, wanted: str) -> Any:
    if not isinstance(value, collections.abc.Mapping):
        wrong(value, place, wanted)
    return _short(value, place).items()


def _short(items: Any, place: str) -> Any:
    if len(items) > LIST_LIMIT:
        raise ValueError(
            f"{place} has {len(items):,} items; the limit is {LIST_LIMIT:,}. Send more as an array"
        )
    return items


def as_choice(value: Any, place: str, wanted: str, choices: Any) -> Any:
    """What stands on the wire for an Enum's member or a Literal's value."""
    for same_type in (True, False):
        for choice, code in choices:
            fits = type(value) is type(choice) or not same_type
            if fits and not isinstance(value, np.ndarray) and value == choice:
                return code
    wrong(value, place, wanted)


def as_arm(value: Any, sizes: list[int], depth: int, place: str, wanted: str, arms: Any) -> Any:
    """A union's value, with its arm's number. An arm of the value's own type goes first."""
    mark, nearest = len(sizes), None
    for same_type in (True, False):
        for number, (types, write) in enumerate(arms):
            if (type(value) in types) is same_type:
                try:
                    return number, write(value, sizes, depth)
                except (TypeError, ValueError) as error:
                    del sizes[mark:]
                    nearest = nearest or (error if same_type else None)
    if nearest:
        raise nearest
    wrong(value, place, wanted)
