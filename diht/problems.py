"""The paper's three test problems, drawn afresh from the Sparco toolbox's definitions."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Problem:
    """Noiseless measurements `b` of the `k`-sparse signal `x`, to be split among `agents`."""

    A: Floats
    b: Floats
    x: Floats
    k: int
    agents: int


def _plant(rng: np.random.Generator, A: Floats, values: Floats, agents: int) -> Problem:
    x = np.zeros(A.shape[1])
    x[rng.choice(x.size, values.size, replace=False)] = values
    return Problem(A, A @ x, x, values.size, agents)


def sparco902(seed: int) -> Problem:
    """Jittered rows of the orthonormal inverse DCT-II, and three normal coefficients."""
    rng = np.random.default_rng(seed)
    n, m = 1000, 200
    rows = (5 * np.arange(m) + rng.integers(-2, 3, m)) % n
    A = np.sqrt(2 / n) * np.cos(np.pi * np.outer(rows + 0.5, np.arange(n)) / n)
    A[:, 0] /= np.sqrt(2)
    return _plant(rng, A, rng.standard_normal(3), agents=50)


def sparco7(seed: int) -> Problem:
    """A Gaussian matrix with orthonormal rows, and twenty spikes of ±1."""
    rng = np.random.default_rng(seed)
    A = np.ascontiguousarray(np.linalg.qr(rng.standard_normal((2560, 600)))[0].T, dtype=np.float64)
    return _plant(rng, A, rng.choice([-1.0, 1.0], 20), agents=40)


def sparco11(seed: int) -> Problem:
    """A Gaussian matrix that is not normalised, and 32 normal coefficients."""
    rng = np.random.default_rng(seed)
    return _plant(rng, rng.standard_normal((256, 1024)), rng.standard_normal(32), agents=64)


PROBLEMS: dict[str, Callable[[int], Problem]] = {
    "sparco902": sparco902,
    "sparco7": sparco7,
    "sparco11": sparco11,
}
