"""Typed messages, to and from msgpack.

A message is the list [tag, field, ...], where the tag is its class's place in the schema. An
array is [dtype, shape, little-endian bytes]. Decoding checks every field against its
annotation, refuses NaN and infinity, and builds nothing that the schema does not name.
"""

import dataclasses
import functools
import math
import operator
import types
import typing
from collections.abc import Callable, Iterable
from typing import Any, dataclass_transform

import msgpack
import numpy as np

from diht_transport.frames import PeerError

LIST_LIMIT = 16_384
ITEM_LIMIT = 262_144
INTEGER_LIMIT = 1 << 62

_DTYPES = tuple(
    np.dtype(code)
    for code in (
        *("<f8", "<f4", "<f2", "<c16", "<c8", "?"),
        *("u1", "<u2", "<u4", "<u8", "i1", "<i2", "<i4", "<i8"),
    )
)
_DTYPE_CODES = {dtype: code for code, dtype in enumerate(_DTYPES)}

Convert = Callable[[Any], Any]


@dataclass_transform(frozen_default=True)
class Message:
    """Subclass this and annotate fields, as for a frozen dataclass.

    A field is an `int`, `float`, `bool`, `str`, `bytes`, numpy array or `Message`, or else
    `tuple[T, ...]` or `T | None` of those.
    """

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True)(cls)


def _exactly(kind: type) -> Convert:
    def check(value: Any) -> Any:
        if type(value) is not kind:
            raise ValueError(f"{type(value).__name__} where {kind.__name__} belongs")
        return value

    return check


def _read_integer(value: Any) -> int:
    if type(value) is not int or not -INTEGER_LIMIT <= value <= INTEGER_LIMIT:
        raise ValueError("not an integer within 2**62")
    return value


def _read_float(value: Any) -> float:
    if type(value) is not float or not math.isfinite(value):
        raise ValueError("not a finite number")
    return value


def _read_array(value: Any) -> Any:
    code, shape, raw = value
    if type(code) is not int or code < 0 or type(shape) is not tuple or min(shape, default=0) < 0:
        raise ValueError("a bad array header")
    array = np.frombuffer(raw, _DTYPES[code])
    if shape != array.shape:
        array = array.reshape(shape)
    if code < 5 and not np.isfinite(array).all():
        raise ValueError("NaN or infinity in an array")
    return array


def _short(items: Any) -> Any:
    if len(items) > LIST_LIMIT:
        raise ValueError(f"a tuple of {len(items):,} items; send more than {LIST_LIMIT:,} as array")
    return items


_SCALARS: dict[Any, tuple[Convert, Convert]] = {
    int: (operator.index, _read_integer),
    float: (lambda value: _read_float(float(value)), _read_float),
    bool: (bool, _exactly(bool)),
    str: (_exactly(str), _exactly(str)),
    bytes: (bytes, _exactly(bytes)),
}


def unpack(payload: bytes | memoryview) -> Any:
    """Unpack untrusted msgpack, in memory proportional to its size."""
    items = 0

    def count(unpacked: tuple[Any, ...]) -> tuple[Any, ...]:
        nonlocal items
        items += len(unpacked) + 1
        if items > ITEM_LIMIT:
            raise ValueError(f"more than {ITEM_LIMIT:,} items")
        return unpacked

    def refuse(*_: object) -> None:
        raise ValueError("maps and extension types are not used")

    size = len(payload)
    return msgpack.unpackb(
        payload,
        use_list=False,
        max_array_len=min(size, LIST_LIMIT),
        max_map_len=0,
        max_ext_len=0,
        list_hook=count if size > ITEM_LIMIT else None,
        object_hook=refuse,
        ext_hook=refuse,
    )


@functools.cache
def _fields(kind: Any) -> dict[str, Any]:
    hints = typing.get_type_hints(kind)
    return {field.name: hints[field.name] for field in dataclasses.fields(kind)}


class Schema:
    """The message classes that two peers have agreed on, in order. Not thread-safe."""

    def __init__(self, kinds: Iterable[type[Message]]) -> None:
        self._writers: dict[type, tuple[int, Convert]] = {}
        self._readers: list[Convert] = []
        self._values = 0
        for tag, kind in enumerate(dict.fromkeys(kinds)):
            write, read = self._compile_record(kind)
            self._writers[kind] = tag, write
            self._readers.append(read)

    def encode(self, message: Message) -> tuple[bytes, int]:
        """The payload, and the number of array elements in it."""
        self._values = 0
        payload: bytes = msgpack.packb(self._write_tagged(message), buf_size=1024)
        return payload, self._values

    def decode(self, payload: bytes | memoryview) -> Message:
        try:
            return self._read_tagged(unpack(payload))
        except (ValueError, TypeError, IndexError, OverflowError, RecursionError) as error:
            raise PeerError(f"a malformed message ({str(error)[:80] or 'not msgpack'})") from None

    def _write_tagged(self, message: Message) -> list[Any]:
        try:
            tag, write = self._writers[type(message)]
        except KeyError:
            name = type(message).__name__
            raise TypeError(f"{name} is not listed in the actor's `messages`") from None
        return [tag, *write(message)]

    def _read_tagged(self, value: Any) -> Message:
        if type(value) is not tuple or type(value[0]) is not int or value[0] < 0:
            raise ValueError("no tag")
        message: Message = self._readers[value[0]](value[1:])
        return message

    def _write_array(self, array: Any) -> tuple[int, tuple[int, ...], memoryview]:
        code = _DTYPE_CODES.get(array.dtype)
        if code is None:
            code = _DTYPE_CODES.get(array.dtype.newbyteorder("<"))
            if code is None:
                raise TypeError(f"arrays of {array.dtype} cannot be sent")
            array = array.astype(_DTYPES[code])
        self._values += array.size
        return code, array.shape, array.ravel().data

    def _compile_record(self, kind: type[Message]) -> tuple[Convert, Convert]:
        pairs = {
            name: self._compile(hint) for name, hint in _fields(typing.cast(Any, kind)).items()
        }
        writers = [(name, write) for name, (write, _) in pairs.items()]
        readers = [read for _, read in pairs.values()]

        def write_record(message: Message) -> list[Any]:
            return [write(getattr(message, name)) for name, write in writers]

        def read_record(values: Any) -> Message:
            if type(values) is not tuple or len(values) != len(readers):
                raise ValueError(f"wrong fields for {kind.__name__}")
            return kind(*map(operator.call, readers, values))

        return write_record, read_record

    def _compile(self, hint: Any) -> tuple[Convert, Convert]:
        origin, arguments = typing.get_origin(hint) or hint, typing.get_args(hint)
        if hint in _SCALARS:
            return _SCALARS[hint]
        # From numpy 2.5, NDArray is an alias whose value is the array type.
        if np.ndarray in (origin, typing.get_origin(getattr(origin, "__value__", None))):
            return self._write_array, _read_array
        if hint is Message:
            return self._write_tagged, self._read_tagged
        if isinstance(hint, type) and issubclass(hint, Message):
            return self._compile_record(hint)
        if origin is tuple and arguments[1:] == (...,):
            write, read = self._compile(arguments[0])
            is_tuple = _exactly(tuple)
            return (
                lambda items: list(map(write, _short(items))),
                lambda items: tuple(map(read, is_tuple(items))),
            )
        if origin in (types.UnionType, typing.Union) and arguments[1:] == (type(None),):
            write, read = self._compile(arguments[0])
            return (
                lambda value: None if value is None else write(value),
                lambda value: None if value is None else read(value),
            )
        raise TypeError(f"a message cannot have a field of type {hint}")
