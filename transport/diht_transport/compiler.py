"""Writes a writer and a reader for each message class, from its annotations alone.

As `dataclasses` does, it makes flat functions from source text: interpreting the annotations for
every message would cost more than the socket does. A writer gives what msgpack packs, or raises
naming the field. A reader checks what msgpack unpacked, and builds only what the class names.
"""

import collections
import enum
import functools
import itertools
import math
import operator
import types
from collections.abc import Callable
from typing import Any, Literal, NamedTuple, NoReturn

import numpy as np

from diht_transport import values
from diht_transport.arrays import read_array, write_array
from diht_transport.message import Message, Tally, fields_of, spell, take_apart
from diht_transport.values import INTEGER_LIMIT, LIST_LIMIT

DEPTH_LIMIT = 32  # messages within messages; far from Python's and msgpack's own limits
COLLISION_LIMIT = 256  # keys of one hash in a dict; floats share one by at most about 200

Writer = Callable[[Any, list[int], int], tuple[Any, ...]]
Reader = Callable[[Any], Message]

# What a value of each scalar type must satisfy, on either side.
_SCALARS = {
    int: f"type({{0}}) is int and -{INTEGER_LIMIT} <= {{0}} <= {INTEGER_LIMIT}",
    float: "type({0}) is float and isfinite({0})",
    bool: "type({0}) is bool",
    str: "type({0}) is str",
    bytes: "type({0}) is bytes",
}


class Code(NamedTuple):
    """Two expressions of one variable."""

    write: str
    read: str


def _refuse(wanted: str, value: Any) -> NoReturn:
    raise ValueError(f"{type(value).__name__} where {wanted} belongs")


def _too_deep(name: str) -> NoReturn:
    raise ValueError(f"{name} lies within {DEPTH_LIMIT} other messages, which is too deep")


def _as_dict(pairs: list[tuple[Any, Any]]) -> dict[Any, Any]:
    if len(pairs) > COLLISION_LIMIT:  # keys made to collide would take quadratic time
        hashes = collections.Counter(hash(key) for key, _ in pairs)
        if max(hashes.values()) > COLLISION_LIMIT:
            raise ValueError("keys that collide")
    if len(result := dict(pairs)) < len(pairs):
        raise ValueError("a key that comes twice")
    return result


def _columns(value: Any) -> Any:
    if type(value) is not tuple or tuple(map(type, value)) != (tuple, tuple):
        _refuse("a dict", value)
    return zip(*value, strict=True)


def _read_choice(value: Any, choices: dict[tuple[type, Any], Any]) -> Any:
    plain = type(value) is not tuple or tuple(map(type, value)) == (str,)
    if not plain or (type(value), value) not in choices:
        _refuse("one of the choices", value)
    return choices[type(value), value]


def _read_arm(value: Any, readers: tuple[Callable[[Any], Any], ...]) -> Any:
    if type(value) is not tuple or len(value) != 2 or type(value[0]) is not int or value[0] < 0:
        _refuse("a union", value)
    return readers[value[0]](value[1])


def _tally(count: int, sizes: list[int]) -> int:
    sizes.append(count)
    return count


def _own_types(hint: Any) -> tuple[type, ...]:
    """The types of the values that would arrive as they are."""
    origin, arguments = take_apart(hint)
    return tuple(map(type, arguments)) if origin is Literal else (origin,)


def _is_hashable(hint: Any, within: tuple[Any, ...] = ()) -> bool:
    origin, arguments = take_apart(hint)
    if origin in (list, dict, np.ndarray, Message):
        return False
    if isinstance(origin, type) and issubclass(origin, Message) and origin not in within:
        arguments, within = tuple(fields_of(origin).values()), (*within, origin)
    return origin is Literal or all(_is_hashable(one, within) for one in arguments)


class Compiler:
    """`write_any` and `read_any` serve fields that may hold any message of the schema."""

    def __init__(self, write_any: Callable[..., Any], read_any: Reader) -> None:
        self._scope: dict[str, Any] = {
            **{name: value for name, value in vars(values).items() if name.startswith("as_")},
            **{"wrong": values.wrong, "refuse": _refuse, "too_deep": _too_deep},
            **{"isfinite": math.isfinite, "new": object.__new__, "tally": _tally},
            **{
                "to_dict": _as_dict,
                "columns": _columns,
                "read_choice": _read_choice,
                "read_arm": _read_arm,
            },
            **{"write_array": write_array, "read_array": read_array},
            **{"write_any": write_any, "read_any": read_any},
        }
        self._numbers = itertools.count()
        self._untagged: dict[type, str] = {}

    def compile(self, kind: type[Message], tag: int) -> tuple[Writer, Reader]:
        name = self._name("tagged")
        self._define(kind, name, [str(tag)])
        return self._scope[f"write_{name}"], self._scope[f"read_{name}"]

    def _name(self, stem: str) -> str:
        return f"{stem}{next(self._numbers)}"

    def _constant(self, value: object) -> str:
        self._scope[name := self._name("constant")] = value
        return name

    def _define(self, kind: type[Message], name: str, tags: list[str]) -> None:
        hints = fields_of(kind)
        variables = {field: self._name("field") for field in hints}
        codes = {f: self._code(hints[f], variables[f], f"{kind.__name__}.{f}") for f in hints}
        written = "".join(f"{part}, " for part in [*tags, *(one.write for one in codes.values())])
        places = ", ".join([*("_" for _ in tags), *variables.values()])
        lines = [
            f"def write_{name}(message, sizes, depth):",
            f"    if depth >= {DEPTH_LIMIT}: too_deep({kind.__name__!r})",
            *(f"    {variable} = message.{field}" for field, variable in variables.items()),
            f"    return ({written})",
            f"def read_{name}(value):",
            f"    [{places}] = value if type(value) is tuple else refuse('list', value)",
            f"    message = new({self._constant(kind)})",
            "    fields = message.__dict__",
            *(f"    fields[{field!r}] = {code.read}" for field, code in codes.items()),
            "    return message",
        ]
        exec("\n".join(lines), self._scope)

    def _code(self, hint: Any, x: str, place: str) -> Code:
        """For the value in the variable `x`. `place` names it to the sender."""
        origin, arguments = take_apart(hint)
        where = f"{place!r}, {spell(hint, False)!r}"
        if origin is Tally:
            number = self._code(int, x, place)
            return Code(f"tally({number.write}, sizes)", number.read)
        if origin in _SCALARS:
            test, name = _SCALARS[origin].format(x), origin.__name__
            plain = f"{test} and {x}.isascii()" if origin is str else test
            return Code(
                f"({x} if {plain} else as_{name}({x}, {place!r}))",
                f"({x} if {test} else refuse('a valid {name}', {x}))",
            )
        if origin is types.NoneType:
            none = f"None if {x} is None else"
            return Code(f"({none} wrong({x}, {where}))", f"({none} refuse('nil', {x}))")
        if origin is np.ndarray:
            return Code(f"write_array({x}, sizes, {place!r})", f"read_array({x})")
        if origin is Message:
            return Code(f"write_any({x}, sizes, depth + 1, {place!r})", f"read_any({x})")
        if origin is types.UnionType:
            return self._union(arguments, x, place, where)
        if origin is Literal:
            return self._choice(arguments, x, where)
        if origin in (tuple, list, dict) and arguments:
            return self._collection(origin, arguments, x, place, where)
        if isinstance(origin, type) and issubclass(origin, Message):
            return self._message(origin, x, where)
        if isinstance(origin, type) and issubclass(origin, enum.Flag):
            return self._flags(origin, x, place, where)
        if isinstance(origin, type) and issubclass(origin, enum.Enum):
            return self._choice(tuple(origin), x, where)
        advice = "Say what it holds, as in list[int], dict[str, float] or tuple[int, ...]"
        advice = advice if origin in (tuple, list, dict) else "See help(Message) for the types"
        raise TypeError(
            f"{place}: a message cannot have a field of type {spell(hint, False)}. {advice}"
        )

    def _message(self, kind: type[Message], x: str, where: str) -> Code:
        if kind not in self._untagged:
            self._untagged[kind] = self._name("plain")
            self._define(kind, self._untagged[kind], [])
        # Not even a subclass will do: it would arrive as its base.
        name, test = self._untagged[kind], f"type({x}) is {self._constant(kind)}"
        write = f"(write_{name}({x}, sizes, depth + 1) if {test} else wrong({x}, {where}))"
        return Code(write, f"read_{name}({x})")

    def _flags(self, kind: type[enum.Flag], x: str, place: str, where: str) -> Code:
        """Only bits that have a name: the class would keep each other value for ever."""
        named = functools.reduce(operator.or_, (one.value for one in kind.__members__.values()), 0)
        name, number = self._constant(kind), self._code(int, x, place).read
        fits = f"type({x}) is {name} and not {x}.value & {~named}"
        return Code(
            f"(as_int({x}.value, {place!r}) if {fits} else wrong({x}, {where}))",
            f"(refuse('a flag', {x}) if {number} & {~named} else {name}({x}))",
        )

    def _choice(self, choices: tuple[Any, ...], x: str, where: str) -> Code:
        """An Enum's member travels as a list of its name, and any other value as it is."""
        pairs = [(one, (one.name,) if isinstance(one, enum.Enum) else one) for one in choices]
        back = {(type(code), code): one for one, code in pairs}
        if len(back) < len(pairs) or any(
            type(c) not in (*_SCALARS, tuple, type(None)) for _, c in pairs
        ):
            raise TypeError(f"a message cannot tell these apart, or hold them: {where}")
        table = self._constant(back)
        write = f"as_choice({x}, {where}, {self._constant(pairs)})"
        return Code(write, f"read_choice({x}, {table})")

    def _union(self, arms: tuple[Any, ...], x: str, place: str, where: str) -> Code:
        others = [arm for arm in arms if arm is not types.NoneType]
        if len(others) == 1 and _own_types(others[0]).count(types.NoneType) == 0:
            inner, none = self._code(others[0], x, place), f"None if {x} is None else"
            return Code(f"({none} {inner.write})", f"({none} {inner.read})")
        codes = [self._code(arm, "value", place) for arm in arms]
        writers = [eval(f"lambda value, sizes, depth: {one.write}", self._scope) for one in codes]
        readers = tuple(eval(f"lambda value: {one.read}", self._scope) for one in codes)
        table = self._constant(list(zip(map(_own_types, arms), writers, strict=True)))
        return Code(
            f"as_arm({x}, sizes, depth, {where}, {table})",
            f"read_arm({x}, {self._constant(readers)})",
        )

    def _collection(
        self, origin: type, arguments: tuple[Any, ...], x: str, place: str, where: str
    ) -> Code:
        wire = f"({x} if type({x}) is tuple else refuse('list', {x}))"
        item = self._name("item")
        if origin is dict:  # as a list of keys and a list of values
            if not _is_hashable(arguments[0]):
                raise TypeError(f"{place}: {spell(arguments[0], False)} cannot be a dict's key")
            name = self._name("key")
            key = self._code(arguments[0], name, f"a key of {place}")
            value = self._code(arguments[1], item, f"a value of {place}")
            pairs = self._name("pairs")
            keys = f"[{key.write} for {name}, _ in {pairs}]"
            items = f"[{value.write} for _, {item} in {pairs}]"
            return Code(
                f"[({keys}, {items}) for {pairs} in [as_pairs({x}, {where})]][0]",
                f"to_dict([({key.read}, {value.read}) for {name}, {item} in columns({x})])",
            )
        if origin is tuple and arguments[1:] != (...,):
            names = [self._name("item") for _ in arguments]
            parts = [
                self._code(hint, name, f"{place}[{index}]")
                for index, (hint, name) in enumerate(zip(arguments, names, strict=True))
            ]
            each = f"for [{', '.join(names)}] in"
            writes, reads = (", ".join(side) for side in zip(*parts, strict=True))
            return Code(
                f"[({writes},) {each} [as_items({x}, {where}, {len(names)})]][0]",
                f"[({reads},) {each} [{wire}]][0]",
            )
        inner = self._code(arguments[0], item, f"an item of {place}")
        plain = f"type({x}) is {origin.__name__}"
        items = f"({x} if {plain} and len({x}) <= {LIST_LIMIT} else as_items({x}, {where}))"
        write = f"(() if {plain} and not {x} else [{inner.write} for {item} in {items}])"
        read = f"[{inner.read} for {item} in {wire}]"
        return Code(write, read if origin is list else f"(() if {x} == () else tuple({read}))")
