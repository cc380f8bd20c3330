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
        around = nx.dfs_preorder_nodes(_first_tree(graph), ids[0])  # so that it has no crossings
        found = {id: _polar(1, turn / len(ids)) for turn, id in enumerate(around)}
    elif dense or len(ids) > MANY:
        found = _rings(graph)
    else:
        found = nx.kamada_kawai_layout(graph)
    points = _fitted(np.array([found[id] for id in ids], float) * [1, -1])
    if len(ids) <= MANY:
        points = _spaced(points, min(140, 490 / math.sqrt(len(ids))))
    return {id: (x, y) for id, (x, y) in zip(ids, points.round(1).tolist(), strict=True)}


def bends(places: Positions, links: Sequence[tuple[int, int]]) -> list[float]:
    """How far each link's middle moves aside, so that it does not seem to end at a third agent."""
    if len(places) > MANY or len(links) > 5 * MANY:
        return [0.0] * len(links)
    size, points = radius(len(places)), np.array([complex(*at) for at in places.values()])
    choices = size * np.array([0, 0.6, -0.6, 1.2, -1.2, 1.8, -1.8, 2.6, -2.6, 3.5, -3.5])
    found = []
    for a, b in links:
        start, span = complex(*places[a]), complex(*places[b]) - complex(*places[a])
        local = (points - start) / (span or 1)  # the link runs from 0 to 1
        between = local[(local.real > 0.01) & (local.real < 0.99)]
        arcs = np.outer(choices, 4 * between.real * (1 - between.real))
        overlap = (1.5 * size - np.abs(between.imag * abs(span) - arcs)).clip(min=0).sum(axis=1)
        found.append(round(float(choices[np.argmin(overlap + 0.1 * np.abs(choices))]), 1))
    return found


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


def _first_tree(graph: nx.Graph) -> nx.DiGraph:
    """What the first election builds: a parent is the lowest neighbour one hop nearer."""
    depth = nx.single_source_shortest_path_length(graph, min(graph))
    tree = nx.empty_graph(graph, nx.DiGraph)
    for id in sorted(graph)[1:]:
        tree.add_edge(min(peer for peer in graph[id] if depth[peer] < depth[id]), id)
    return tree


def _rings(graph: nx.Graph) -> Positions:
    """The first leader in the middle, a ring for each hop, and a wedge for each subtree."""
    tree, root = _first_tree(graph), min(graph)
    depth = nx.single_source_shortest_path_length(tree, root)  # parents before their children
    weight: dict[int, float] = {}
    for id in reversed(depth):
        own = (depth[id] + 1) ** -1.3  # inner rings have less room
        weight[id] = max(own, sum(weight[child] for child in tree[id]))
    start, found = {root: 0.0}, {}
    whole = sum(weight[child] for child in tree[root])
    for id in depth:
        found[id] = _polar(depth[id] ** 0.7, (start[id] + weight[id] / 2) / whole)
        edge = start[id]
        for child in tree[id]:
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
