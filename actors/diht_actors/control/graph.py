"""Who may ever talk to whom."""

import numbers
from collections.abc import Iterable, Mapping

Graph = Mapping[int, Iterable[int]]


def symmetric(graph: Graph) -> dict[int, set[int]]:
    """Each actor's neighbours, where a link need be named at one end only."""
    neighbors: dict[int, set[int]] = {id: set() for id in graph}
    for id in graph:
        for peer in graph[id]:
            if peer != id:
                neighbors[id].add(peer)
                neighbors.setdefault(peer, set()).add(id)
    if odd := [id for id in neighbors if not isinstance(id, numbers.Integral)]:
        raise TypeError(f"ids must be integers, but one is {odd[0]!r}")
    if min(neighbors, default=0) < 0:
        raise ValueError(f"ids must not be negative, but one is {min(neighbors)}")
    return neighbors
