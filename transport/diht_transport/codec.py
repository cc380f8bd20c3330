"""Typed messages, to and from msgpack.

A message is the list [tag, field, ...], where the tag is its class's place in the schema. An
array is [dtype, shape, little-endian bytes]. Decoding checks every field against its
annotation, refuses NaN and infinity, and builds nothing that the schema does not name.
"""

import dataclasses
import math
import operator
import threading
import types
import typing
from collections.abc import Callable, Iterable
from typing import Any, NoReturn, dataclass_transform

import msgpack
import numpy as np

from diht_transport.frames import FRAME_LIMIT, PeerError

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


@dataclass_transform(frozen_default=True)
class Message:
    """Subclass this and annotate fields, as for a frozen dataclass.

    A field is an `int`, `float`, `bool`, `str`, `bytes`, numpy array or `Message`, or else
    `tuple[T, ...]` or `T | None` of those.
    """

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True)(cls)


def is_finite(array: Any) -> bool:
    """The sum of squares is several times faster, and settles it unless it overflows."""
    return math.isfinite(abs(np.vdot(array, array))) or bool(np.isfinite(array).all())


def _refuse(wanted: str, value: Any) -> NoReturn:
    raise ValueError(f"{type(value).__name__} where {wanted} belongs")


def _finite(value: Any) -> float:
    if not math.isfinite(value):
        raise ValueError("a message cannot hold NaN or infinity")
    return float(value)


def _short(items: Any) -> Any:
    if len(items) > LIST_LIMIT:
        raise ValueError(f"a tuple of {len(items):,} items; send more than {LIST_LIMIT:,} as array")
    return items


def _write_array(array: Any, sizes: list[int]) -> tuple[int, tuple[int, ...], memoryview]:
    code = _DTYPE_CODES.get(array.dtype)
    if code is None:
        code = _DTYPE_CODES.get(array.dtype.newbyteorder("<"))
        if code is None:
            raise TypeError(f"arrays of {array.dtype} cannot be sent")
        array = array.astype(_DTYPES[code])
    sizes.append(array.size)
    return code, array.shape, array.ravel().data


def _read_array(value: Any) -> Any:
    code, shape, raw = value
    if type(code) is not int or code < 0:
        raise ValueError("a bad array header")
    array = np.frombuffer(raw, _DTYPES[code])
    if shape != array.shape:
        if type(shape) is not tuple or min(shape, default=0) < 0:
            raise ValueError("a bad array header")
        array = array.reshape(shape)
    if code < 5 and not is_finite(array):
        raise ValueError("NaN or infinity in an array")
    return array


class _Packer(threading.local):
    """One for each thread. It keeps its buffer, so it is renewed after a large message."""

    def __init__(self) -> None:
        self.renew()

    def renew(self) -> None:
        self.pack = msgpack.Packer().pack


_packer = _Packer()


def _no_maps(*_: object) -> NoReturn:
    raise ValueError("maps and extension types are not used")


def unpack(payload: bytes | memoryview) -> Any:
    """Unpack untrusted msgpack, in memory proportional to its size."""
    size = len(payload)
    return msgpack.unpackb(
        payload,
        use_list=False,
        max_array_len=size if size < LIST_LIMIT else LIST_LIMIT,
        max_map_len=0,
        max_ext_len=0,
        list_hook=_counter() if size > ITEM_LIMIT else None,
        object_hook=_no_maps,
        ext_hook=_no_maps,
    )


def _counter() -> Callable[[tuple[Any, ...]], tuple[Any, ...]]:
    items = 0

    def count(unpacked: tuple[Any, ...]) -> tuple[Any, ...]:
        nonlocal items
        items += len(unpacked) + 1
        if items > ITEM_LIMIT:
            raise ValueError(f"more than {ITEM_LIMIT:,} items")
        return unpacked

    return count


# For each scalar: how to write the expression `{0}`, and what it must satisfy when read.
_SCALARS: dict[Any, tuple[str, str]] = {
    int: ("index({0})", f"type({{0}}) is int and -{INTEGER_LIMIT} <= {{0}} <= {INTEGER_LIMIT}"),
    float: ("finite({0})", "type({0}) is float and isfinite({0})"),
    bool: ("bool({0})", "type({0}) is bool"),
    str: ("str({0})", "type({0}) is str"),
    bytes: ("bytes({0})", "type({0}) is bytes"),
}


class Schema:
    """The message classes that two peers have agreed on, in order.

    As `dataclasses` does, it writes one flat function for each class, from the annotations
    alone: interpreting them for every message would cost more than the socket does.
    """

    def __init__(self, kinds: Iterable[type[Message]]) -> None:
        self._scope: dict[str, Any] = {
            **{"index": operator.index, "finite": _finite, "isfinite": math.isfinite},
            **{"refuse": _refuse, "short": _short, "new": object.__new__},
            **{"write_array": _write_array, "read_array": _read_array},
            **{"write_any": self._write_any, "read_any": self._read_any},
        }
        self._numbers: dict[type, int] = {}
        self._writers: dict[type, Callable[..., tuple[Any, ...]]] = {}
        self._readers: list[Callable[[Any], Message]] = []
        for tag, kind in enumerate(dict.fromkeys(kinds)):
            self._define(kind, f"tagged{tag}", tag)
            self._writers[kind] = self._scope[f"write_tagged{tag}"]
            self._readers.append(self._scope[f"read_tagged{tag}"])

    def encode(self, message: Message) -> tuple[bytes, int]:
        """The payload, and the number of array elements in it."""
        sizes: list[int] = []
        fields = self._write_any(message, sizes)
        payload = _packer.pack(fields)
        if len(payload) > FRAME_LIMIT:
            _packer.renew()
        return payload, sum(sizes)

    def decode(self, payload: bytes | memoryview) -> Message:
        try:
            return self._read_any(unpack(payload))
        except (ValueError, TypeError, IndexError, OverflowError, RecursionError) as error:
            raise PeerError(f"a malformed message ({str(error)[:80] or 'not msgpack'})") from None

    def _write_any(self, message: Message, sizes: list[int]) -> tuple[Any, ...]:
        if (write := self._writers.get(type(message))) is None:
            raise TypeError(f"{type(message).__name__} is not listed in the actor's `messages`")
        return write(message, sizes)

    def _read_any(self, value: Any) -> Message:
        if type(value) is not tuple or type(value[0]) is not int or value[0] < 0:
            raise ValueError("no tag")
        return self._readers[value[0]](value)

    def _define(self, kind: Any, name: str, tag: int | None) -> None:
        hints = typing.get_type_hints(kind)
        fields = [field.name for field in dataclasses.fields(kind)]
        tags = [] if tag is None else [str(tag)]
        written = tags + [self._expression(hints[f], f"message.{f}")[0] for f in fields]
        places = ["_"] * len(tags) + [f"field{number}" for number in range(len(fields))]
        self._scope[f"kind_{name}"] = kind
        lines = [
            f"def write_{name}(message, sizes):",
            f"    return ({''.join(part + ', ' for part in written)})",
            f"def read_{name}(value):",
            f"    [{', '.join(places)}] = value if type(value) is tuple else refuse('list', value)",
            f"    message = new(kind_{name})",
            "    fields = message.__dict__",
            *(
                f"    fields[{field!r}] = {self._expression(hints[field], f'field{number}')[1]}"
                for number, field in enumerate(fields)
            ),
            "    return message",
        ]
        exec("\n".join(lines), self._scope)

    def _expression(self, hint: Any, name: str) -> tuple[str, str]:
        """Source that writes the value called `name`, and source that checks and reads it."""
        origin, arguments = typing.get_origin(hint) or hint, typing.get_args(hint)
        if hint in _SCALARS:
            write, test = (form.format(name) for form in _SCALARS[hint])
            return write, f"({name} if {test} else refuse('a valid {hint.__name__}', {name}))"
        # In later versions of numpy, NDArray is an alias whose value is the array type.
        if np.ndarray in (origin, typing.get_origin(getattr(origin, "__value__", None))):
            return f"write_array({name}, sizes)", f"read_array({name})"
        if hint is Message:
            return f"write_any({name}, sizes)", f"read_any({name})"
        if isinstance(hint, type) and issubclass(hint, Message):
            if hint not in self._numbers:
                self._numbers[hint] = len(self._numbers)
                self._define(hint, f"plain{self._numbers[hint]}", None)
            plain = f"plain{self._numbers[hint]}"
            return f"write_{plain}({name}, sizes)", f"read_{plain}({name})"
        if origin is tuple and arguments[1:] == (...,):
            write, read = self._expression(arguments[0], "item")
            items = f"{name} if type({name}) is tuple else refuse('list', {name})"
            return (
                f"([{write} for item in short({name})] if len({name}) else ())",
                f"(() if {name} == () else tuple([{read} for item in ({items})]))",
            )
        if origin in (types.UnionType, typing.Union) and arguments[1:] == (type(None),):
            write, read = self._expression(arguments[0], name)
            return f"(None if {name} is None else {write})", f"(None if {name} is None else {read})"
        raise TypeError(f"a message cannot have a field of type {hint}")
