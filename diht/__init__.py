"""Distributed sparse recovery: agents that talk only to their neighbours recover one signal."""

import importlib
from typing import TYPE_CHECKING, Any

from diht.errors import InputError, RecoveryError, RecoveryWarning
from diht.status import Status

if TYPE_CHECKING:
    from diht.api import recover, recover_async
    from diht.result import Result
    from diht.vectors import is_stationary

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "RecoveryError",
    "RecoveryWarning",
    "Result",
    "Status",
    "is_stationary",
    "recover",
    "recover_async",
]

# Loaded on first use, so that an agent's process imports only what it needs.
_HOMES = {"recover": "api", "recover_async": "api", "Result": "result", "is_stationary": "vectors"}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in ("sklearn", "dask"):
            return importlib.import_module(f"diht.{name}")
        if name in _HOMES:
            return getattr(importlib.import_module(f"diht.{_HOMES[name]}"), name)
        raise AttributeError(f"module 'diht' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
