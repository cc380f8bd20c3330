"""Two ways for agents to move their vectors toward the average, one round at a time.

Each offers a (number, vector) pair per neighbour and absorbs the pairs that it hears.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[Any]
Offers = Mapping[int, tuple[int, Vector]]

_LEAST_WEIGHT = 1e-3


class Metropolis:
    """For two-way links. The number is the sender's degree in this round.

    Two agents mix only if each offered to the other, with the weight 1 / (1 + the larger
    degree). What one gains the other loses, so the sum is conserved unless a message is lost.
    """

    def __init__(self, vector: Vector) -> None:
        self.estimate = self._offered = vector
        self.length = vector.size
        self._peers: Sequence[int] = ()

    def add(self, change: Vector) -> None:
        self.estimate = self.estimate + change

    def offer(self, peers: Sequence[int]) -> Offers:
        self._peers, self._offered = peers, self.estimate
        return dict.fromkeys(peers, (len(peers), self.estimate))

    def absorb(self, heard: Offers) -> None:
        for peer, (degree, vector) in heard.items():
            if peer in self._peers:
                weight = 1 / (1 + max(degree, len(self._peers)))
                self.estimate = self.estimate + weight * (vector - self._offered)
        self._peers = ()


class PushSum:
    """For one-way links. The vector is all that was ever sent on the link; the number, a serial.

    Sending running totals makes it exact under loss, duplicates and reordering: whatever a lost
    message carried arrives with the next, and an old one is ignored.
    """

    def __init__(self, vector: Vector) -> None:
        self.length = vector.size + 1
        self._mass: Vector = np.append(vector, 1.0)  # the last entry is the weight
        self._serial = 0
        self._sent: dict[int, Vector] = {}
        self._received: dict[int, tuple[int, Vector]] = {}

    @property
    def estimate(self) -> Vector:
        estimate: Vector = self._mass[:-1] / max(self._mass[-1].real, _LEAST_WEIGHT**4)
        return estimate

    def add(self, change: Vector) -> None:
        self._mass = self._mass + np.append(change, 0.0)

    def offer(self, peers: Sequence[int]) -> Offers:
        self._serial += 1
        # An agent that hears nothing for long would otherwise halve its weight into rounding.
        if peers and self._mass[-1].real > _LEAST_WEIGHT:
            self._mass = self._mass / (len(peers) + 1)
            for peer in peers:
                self._sent[peer] = self._sent.get(peer, 0) + self._mass
        nothing = np.zeros_like(self._mass)
        return {peer: (self._serial, self._sent.get(peer, nothing)) for peer in peers}

    def absorb(self, heard: Offers) -> None:
        for peer, (serial, total) in heard.items():
            last_serial, last_total = self._received.get(peer, (0, 0))
            if serial > last_serial:
                self._mass = self._mass + (total - last_total)
                self._received[peer] = serial, total
