"""What a run gives back, and how a caller gets it."""

import os
import warnings
from typing import Any, Self

from diht.errors import RecoveryError, RecoveryWarning
from diht.result.plotting import plot_result
from diht.result.record import Record
from diht.result.storage import load_result, save_result
from diht.status import WITH_RESULT


class Result(Record):
    """The fitted x, how good it is, and what it cost. docs/reference.md lists the fields.

    Where b has T columns, `columns` holds a Result for each. `x` is then N × T, `support` the
    union of theirs, and `values` has a column for each.
    """

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write atomically, in the format that the name says: .json, .npz, .npy, .mat or .csv."""
        save_result(self, path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read what `save` or `--out` wrote as JSON or .npz. The history is not stored."""
        return load_result(cls, path)

    def plot(self, ax: Any = None) -> Any:
        """Draw x with matplotlib, and return the axes."""
        return plot_result(self, ax)


def deliver(result: Result) -> Result:
    """Return the result with its warnings, or raise if it holds no x."""
    if result.status not in WITH_RESULT:
        raise RecoveryError(f"{result.status}: {result.cause}", result)
    for warning in result.warnings:
        warnings.warn(warning, RecoveryWarning, stacklevel=3)
    return result
