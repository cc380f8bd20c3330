"""The base class of messages, and the types that their fields may have."""

import dataclasses
import enum
import types
import typing
from typing import Any, Literal, NewType, dataclass_transform

import numpy as np

Tally = NewType("Tally", int)
"""An `int` field that says how many values the message holds in a coding of its own.

It counts toward `traffic.values`, as the entries of an array do.
"""


@dataclass_transform(frozen_default=True)
class Message:
    """Subclass this and annotate fields, as for a frozen dataclass.

    A field is an `int`, `float`, `bool`, `str`, `bytes`, numpy array, `Enum`, `Literal` or
    `Message`, or else a `tuple`, `list`, `dict` or union of those. A value of another type is
    refused when it is sent, unless it converts without loss, as an int does to a float.
    """

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True)(cls)


def fields_of(kind: Any) -> dict[str, Any]:
    """Each field's annotation, in order."""
    if not (isinstance(kind, type) and issubclass(kind, Message) and kind is not Message):
        raise TypeError(f"{kind!r} is listed as a message, but is no subclass of Message")
    try:
        hints = typing.get_type_hints(kind, localns={kind.__name__: kind})
    except NameError as error:
        raise TypeError(f"an annotation of {kind.__name__} cannot be read: {error}") from None
    return {field.name: hints[field.name] for field in dataclasses.fields(kind)}  # type: ignore[arg-type]


def take_apart(hint: Any) -> tuple[Any, tuple[Any, ...]]:
    """An annotation's outer type and its arguments, with aliases seen through.

    A union's arms come in an order that does not depend on how it was written.
    """
    origin, arguments = typing.get_origin(hint) or hint, typing.get_args(hint)
    # In later versions of numpy, NDArray is an alias whose value is the array type.
    if np.ndarray in (origin, typing.get_origin(getattr(origin, "__value__", None))):
        return np.ndarray, ()
    if hint is None:
        return types.NoneType, ()
    if isinstance(hint, NewType) and hint is not Tally:
        return take_apart(hint.__supertype__)
    if type(hint).__name__ == "TypeAliasType":
        return take_apart(hint.__value__)
    if origin in (types.UnionType, typing.Union):
        return types.UnionType, tuple(sorted(arguments, key=lambda arm: spell(arm, False)))
    return origin, arguments


def spell(hint: Any, deep: bool, within: tuple[Any, ...] = ()) -> str:
    """An annotation as text. If `deep`, a message class comes with its fields."""
    origin, arguments = take_apart(hint)
    if origin is types.UnionType:
        return " | ".join(spell(arm, deep, within) for arm in arguments)
    if origin is Literal:
        values = (one.name if isinstance(one, enum.Enum) else repr(one) for one in arguments)
        return f"Literal[{', '.join(sorted(values))}]"
    name = "None" if origin is types.NoneType else getattr(origin, "__name__", None)
    name = name or ("..." if origin is ... else repr(origin))
    if arguments:
        return f"{name}[{', '.join(spell(one, deep, within) for one in arguments)}]"
    fixed = isinstance(origin, type) and issubclass(origin, Message) and origin is not Message
    if deep and fixed and origin not in within:
        fields = fields_of(origin).items()
        inside = (f"{key}: {spell(one, deep, (*within, origin))}" for key, one in fields)
        return f"{name}({', '.join(inside)})"
    return name


def describe(kind: type[Message]) -> str:
    """All that two programs must agree on, to exchange messages of this class."""
    fields_of(kind)
    return spell(kind, True)
