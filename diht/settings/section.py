"""How an option is declared, and how a user's values are checked against it."""

import difflib
import math
import numbers
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Self, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from diht.errors import InputError

UNITS = {"SECONDS": "seconds", "BITS": "bits a second"}  # by an option's metavar


def as_number(*words: str, whole: bool = False, zero: bool = False) -> BeforeValidator:
    """Accepts a number above 0 (or from 0), as text too, or one of `words`."""
    wanted = f"a whole number from {int(not zero)}" if whole else "a number"
    wanted += "" if whole else " from 0" if zero else " above 0"
    wanted = " or ".join([wanted, *words])

    def parse(value: Any) -> Any:
        if value is None:
            return None
        if isinstance(value, str) and value.strip().lower() in words:
            return value.strip().lower()
        number = math.nan
        if isinstance(value, str | numbers.Real) and not isinstance(value, bool):
            try:
                number = float(value)
            except (ValueError, OverflowError):
                number = math.nan
        fits = math.isfinite(number) and (number >= 0 if zero else number > 0)
        if not fits or (whole and not (number.is_integer() and number <= 2**53)):
            raise ValueError(f"it must be {wanted}")
        return int(number) if whole else number

    return BeforeValidator(parse)


def as_several(value: Any) -> Any:
    return (value,) if isinstance(value, str) else value


def option(default: Any, help: str, metavar: str = "") -> Any:
    return Field(default, description=help, title=metavar)


Count = Annotated[int, as_number(whole=True)]
Seed = Annotated[int, as_number(whole=True, zero=True)]
Positive = Annotated[float, as_number()]
Seconds = Annotated[float, as_number(zero=True)]
Several = Annotated[tuple[str, ...], BeforeValidator(as_several)]


class Section(BaseModel):
    """A group of options. A direct subclass's docstring is its heading in help and docs."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    def without(self, *names: str) -> Self:
        """A copy on which reading any of `names` raises AttributeError."""
        copy = self.model_copy()
        for name in names:
            vars(copy).pop(name, None)
        return copy


S = TypeVar("S", bound=Section)


def flag(name: str) -> str:
    return "-k" if name == "k" else "--" + name.replace("_", "-")


def groups(section: type[Section]) -> dict[str, list[str]]:
    """The names of the options, under the heading of the group that declares each."""
    bases = [base for base in reversed(section.__mro__) if Section in base.__bases__]
    return {str(base.__doc__): list(base.model_fields) for base in bases}  # type: ignore[attr-defined]


def describe(section: type[Section], name: str) -> str:
    """An option's help, with its default."""
    field = section.model_fields[name]
    if (default := field.default) is None or default is False or default == ():
        return str(field.description)
    return f"{field.description} Default: {default:{'g' * isinstance(default, float)}}."


def suggest(word: str, known: Any, spell: Callable[[str], str] = repr) -> str:
    """A sentence that names the nearest of `known`, or all of them."""
    if near := difflib.get_close_matches(word.lower().replace("-", "_"), list(known), 1):
        return f"Did you mean {spell(near[0])}?"
    return f"Choose from: {', '.join(map(spell, known))}."


def parse(section: type[S], values: Mapping[str, Any], spell: Callable[[str], str] = str) -> S:
    """Check `values`. `spell` turns a key into the name by which the user knows it."""
    for key in values:
        if key not in section.model_fields:
            raise InputError(f"{spell(key)} is not known. {suggest(key, section.model_fields)}")
    try:
        return section.model_validate(values)
    except ValidationError as error:
        first = error.errors()[0]
    reason = first["msg"].removeprefix("Value error, ").replace("Input should", "it must")
    if not first["loc"]:
        raise InputError(reason[0].upper() + reason[1:] + ".")
    name = spell(str(first["loc"][0]))
    if first["type"] == "missing":
        raise InputError(f"{name} is missing.")
    field = section.model_fields.get(str(first["loc"][0]))
    if unit := field and UNITS.get(field.title or ""):
        reason += f", in {unit}"
    raise InputError(f"{name} is {str(first['input'])[:60] or 'empty'}, but {reason}.")
