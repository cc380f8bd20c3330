"""One agent's part of the problem."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from diht.vectors import Array

# For a column of A, the rows whose cell was empty and holds the fill of the whole network.
Gaps = Mapping[int, Array]


@dataclass(frozen=True)
class Shard:
    """Rows as the loss needs them: A in the basis, and labels as ±1."""

    A: Any  # dense, sparse or an operator
    b: Array
    weights: Array | None = None  # a weight of 2 counts as the row twice
    gaps: Gaps = field(default_factory=dict)
