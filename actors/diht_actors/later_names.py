"""Names that `Actor` gained after its first release, which a subclass may already be using.

Such a subclass must work as before: whether the name is its own method, a mixin's, an attribute
or a dataclass field.
"""

import inspect
from collections.abc import Callable
from typing import Any

LATER_NAMES = ("sleep", "random", "save", "load", "on_dropped", "on_step")


class _Unset:
    """Hides an inherited attribute, which a dataclass would take for its field's default."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, *_: object) -> Any:
        raise AttributeError(self._name)


def give_way(base: type, subclass: type) -> None:
    """Let what `subclass` or its mixins mean by these names come before what `base` does."""
    order = subclass.__mro__
    before, after = order[: order.index(base)], order[order.index(base) + 1 :]
    for name in LATER_NAMES:
        if any(name in vars(kind) for kind in before):
            continue
        if owners := [kind for kind in after if name in vars(kind)]:
            setattr(subclass, name, vars(owners[0])[name])
        elif any(name in vars(kind).get("__annotations__", ()) for kind in order):
            setattr(subclass, name, _Unset(name))


def later_hook(actor: object, name: str) -> Callable[[Any, Any], object]:
    """The hook of that name, or one that does nothing if the name means something else."""
    hook: Any = inspect.getattr_static(type(actor), name, None)
    try:
        inspect.signature(hook).bind(actor, None, None)
    except (TypeError, ValueError):
        return lambda *_: None
    return hook.__get__(actor)  # type: ignore[no-any-return]
