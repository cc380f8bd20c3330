"""Small regressions, a reference fit, and a view of what each fold held out and fitted."""

from unittest import mock

import numpy as np

import diht
from diht.validation.scoring import Score

SUPPORT, VALUES = [0, 1, 2], [3.0, -2.0, 1.5]


def table(seed=0, rows=60, columns=40, noise=1.0):
    """Columns in different units and far from 0, and a b that needs the first three."""
    rng = np.random.default_rng(seed)
    Z = rng.standard_normal((rows, columns)) + 0.5 * rng.standard_normal((rows, 1))
    b = 10 + Z[:, SUPPORT] @ VALUES + noise * rng.standard_normal(rows)
    return (Z + rng.uniform(-3, 3, columns)) * rng.uniform(0.5, 2, columns), b


def fit(A, b=None, **options):
    return diht.recover(A, b, **({"intercept": True, "agents": 3, "runtime": "sim"} | options))


def watched(A, b=None, **options):
    """The result; and for each fold, a mask of its rows and its x, with the intercept last."""
    seen, answer = {}, Score.answer

    def spy(want, model, *rest):
        seen[model.seat] = want, model
        return answer(want, model, *rest)

    with mock.patch.object(Score, "answer", spy):
        result = fit(A, b, **options)
    want, models = seen[0][0], [seen[seat][1] for seat in sorted(seen)]
    return result, [
        (np.concatenate([one.folds[fold].held_out > 0 for one in models]), x.dense(result.n + 1))
        for fold, x in zip(want.folds, want.points, strict=True)
    ]


def ridge_fit(A, b, support, ridge, free=()):
    """x with its intercept last. The columns in `free` are outside the ridge."""
    centred = A[:, support] - A[:, support].mean(axis=0)
    gram = centred.T @ centred
    penalty = ridge * gram.diagonal() * [index not in free for index in support]
    x = np.zeros(A.shape[1])
    x[support] = np.linalg.solve(gram + np.diag(penalty), centred.T @ b)
    return np.append(x, b.mean() - A.mean(axis=0) @ x)
