"""The ways in which a run can disappoint its user."""

from __future__ import annotations

import importlib
import os
import shlex
import shutil
import sys
from types import ModuleType
from typing import Any


class InputError(ValueError):
    """The data, a file or an option is wrong. The message names the place and the way out."""


class RecoveryError(RuntimeError):
    """The run ended without a result. `result`, a Result, holds its status and traffic."""

    def __init__(self, message: str, result: Any) -> None:
        super().__init__(message)
        self.result = result

    def __reduce__(self) -> tuple[type[RecoveryError], tuple[str, Any]]:
        return type(self), (str(self), self.result)


class RecoveryWarning(UserWarning):
    """The run goes on, or has a result, but there is something its user should know."""


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        active = os.path.dirname(shutil.which("pip") or "") == os.path.dirname(sys.executable)
        pip = "pip" if active else f"{shlex.quote(sys.executable)} -m pip"
        raise InputError(
            f"{purpose} needs {module.partition('.')[0]}. "
            f"Install it with: {pip} install 'diht[{extra}]'"
        ) from error
