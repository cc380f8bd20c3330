"""Who may talk to whom: generated graphs, graph files and networkx graphs, as ids 1…P."""

from __future__ import annotations

import itertools
import math
import os
import re
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diht.errors import InputError

Edges = NDArray[np.int64]  # one pair of 0-based nodes a row
Points = NDArray[np.float64]

NEW_EDGES = 3  # for each node that joins a Barabási–Albert graph
FEW = 16
MOST_DRAWS = 2000
MOST_AGENTS = 50_000  # of a generated graph; one machine has hardly more ports
MOST_LINKS = 10_000_000  # which take a few gigabytes
PARTS_SHOWN = 4
NODES_SHOWN = 5


@dataclass(frozen=True)
class Topology:
    """A connected, undirected graph on the ids 1…P."""

    neighbors: dict[int, tuple[int, ...]]
    labels: dict[int, str] = field(default_factory=dict)
    positions: dict[int, tuple[float, float]] = field(default_factory=dict)
    nodes: tuple[Any, ...] = ()

    @property
    def edges(self) -> list[tuple[int, int]]:
        """Each link once, as sorted pairs with the lower id first."""
        return [(a, b) for a in sorted(self.neighbors) for b in self.neighbors[a] if a < b]


def build_graph(
    graph: Any,
    agents: int | None,
    *,
    default_agents: int,
    seed: int = 0,
    reach: float | None = None,
) -> Topology:
    """Turn a kind of graph (`er:0.25`), a file's path or a networkx graph into a topology."""
    if agents is not None and agents < 1:
        raise InputError(f"--agents is {agents}, but a network needs at least 1 agent.")
    if reach is not None and not reach > 0:
        raise InputError(f"--range is {reach:g}, but it must be a distance above 0.")
    if isinstance(graph, str) and graph.partition(":")[0].strip().lower() in KINDS:
        if reach is not None:
            raise InputError(f"--range is for a file of coordinates, but --graph is {graph}.")
        return _generate(graph, default_agents if agents is None else agents, seed)
    return _adopt(graph, agents, reach)


def _line(p: int) -> Edges:
    return np.column_stack([np.arange(p - 1), np.arange(1, p)])


def _ring(p: int) -> Edges:
    return np.vstack([_line(p), [[0, p - 1]]])


def _star(p: int) -> Edges:
    return np.column_stack([np.zeros(p - 1, dtype=np.int64), np.arange(1, p)])


def _grid(p: int) -> Edges:
    """Fill the smallest square row by row. The last row may be short."""
    width = math.isqrt(p - 1) + 1
    across = [(i, i + 1) for i in range(p - 1) if (i + 1) % width]
    return _pairs(across + [(i, i + width) for i in range(p - width)])


def _complete(p: int) -> Edges:
    return np.column_stack(np.triu_indices(p, 1))


def _barabasi_albert(p: int, _: float, rng: np.random.Generator) -> tuple[Edges, None]:
    # A node stands in `ends` once for each of its edges, so a uniform draw prefers the hubs.
    ends: list[int] = _star(min(p, NEW_EDGES + 1)).ravel().tolist()
    for node in range(NEW_EDGES + 1, p):
        chosen: set[int] = set()
        while len(chosen) < NEW_EDGES:
            chosen.add(ends[rng.integers(len(ends))])
        for other in sorted(chosen):
            ends += (other, node)
    if p <= FEW:  # the first star's leaves may have no other link, and would fall with its hub
        ends += itertools.chain(*itertools.combinations(range(1, min(p, NEW_EDGES + 1)), 2))
    return _pairs(ends), None


def _erdos_renyi(p: int, chance: float, rng: np.random.Generator) -> tuple[Edges, None]:
    return _link_where(p, lambda i: rng.random(i) < chance), None


def _geometric(p: int, radius: float, rng: np.random.Generator) -> tuple[Edges, Points]:
    points = rng.random((p, 2))
    return _link_where(p, lambda i: np.hypot(*(points[:i] - points[i]).T) <= radius), points


def _link_where(p: int, linked: Callable[[int], NDArray[np.bool_]]) -> Edges:
    """`linked(i)` marks node i's neighbours among the nodes before it."""
    earlier = [np.flatnonzero(linked(i)) for i in range(p)]
    later = np.repeat(np.arange(p), [len(found) for found in earlier])
    return np.column_stack([np.concatenate(earlier), later])


def _pairs(ends: Iterable[Any]) -> Edges:
    return np.array(list(ends), dtype=np.int64).reshape(-1, 2)


Draw = Callable[[int, float, np.random.Generator], tuple[Edges, Points | None]]


@dataclass(frozen=True)
class _Kind:
    draw: Draw
    default: float | None = None  # of the number after the colon; None where there is none
    largest: float = math.inf
    density: Callable[[float], float] = lambda _: 0.0  # about this share of pairs, as P grows


def _fixed(shape: Callable[[int], Edges], density: float = 0.0) -> _Kind:
    return _Kind(lambda p, _value, _rng: (shape(p), None), density=lambda _: density)


KINDS = {
    "ba": _Kind(_barabasi_albert),
    "er": _Kind(_erdos_renyi, default=0.25, largest=1.0, density=float),
    "geo": _Kind(_geometric, default=0.5, density=lambda radius: 2 * min(radius, 0.7) ** 2),
    "line": _fixed(_line),
    "ring": _fixed(_ring),
    "star": _fixed(_star),
    "grid": _fixed(_grid),
    "complete": _fixed(_complete, density=1.0),
}


def _parse(spec: str) -> tuple[_Kind, float]:
    name, colon, text = (part.strip() for part in spec.lower().partition(":"))
    kind = KINDS[name]
    if kind.default is None:
        if colon:
            raise InputError(f"--graph {spec}: {name} takes no number. Use --graph {name}.")
        return kind, 0.0
    try:
        value = float(text) if colon else kind.default
    except ValueError:
        value = math.nan
    if not 0 < value <= kind.largest:
        bound = f" and at most {kind.largest:g}" if kind.largest < math.inf else ""
        raise InputError(
            f"--graph {spec}: {name} takes a number above 0{bound}, as in {name}:{kind.default}."
        )
    return kind, value


def check_agents(p: int) -> None:
    if p > MOST_AGENTS:
        raise InputError(f"There are {p:,} agents, but the limit is {MOST_AGENTS:,}. Use fewer.")


def _generate(spec: str, p: int, seed: int) -> Topology:
    kind, value = _parse(spec)
    check_agents(p)
    if (links := kind.density(value) * p * (p - 1) / 2) > MOST_LINKS:
        raise InputError(
            f"--graph {spec} on {p:,} agents has about {links:,.0f} links, but the limit is "
            f"{MOST_LINKS:,}. Use fewer agents, or a sparser graph."
        )
    rng = np.random.default_rng(seed % 2**64)
    draws = min(MOST_DRAWS, max(20, 20_000 // p))  # large graphs cost more, and vary less
    for _ in range(draws):
        edges, points = kind.draw(p, value, rng)
        neighbors = _neighbors(p, edges)
        if len(_parts(neighbors)) == 1:
            places = [] if points is None else points.tolist()
            positions = {i: (x, y) for i, (x, y) in enumerate(places, 1)}
            return Topology(neighbors, {}, positions, tuple(neighbors))
    raise InputError(
        f"--graph {spec} on {p:,} agents was not connected in any of {draws:,} draws. "
        "Raise the number after the colon."
    )


def _adopt(graph: Any, agents: int | None, reach: float | None) -> Topology:
    from diht.files.graph import from_networkx, read_graph

    if isinstance(graph, str | os.PathLike):
        name = os.fspath(graph)
        if not os.path.exists(name) and not re.search(r"[/\\]|\.[A-Za-z]", name):
            raise InputError(
                f"--graph {name} is neither a file nor a kind of graph. The kinds are "
                + ", ".join(f"{k}:{v.default}" if v.default else k for k, v in KINDS.items())
                + "."
            )
        given = read_graph(Path(name), reach)
    else:
        name, given = "The graph", from_networkx(graph, reach)

    nodes = _in_order(given.nodes)
    if not nodes:
        raise InputError(f"{name} has no nodes.")
    index = {node: i for i, node in enumerate(nodes)}
    neighbors = _neighbors(len(nodes), _pairs((index[a], index[b]) for a, b in given.edges))
    labels = {i + 1: given.labels.get(node, str(node)) for node, i in index.items()}
    parts = _parts(neighbors)
    if len(parts) > 1:
        raise InputError(
            f"{name} is not connected: it has {len(parts):,} parts. "
            f"{_describe(parts, labels)} {given.way_to_connect}"
        )
    if agents not in (None, len(nodes)):
        raise InputError(
            f"{name} has {len(nodes):,} nodes, but there are {agents:,} agents. "
            "Each agent needs one node: change the graph or the number of agents."
        )
    positions = {index[node] + 1: place for node, place in given.positions.items()}
    return Topology(neighbors, labels, positions, tuple(nodes))


def _in_order(nodes: list[Hashable]) -> list[Any]:
    """Numbers by value, even when written as text; anything else by its own order."""
    keys: list[Callable[[Any], Any]] = [int, float, lambda node: node]
    for key in keys[0 if all(isinstance(node, str) for node in nodes) else 2 :]:
        try:
            return sorted(nodes, key=key)
        except (TypeError, ValueError):
            continue
    return list(nodes)  # labels that cannot be compared stay in the order given


def _neighbors(p: int, edges: Edges) -> dict[int, tuple[int, ...]]:
    """Drop self-loops and parallel edges, and count from 1."""
    a, b = edges[edges[:, 0] != edges[:, 1]].T
    codes = np.sort(np.concatenate([a * p + b, b * p + a]))
    codes = codes[np.diff(codes, prepend=-1) > 0]
    groups = np.split(codes % p + 1, np.searchsorted(codes, np.arange(1, p) * p))
    return {i: tuple(group.tolist()) for i, group in enumerate(groups, 1)}


def _parts(neighbors: dict[int, tuple[int, ...]]) -> list[list[int]]:
    """The connected components, largest first."""
    unseen, parts = set(neighbors), []
    for start in neighbors:
        if start in unseen:
            unseen.remove(start)
            part = [start]
            for node in part:
                found = unseen.intersection(neighbors[node])
                unseen -= found
                part += found
            parts.append(sorted(part))
    return sorted(parts, key=len, reverse=True)


def _describe(parts: list[list[int]], labels: dict[int, str]) -> str:
    shown = []
    for part in parts[:PARTS_SHOWN]:
        more = f" and {len(part) - NODES_SHOWN:,} more" if len(part) > NODES_SHOWN else ""
        shown.append("{" + ", ".join(labels[i] for i in part[:NODES_SHOWN]) + more + "}")
    return f"{'They' if len(parts) <= PARTS_SHOWN else 'The largest'} are {', '.join(shown)}."
