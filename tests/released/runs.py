"""Small simulated runs of the paper's algorithms, whose iterates must never change."""

import warnings

import numpy as np

import diht

# The legacy generator's stream is the same in every version of numpy.
_random = np.random.RandomState(7)
A = _random.standard_normal((90, 50))
X = np.zeros(50)
X[[3, 17, 41]] = 1.5, -2, 1
B = A @ X + 0.05 * _random.standard_normal(90)
COMPLEX = A + 1j * _random.standard_normal(A.shape)
FEW = A[:16, :24], A[:16, :24] @ X[:24]

_VARIANTS = {
    "plain": (A, B, {}),
    "three iterations": (A, B, {"max_iterations": 3}),
    "given L": (A, B, {"lipschitz": 250, "max_iterations": 8}),
    "safe L": (A, B, {"lipschitz": "safe", "max_iterations": 8}),
    "intercept": (A, B + 4, {"intercept": True}),
    "threshold": (A, B, {"k": None, "threshold": 0.3}),
    "tracking": (A, np.column_stack([B, B + 3 * A[:, 9] - A[:, 41]]), {}),
    "complex": (COMPLEX, COMPLEX @ X, {}),
    "huber": (A, B + 15 * (np.arange(90) % 11 == 0), {"loss": "huber:1", "max_iterations": 8}),
    "logistic": (A, A[:, 0] + B > 0, {"loss": "logistic", "max_iterations": 8}),
}
_PAPER = {"lipschitz": 250, "max_iterations": 8}
RUNS = {
    **{
        f"{algorithm}, {name}": (A, b, {"algorithm": algorithm, **options})
        for algorithm in ("iht", "diht", "cb-diht")
        for name, (A, b, options) in _VARIANTS.items()
    },
    **{
        f"cb-diht, {steps} steps": (
            A,
            B,
            _PAPER | {"algorithm": "cb-diht", "consensus_steps": steps},
        )
        for steps in ("paper", 4)
    },
    **{
        f"{algorithm}, {graph}": (*FEW, {"algorithm": algorithm, "k": 2, "graph": graph})
        for algorithm in ("d-admm", "subgradient")
        for graph in ("ring", "line")
    },
}


def perform(name):
    A, b, options = RUNS[name]
    usual = {"k": 3, "agents": 5, "graph": "ring", "runtime": "sim", "max_iterations": 60}
    with warnings.catch_warnings(action="ignore", category=diht.RecoveryWarning):
        return diht.recover(A, b, **usual | options)
