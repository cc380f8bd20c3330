"""What the tree asks of whatever encodes and adds the members' answers."""

from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from diht_transport import Message
from diht_transport.codec import is_finite


class Share(NamedTuple):
    """One agent's answer, or the total of them. An adder may change these arrays in place.

    Each `coarse` vector travels at the relative accuracy of its entry in `steps`.
    """

    exact: NDArray[Any]
    coarse: tuple[NDArray[np.float64], ...] = ()
    steps: tuple[float, ...] = ()

    def is_finite(self) -> bool:
        return is_finite(self.exact) and (not self.coarse or all(map(is_finite, self.coarse)))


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
