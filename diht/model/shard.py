"""One agent's part of the problem."""

from dataclasses import dataclass
from typing import Any

from diht.vectors import Array


@dataclass(frozen=True)
class Shard:
    """Rows as the loss needs them: A in the basis, and labels as ±1."""

    A: Any  # dense, sparse or an operator
    b: Array
