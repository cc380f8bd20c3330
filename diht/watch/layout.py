"""Where each agent stands in the drawing. Places are fixed, so a repair moves only the tree."""

import math
from collections.abc import Mapping, Sequence

import networkx as nx
import numpy as np

from diht.vectors import Array

WIDTH, HEIGHT = 1000, 800
MARGIN = np.array([80, 55])  # room for names
FEW = 12  # agents that fit on one circle
MANY = 400  # beyond which methods that look at every pair are too slow
DENSE = 2  # links per agent, above which no drawing avoids a tangle

Positions = Mapping[int, tuple[float, float]]


def radius(agents: int) -> float:
    return min(30.0, max(4.0, 130 / math.sqrt(agents)))


def place(neighbors: Mapping[int, Sequence[int]], given: Positions) -> Positions:
    """Within WIDTH × HEIGHT. `given` has y upward, and is used if it places most agents."""
    graph = nx.Graph({id: neighbors[id] for id in sorted(neighbors)})
    ids, dense = list(graph), graph.number_of_edges() > DENSE * len(graph)
    if len(set(given.values())) > len(ids) / 2:
        found = _completed(graph, given)
    elif len(ids) <= FEW and graph.number_of_edges() > 1.5 * len(ids):
        found = {id: _polar(1, turn / len(ids)) for turn, id in enumerate(ids)}
    elif dense or len(ids) > MANY:
        found = _rings(graph)
    else:
        found = nx.kamada_kawai_layout(graph)
    points = _fitted(np.array([found[id] for id in ids], float) * [1, -1])
    if len(ids) <= MANY:
        points = _spaced(points, 3.6 * radius(len(ids)))
    return {id: (x, y) for id, (x, y) in zip(ids, points.round(1).tolist(), strict=True)}


def _polar(distance: float, turn: float) -> tuple[float, float]:
    return distance * math.sin(2 * math.pi * turn), distance * math.cos(2 * math.pi * turn)


def _completed(graph: nx.Graph, given: Positions) -> Positions:
    """An agent without a position goes among its neighbours."""
    found = dict(given)
    for layer in nx.bfs_layers(graph, list(given)):
        for id in set(layer).difference(given):
            x, y = np.mean([found[peer] for peer in graph[id] if peer in found], axis=0)
            found[id] = x, y
    return found


def _rings(graph: nx.Graph) -> Positions:
    """The first leader in the middle, and a ring for each hop: its tree has no crossings."""
    layers = [sorted(layer) for layer in nx.bfs_layers(graph, min(graph))]
    depth = {id: hops for hops, layer in enumerate(layers) for id in layer}
    children: dict[int, list[int]] = {id: [] for id in graph}
    for layer in layers[1:]:
        for id in layer:
            children[min(peer for peer in graph[id] if depth[peer] < depth[id])].append(id)
    weight: dict[int, float] = {}
    for layer in reversed(layers):
        for id in layer:
            own = (len(layers) / (depth[id] + 1)) ** 1.3  # inner rings have less room
            weight[id] = max(own, sum(weight[child] for child in children[id]))
    start, found = {min(graph): 0.0}, {}
    whole = sum(weight[child] for child in children[min(graph)])
    for layer in layers:
        for id in layer:
            found[id] = _polar(depth[id] ** 0.7, (start[id] + weight[id] / 2) / whole)
            edge = start[id]
            for child in children[id]:
                start[child], edge = edge, edge + weight[child]
    return found


def _fitted(points: Array) -> Array:
    """Centred, and stretched by half at most to fill the frame."""
    low, high = points.min(axis=0), points.max(axis=0)
    frame = np.array([WIDTH, HEIGHT])
    scale = (frame - 2 * MARGIN) / np.maximum(high - low, 1e-12)
    return np.asarray((points - (low + high) / 2) * scale.clip(max=1.5 * scale.min()) + frame / 2)


def _spaced(points: Array, gap: float) -> Array:
    """Push apart agents that are nearer than `gap`."""
    points = points + np.random.default_rng(0).normal(0, 0.01, points.shape)  # splits ties
    for _ in range(80):
        apart = points[:, None] - points
        distance = np.hypot(apart[..., 0], apart[..., 1]) + 1e-9
        push = apart * ((gap - distance).clip(min=0) / distance)[..., None]
        points = (points + 0.3 * push.sum(axis=1)).clip(MARGIN, [WIDTH, HEIGHT] - MARGIN)
    return points
