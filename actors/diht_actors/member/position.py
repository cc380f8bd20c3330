"""Where a member stands in the tree. The election writes it, and the other parts only read it."""

from typing import NamedTuple


class Position(NamedTuple):
    id: int
    epoch: int
    leader: int  # until `settled`, the best candidate so far
    settled: bool = False
    parent: int | None = None
    children: tuple[int, ...] = ()
    peers: frozenset[int] = frozenset()  # once settled: the neighbours that are in this epoch
    members: tuple[int, ...] = ()  # at the leader alone: everyone in its tree
