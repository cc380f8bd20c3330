"""What a run gives back, and how a caller gets it."""

import os
import warnings
from typing import Any, Self

from numpy.typing import NDArray

from diht.errors import RecoveryError, RecoveryWarning
from diht.result.plotting import plot_result
from diht.result.prediction import apply, expected
from diht.result.record import Record
from diht.result.storage import load_result, save_result
from diht.status import WITH_RESULT


class Result(Record):
    """The fitted x, how good it is, and what it cost. docs/reference.md lists the fields.

    Where b has T columns, `columns` holds a Result for each. `x` is then N × T, `support` the
    union of theirs, and `values` has a column for each.
    """

    def predict(self, A: Any) -> NDArray[Any]:
        """Predict b for new rows.

        Args:
            A: What `recover` takes. A table needs only the columns in `names`, in any order. Its
                categories and empty cells are treated with the fit's own levels and fills.

        Returns:
            One value for each row, or a column of them for each target: Ax plus the intercept,
            the expected count under `poisson`, or under `logistic` the probability of `labels[1]`.

        Raises:
            InputError: A column is absent, or a cell cannot be read. A level that the fit never
                saw counts as an empty cell, with a RecoveryWarning.
        """
        applied = apply(self, A)
        for note in applied.notes:
            warnings.warn(note, RecoveryWarning, stacklevel=2)
        return expected(self, applied.z)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write atomically, in the format that the name says: .json, .npz, .npy, .mat or .csv."""
        save_result(self, path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read what `save` or `--out` wrote as JSON or .npz. The history is not stored."""
        return load_result(cls, path)

    def plot(self, ax: Any = None) -> Any:
        """Draw x with matplotlib, and any held-out score over K. Returns the axes of x."""
        return plot_result(self, ax)


def deliver(result: Result) -> Result:
    """Return the result with its warnings, or raise if it holds no x."""
    if result.status not in WITH_RESULT:
        raise RecoveryError(f"{result.status}: {result.cause}", result)
    for warning in result.warnings:
        warnings.warn(warning, RecoveryWarning, stacklevel=3)
    return result
