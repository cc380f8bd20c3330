"""Tables and signals to measure on: the real ones where they are present, and drawn ones."""

from pathlib import Path

import numpy as np

from diht.files import load_data

DATA = Path(__file__).resolve().parents[2] / "shared" / "data" / "regression"
TARGETS = {"riboflavin": "q_RIBFLV", "gasoline": "octane"}
# Rows and columns, from the smallest table that the targets cover.
SHAPES = [(60, 400), (100, 240), (160, 150), (300, 80), (600, 40), (80, 1500), (250, 700)]


def real(name):
    data = load_data(DATA / f"{name}.csv", target=TARGETS[name])
    return np.asarray(data.A), np.asarray(data.b)


def spectra(rng, m, n):
    """Mixtures of a dozen smooth curves, so that neighbouring columns are nearly equal."""
    centres, widths = rng.random((2, 12, 4, 1))
    peaks = np.exp(-(((np.linspace(0, 1, n) - centres) / (0.01 + 0.1 * widths)) ** 2))
    amounts = rng.lognormal(0, 0.3, (m, 12)) * 0.7 ** np.arange(12)
    A = amounts @ peaks.sum(axis=1) + 10 ** rng.uniform(-4, -2) * rng.standard_normal((m, n))
    return A, (amounts / amounts.std(axis=0)) @ rng.standard_normal(12)


def factors(rng, m, n):
    """A few hidden causes move all columns, as in gene expression."""
    causes = rng.standard_normal((m, 15)) * 0.8 ** np.arange(15)
    A = causes @ rng.standard_normal((15, n)) + rng.uniform(0.3, 1.5) * rng.standard_normal((m, n))
    return 8 + A * rng.lognormal(-1, 0.5, n), causes @ rng.standard_normal(15) + _some(rng, A, 6)


def chain(rng, m, n):
    """Each column is mostly the one before, as in a time series."""
    A, kept = rng.standard_normal((m, n)), rng.choice([0.5, 0.8, 0.95, 0.99])
    for j in range(1, n):
        A[:, j] = kept * A[:, j - 1] + np.sqrt(1 - kept**2) * A[:, j]
    return A, _some(rng, A, 15)


def markers(rng, m, n):
    """Counts of 0, 1 and 2 in linked blocks, as in genotypes."""
    linked = np.repeat(rng.standard_normal((2, m, n // 10 + 1)), 10, axis=2)[..., :n]
    A = (linked + 0.5 * rng.standard_normal((2, m, n)) > rng.uniform(0, 1.5, n)).sum(axis=0) * 1.0
    return A, _some(rng, A, 30)


def units(rng, m, n):
    """Skewed columns in groups, in units from 1e-3 to 1e3, some of them far from 0."""
    groups = rng.standard_normal((m, 8))[:, rng.integers(8, size=n)]
    A = np.exp(0.7 * groups + 0.6 * rng.standard_normal((m, n))) + 100 * (rng.random(n) < 0.1)
    return A * 10 ** rng.uniform(-3, 3, n), _some(rng, A, 10)


def unrelated(rng, m, n):
    A = rng.standard_normal((m, n))
    return A, _some(rng, A, 20)


KINDS = (spectra, factors, chain, markers, units, unrelated)


def _some(rng, A, count):
    chosen = A[:, rng.choice(A.shape[1], count, replace=False)]
    return chosen / (chosen.std(axis=0) + 1e-12) @ rng.standard_normal(count)


def table(kind, shape, seed):
    """A, and a target of which noise makes up from 0.1% to a half."""
    rng = np.random.default_rng([KINDS.index(kind), *shape, seed])
    A, clean = kind(rng, *shape)
    return A, clean + 10 ** rng.uniform(-1.5, 0) * clean.std() * rng.standard_normal(clean.size)


def signal(k, signs, seed, noise=0.0, shape=(128, 512)):
    """A Gaussian A, its measurements b, and an x with `k` entries: normal, or ±1."""
    rng = np.random.default_rng([k, seed])
    A, x = rng.standard_normal(shape), np.zeros(shape[1])
    values = rng.standard_normal(k)
    x[rng.choice(x.size, k, replace=False)] = np.sign(values) if signs else values
    return A, with_noise(A @ x, seed, noise), x


def with_noise(b, seed, share=0.05):
    noise = np.random.default_rng([seed, 1]).standard_normal(b.shape)
    return b + share * np.linalg.norm(b) / np.linalg.norm(noise) * noise


def omp(A, b, k, intercept=True):
    """x and R² of scikit-learn's orthogonal matching pursuit, on columns of equal norm."""
    from sklearn.linear_model import OrthogonalMatchingPursuit

    A = A - A.mean(axis=0) if intercept else A
    norms = np.linalg.norm(A, axis=0)
    norms[norms == 0] = 1
    fitted = OrthogonalMatchingPursuit(n_nonzero_coefs=k, fit_intercept=intercept).fit(A / norms, b)
    return fitted.coef_ / norms, fitted.score(A / norms, b)
