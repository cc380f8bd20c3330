"""`module:name` in an option: a user's own loss or algorithm. Never taken from the wire."""

import importlib
import os
import sys
from typing import Any

from diht.errors import InputError


def load_object(spec: str, what: str) -> Any:
    module, _, name = spec.partition(":")
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())  # last, so that it shadows nothing
    try:
        found: Any = importlib.import_module(module.removesuffix(".py").replace("/", "."))
        for part in name.split("."):
            found = getattr(found, part)
    except Exception as error:
        raise InputError(
            f"The {what} {spec} cannot be loaded: {type(error).__name__}: {error}. "
            "Give it as module:name, with the module installed or in the current folder."
        ) from error
    return found
