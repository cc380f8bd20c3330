"""What a result holds, and its plain form for JSON."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from diht.result.validation import Validation
from diht.status import EXIT_CAVEAT, EXIT_NO_RESULT, WITH_RESULT, Status

FORMAT = 1
BY_AGENT = ("agent_names", "reasons", "rows")  # JSON has their ids as text


@dataclass(frozen=True)
class Traffic:
    values: int = 0
    bytes: int = 0
    messages: int = 0
    rounds: int | None = None
    sums: int | None = None  # over the whole network, one after another


@dataclass(frozen=True)
class Seconds:
    startup: float = 0.0
    solve: float = 0.0
    virtual: float | None = None  # on the simulator's clock


@dataclass(frozen=True, eq=False)
class Update:
    """x after one iteration, for a callback or the history."""

    iteration: int
    column: int
    n: int
    support: NDArray[np.intp]
    values: NDArray[Any]
    intercept: Any
    change: float  # since the last update, relative to x
    error: float | None
    seconds: float

    @property
    def x(self) -> NDArray[Any]:
        return _spread(self.n, self.support, self.values)


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """The fields of a Result, apart from what saves and draws them."""

    status: Status
    algorithm: str
    n: int
    support: NDArray[np.intp]
    values: NDArray[Any]
    names: list[str] | None = None
    intercept: Any = 0.0
    loss: float | None = None
    explained: float | None = None  # 1 - loss / (the loss at x = 0); R², with an intercept
    iterations: int = 0
    error: float | None = None
    leader: int | None = None
    epoch: int = 0
    contributors: list[int] = field(default_factory=list)
    missing: list[int] = field(default_factory=list)
    traffic: Traffic = Traffic()
    seconds: Seconds = Seconds()
    cause: str | None = None
    warnings: list[str] = field(default_factory=list)
    labels: list[Any] | None = None  # the logistic loss's: negative, positive
    agent_names: dict[int, str] = field(default_factory=dict)
    columns: tuple[Self, ...] = ()
    history: tuple[Update, ...] = ()
    synthesis: NDArray[Any] | None = None  # the signal, where there is a basis
    reasons: dict[int, str] | None = None  # why each missing agent is missing
    rows: dict[int, int] | None = None  # used, by agent
    validation: Validation | None = None
    ridge: float | None = None
    loss_name: str | None = None
    encoding: dict[str, Any] | None = None  # how a table's columns became those of A

    @property
    def x(self) -> NDArray[Any]:
        """The sparse vector, as a dense array. With a basis, these are the coefficients."""
        return _spread(self.n, self.support, self.values)

    @property
    def signal(self) -> NDArray[Any]:
        """x, synthesised from the basis if there is one."""
        return self.x if self.synthesis is None else self.synthesis

    @property
    def k(self) -> int:
        """How many entries of x are not zero."""
        return int(self.support.size)

    @property
    def exit_status(self) -> int:
        """What the command exits with: 0, 3 where x has a caveat, or 4 where there is none."""
        if self.status not in WITH_RESULT:
            return EXIT_NO_RESULT
        return 0 if self.status == Status.CONVERGED else EXIT_CAVEAT

    def __repr__(self) -> str:
        entries = self.names or self.support.tolist()
        shown = ", ".join(map(repr, entries[:8])) + (", ..." if entries[8:] else "")
        columns = f" in {len(self.columns)} columns" if self.columns else ""
        return (
            f"<Result {self.status}: {self.k} of {self.n:,} entries{columns} [{shown}] by "
            f"{self.algorithm}, {len(self.contributors)} agents, {self.iterations} iterations, "
            f"{self.traffic.bytes:,} bytes>"
        )

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        plain: dict[str, Any] = {"format": FORMAT}
        for item in dataclasses.fields(self):
            plain[item.name] = getattr(self, item.name)
        del plain["history"], plain["columns"], plain["synthesis"]
        plain |= {
            "status": str(self.status),
            "k": self.k,
            "support": self.support.tolist(),
            "values": _pairs(self.values),
            "intercept": _pairs(self.intercept),
            "traffic": _known(self.traffic, "sums"),
            "seconds": _known(self.seconds, "virtual"),
            "validation": self.validation and self.validation.to_dict(),
            "complex": np.iscomplexobj(self.values),
        }
        for key in BY_AGENT:
            plain[key] = plain[key] and {str(id): value for id, value in plain[key].items()}
        if self.synthesis is not None:
            plain["signal"] = _pairs(self.synthesis)
            plain["complex_signal"] = np.iscomplexobj(self.synthesis)
        if self.columns:
            plain["columns"] = [
                {**column.to_dict(), "column": number} for number, column in enumerate(self.columns)
            ]
        return plain

    @classmethod
    def from_dict(cls, plain: dict[str, Any]) -> Self:
        """The inverse of `to_dict`."""
        known = {item.name for item in dataclasses.fields(cls)}
        is_complex = plain.get("complex", False)
        intercept = _unpair(plain["intercept"], is_complex)
        signal = plain.get("signal")
        fields: dict[str, Any] = {key: value for key, value in plain.items() if key in known}
        fields.update(
            {
                "status": Status(plain["status"]),
                "support": np.array(plain["support"], np.intp),
                "values": _unpair(plain["values"], is_complex).reshape(-1, *intercept.shape),
                "intercept": intercept if intercept.ndim else intercept.item(),
                "traffic": Traffic(**plain["traffic"]),
                "seconds": Seconds(**plain["seconds"]),
                "columns": tuple(map(cls.from_dict, plain.get("columns", ()))),
                "synthesis": None if signal is None else _unpair(signal, plain["complex_signal"]),
            }
        )
        for key in filter(plain.get, BY_AGENT):
            fields[key] = {int(id): value for id, value in plain[key].items()}
        if plain.get("validation") is not None:
            fields["validation"] = Validation.from_dict(plain["validation"])
        return cls(**fields)


def _known(counts: Traffic | Seconds, optional: str) -> dict[str, Any]:
    plain = dataclasses.asdict(counts)
    return {key: value for key, value in plain.items() if key != optional or value is not None}


def _spread(n: int, support: NDArray[np.intp], values: NDArray[Any]) -> NDArray[Any]:
    x = np.zeros((n, *values.shape[1:]), values.dtype)
    x[support] = values
    return x


def _pairs(values: Any) -> Any:
    array = np.asarray(values)
    return (np.stack([array.real, array.imag], -1) if np.iscomplexobj(array) else array).tolist()


def _unpair(values: Any, is_complex: bool) -> NDArray[Any]:
    array = np.array(values, np.float64)
    if not is_complex:
        return array
    return np.asarray(array[..., 0] + 1j * array[..., 1]) if array.size else array.astype(complex)
