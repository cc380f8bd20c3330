"""Rows for each agent, in two versions, and a check of x that uses nothing of diht's."""

import itertools

import numpy as np

K = 2
DELTA = 0.1  # Huber's; about the noise, so that some rows are beyond it
SLOPES = {
    "squares": lambda z, b: z - b,
    f"huber:{DELTA}": lambda z, b: np.clip(z - b, -DELTA, DELTA),
    "logistic": lambda z, b: -b / (1 + np.exp(b * z)),
}
STATIONARY = 2e-2  # of the typical agent's gradient, which is what a miscount would leave


class Problem:
    """Each agent's columns are nearly orthogonal, so that thresholding cannot go astray.

    The noise makes the answer depend on exactly whose rows are in it, and on their version.
    """

    def __init__(self, seed, ids, n, columns, loss, intercept):
        rng, rows = np.random.default_rng(seed), n + 6
        self.n, self._slope, self._intercept = n, SLOPES[loss], intercept
        self.support = np.sort(rng.choice(n, K, replace=False))
        self.is_clear_cut = loss != "logistic"
        x = rng.choice([-1, 1], (K, 1)) * rng.uniform(1, 2, (K, columns))
        rough = rng.standard_normal((len(ids), rows, n + 1))
        rough[:, :, 0] = 1
        blocks = np.linalg.qr(rough)[0][:, :, 1:] * np.sqrt(rows) / 3 + 0.02 * rough[:, :, 1:]
        blocks += intercept * rng.uniform(-1, 1, n)
        z = blocks[:, :, self.support] @ x
        noise = rng.standard_normal((2, *z.shape))
        b = z + 0.5 * intercept + 0.08 * noise
        if loss == "logistic":  # noisy enough never to be separable
            b = np.where(z - z.mean(axis=1, keepdims=True) + 1.5 * noise > 0, 1.0, -1.0)
        self.A = dict(zip(ids, blocks, strict=True))
        self.b = [dict(zip(ids, version, strict=True)) for version in b]

    def is_solved(self, solutions, versions):
        """Whether all columns are at their optimum for one choice among each agent's `versions`."""
        choices = [[self._gradient(solutions, id, one) for one in versions[id]] for id in versions]
        typical = np.mean([np.linalg.norm(some[0]) for some in choices])
        return any(
            np.linalg.norm(sum(choice)) < STATIONARY * typical + 1e-4
            for choice in itertools.product(*choices)
        )

    def _gradient(self, solutions, id, version):
        A, parts = self.A[id], []
        for column, solution in enumerate(solutions):
            x = solution.x.dense(self.n + 1)
            slope = self._slope(A @ x[:-1] + x[-1], self.b[version][id][:, column])
            parts += [slope @ A[:, np.flatnonzero(x[:-1])], [self._intercept * slope.sum()]]
        return np.concatenate(parts)
