"""What the tree asks of whatever encodes and adds the members' answers, and the simplest adder."""

from collections.abc import Iterable
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from diht_transport import Message, PeerError
from diht_transport.codec import is_finite

# What a part may have in place of a step above 0.
EXACT = 0.0  # it is added without any rounding
PEAK = -1.0  # only its size is wanted: any s with total / members <= s <= 4 * total


class Part(NamedTuple):
    """Real numbers that each member rounds to whole multiples of `step`, which all have alike."""

    values: NDArray[np.float64]
    step: float


class Share(NamedTuple):
    """One member's answer, or the total of them. An adder may change these arrays in place.

    `exact` is added as floats, so its last bits depend on the order. The total of `parts` does not.
    """

    exact: NDArray[Any]
    parts: tuple[Part, ...] = ()
    layout: tuple["Layout", ...] = ()  # of a joined share; alike at all members, so never sent

    def is_finite(self) -> bool:
        return is_finite(self.exact) and all(is_finite(part.values) for part in self.parts)

    @staticmethod
    def join(shares: Iterable["Share"]) -> "Share":
        """Several answers as one. Each gives its `exact` as an EXACT part, then its own parts."""
        parts: list[Part] = []
        layout = []
        for share in shares:
            parts += [Part(share.exact.view(np.float64), EXACT), *share.parts]
            layout.append(Layout(share.exact.dtype.kind == "c", len(share.parts), share.layout))
        return Share(np.zeros(0), tuple(parts), tuple(layout))

    def split(self) -> list["Share"]:
        """The totals of the answers that were joined."""
        shares, place = [], 0
        for is_complex, size, inner in self.layout:
            first, *own = self.parts[place : place + 1 + size]
            exact = first.values.view(np.complex128) if is_complex else first.values
            shares.append(Share(exact, tuple(own), inner))
            place += 1 + size
        return shares


class Layout(NamedTuple):
    is_complex: bool
    size: int  # in parts
    inner: tuple[Any, ...]


class Query(Message):
    """No two sums of one leader have the same epoch and round."""

    epoch: int
    round: int
    question: Message


class Sum(Protocol):
    """One agent's running sum, for one question."""

    def add(self, payload: Message) -> None:
        """Add what a child's `pack` gave. Raise PeerError, and change nothing, unless it fits."""

    def pack(self) -> Message:
        """What goes up to the parent."""

    def open(self) -> Share | None:
        """At the leader: the total, or None if it is not finite."""


class Adder(Protocol):
    def __call__(self, query: Query, share: Share, /) -> Sum:
        """Encode this agent's own share, as the start of a sum."""


class Floats(Message):
    exact: NDArray[Any] | None  # None where the sum is not finite


class FloatSum:
    """The default adder, for shares without parts."""

    def __init__(self, query: Query, share: Share) -> None:
        if share.parts:
            raise TypeError("a share with parts needs an adder of whole numbers")
        self._total, self._finite = share.exact, True

    def add(self, payload: Message) -> None:
        if type(payload) is not Floats:
            raise PeerError(f"a {type(payload).__name__} where a sum belongs")
        exact, total = payload.exact, self._total
        if exact is None:
            self._finite = False
        elif exact.shape != total.shape or exact.dtype != total.dtype:
            raise PeerError(f"a sum of shape {exact.shape} where {total.shape} belongs")
        else:
            total += exact

    def pack(self) -> Floats:
        return Floats(self._total if self._finite and is_finite(self._total) else None)

    def open(self) -> Share | None:
        return Share(self._total) if self._finite and is_finite(self._total) else None
