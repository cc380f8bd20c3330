"""Linear operators, which may not be what they say. One probe finds out."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diht.errors import InputError
from diht.tables.table import Table

# Of ‖Av‖‖u‖ / √M, the usual size of ⟨Av, u⟩. An operator may compute in single precision, or
# approximate a transform; a wrong adjoint is off by about 1.
ADJOINT_SLACK = 1e-3


class _Retyped:
    """An operator with the dtype that it really has."""

    def __init__(self, operator: Any, dtype: Any) -> None:
        self.shape, self.dtype = tuple(operator.shape), np.dtype(dtype)
        self.matvec, self.rmatvec = operator.matvec, operator.rmatvec


class _OverTheReals:
    """From a real x to complex values, each of which becomes two rows: its two parts."""

    def __init__(self, operator: Any) -> None:
        self._operator = operator
        self.shape, self.dtype = (2 * operator.shape[0], operator.shape[1]), np.dtype(float)

    def matvec(self, x: NDArray[Any]) -> NDArray[Any]:
        return _in_parts(np.ravel(self._operator.matvec(x)))

    def rmatvec(self, y: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(self._operator.rmatvec(y[0::2] + 1j * y[1::2]).real)


def _in_parts(values: NDArray[Any]) -> NDArray[Any]:
    return np.stack([values.real, values.imag], axis=1).reshape(-1, *values.shape[1:])


def checked_operator(table: Table) -> Table:
    """The table of an operator that has a true dtype and a true adjoint."""
    A, b, place = table.numbers, table.b, table.place
    rng = np.random.default_rng(0)
    v, u = rng.standard_normal(A.shape[1]), rng.standard_normal(A.shape[0])
    forward = _apply(A, "matvec", v, u.size, place)
    stated = getattr(A, "dtype", None)
    is_complex = np.iscomplexobj(forward) or (stated is not None and np.dtype(stated).kind == "c")
    probe = u + 1j * rng.standard_normal(u.size) if is_complex else u
    backward = _apply(A, "rmatvec", probe, v.size, place)
    real_x = not getattr(A, "clinear", True)  # as PyLops says it
    gap = np.vdot(probe, forward) - np.vdot(backward, v)
    size = np.linalg.norm(forward) * np.linalg.norm(probe) / np.sqrt(u.size)
    if not abs(gap.real if real_x else gap) <= ADJOINT_SLACK * size:
        raise InputError(
            f"{place} is an operator whose rmatvec is not the adjoint of its matvec: on a probe, "
            "⟨Av, u⟩ and ⟨v, Aᴴu⟩ differ. Check its scale, its order and its complex conjugate."
        )
    if real_x and (is_complex or np.iscomplexobj(b)):
        return replace(table, numbers=_OverTheReals(A), b=_in_parts(b))
    if stated is None or is_complex != (np.dtype(stated).kind == "c"):
        return replace(table, numbers=_Retyped(A, complex if is_complex else float))
    return table


def _apply(A: Any, method: str, vector: NDArray[Any], size: int, place: str) -> NDArray[Any]:
    try:
        values = np.ravel(getattr(A, method)(vector.copy()))
    except (AttributeError, NotImplementedError, TypeError, ValueError) as error:
        raise InputError(
            f"{place} is an operator whose {method} failed ({error}). It needs both matvec, for "
            "Ax, and rmatvec, for the adjoint."
        ) from error
    if values.size != size or values.dtype.kind not in "biufc" or not np.isfinite(values).all():
        raise InputError(
            f"{place} is an operator whose {method} must give {size:,} finite numbers, but does "
            "not. Check it, and the operator's shape."
        )
    return values
