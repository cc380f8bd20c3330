"""Small problems with a known answer."""

import numpy as np


def planted(seed=0, m=60, n=120, k=4, noise=0.0):
    """A Gaussian A, its measurements b, and the x behind them."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((m, n))
    x = np.zeros(n)
    x[rng.choice(n, k, replace=False)] = rng.choice([-1, 1], k) * rng.uniform(1, 2, k)
    return A, A @ x + noise * rng.standard_normal(m), x


def least_squares(A, b, support):
    x = np.zeros(A.shape[1], np.result_type(A, b))
    x[support] = np.linalg.lstsq(A[:, support], b)[0]
    return x


def random_graph(rng, size, extra=None):
    """A connected graph on random ids: a random tree, and some more edges."""
    ids = rng.sample(range(1, 100), size)
    graph = {id: set() for id in ids}
    edges = [(id, rng.choice(ids[:place])) for place, id in enumerate(ids) if place]
    count = rng.randrange(2 * size) if extra is None else extra
    edges += [tuple(rng.sample(ids, 2)) for _ in range(count if size > 1 else 0)]
    for a, b in edges:
        graph[a].add(b)
        graph[b].add(a)
    return graph


def numpy_iht(A, b, k, lipschitz, iterations):
    """The paper's iterates, with nothing of diht's."""
    x, iterates = np.zeros(A.shape[1]), []
    for _ in range(iterations):
        x = x - A.T @ (A @ x - b) / lipschitz
        x[np.argsort(-np.abs(x))[k:]] = 0
        iterates.append(x)
    return np.array(iterates)
