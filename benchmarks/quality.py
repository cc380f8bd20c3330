"""How good the answers are, against scikit-learn's OMP and abess. In the simulator.

usage: quality.py [seeds] [fit] [rate] [logistic] [sparsity]
`rate` draws recovery-rate.png in the current folder.
"""

import math
import statistics
from pathlib import Path

import numpy as np
from report import heading, main, show
from traffic import with_noise

import diht
from diht.files import load_data
from diht.problems import PROBLEMS, sparco7

DATA = Path(__file__).resolve().parents[2] / "shared" / "data" / "regression"
SEEDS, TRIALS = range(20), 40


def count(what, successes, least):
    show(what, f"{sum(successes)} of 20", "", "", f">= {least}", sum(successes) >= least)


def variations(problem, seed):
    """Each is A, b and the true x."""
    A, b, x = problem.A, problem.b, problem.x
    rng = np.random.default_rng([seed, 2])
    scales = 10 ** rng.uniform(-2, 2, x.size)
    zero, copy, original = rng.choice(np.flatnonzero(x == 0), 3, replace=False)
    odd = A.copy()
    odd[:, zero], odd[:, copy] = 0, A[:, original]
    columns = [(A, b, x), (A * scales, b, x / scales), (odd, b, x)]
    units = [(A, b, x)] + [(c * A, b, x / c) for c in (1e6, 1e-6)]
    return columns, units + [(A, c * b, c * x) for c in (1e6, 1e-6)]


def seeds():
    heading("Seeds recovered in every variation")
    for name, draw in PROBLEMS.items():
        pursued, stepped = [], []
        for seed in SEEDS:
            problem = draw(seed)
            columns, units = variations(problem, seed)
            common = {"k": problem.k, "agents": 8, "runtime": "sim", "seed": seed}
            errors = [diht.recover(A, b, truth=x, **common).error for A, b, x in columns]
            pursued.append(max(errors) <= 1e-8)
            common |= {"algorithm": "diht", "max_iterations": 50, "stop_at_error": 1e-5}
            errors = [diht.recover(A, b, truth=x, **common).error for A, b, x in units]
            stepped.append(max(errors) <= 1e-5)
        count(f"{name}: pursuit to 1e-8, odd columns", pursued, 19)
        count(f"{name}: diht to 1e-5 in 50 steps, any units", stepped, 19)


def omp(A, b, k, intercept=False):
    from sklearn.linear_model import OrthogonalMatchingPursuit

    A = A - A.mean(axis=0) if intercept else A
    norms = np.linalg.norm(A, axis=0)
    fitted = OrthogonalMatchingPursuit(n_nonzero_coefs=k, fit_intercept=intercept).fit(A / norms, b)
    return fitted.coef_ / norms, fitted.score(A / norms, b)


def fit():
    heading("R² on real data, against OMP")
    if not DATA.is_dir():
        return print("the real data is not in ../shared/data")
    gains = []
    for name, target in (("riboflavin", "q_RIBFLV"), ("gasoline", "octane")):
        data = load_data(DATA / f"{name}.csv", target=target)
        for k in (5, 10, 20):
            ours = diht.recover(data.A, data.b, k=k, intercept=True, runtime="sim").explained
            theirs = omp(data.A, data.b, k, intercept=True)[1]
            gains.append(gain := ours - theirs)
            figures = f"{ours:.4f}", f"{theirs:.4f}", f"{gain:+.4f}"
            show(f"{name}, K = {k}", *figures, ">= -0.002", gain >= -0.002)
    mean = statistics.mean(gains)
    show("on average", "", "", f"{mean:+.4f}", "> 0", mean > 0)


def trial(k, signs, seed):
    """Whether diht, OMP and abess each find the true support."""
    from abess import LinearRegression

    rng = np.random.default_rng([k, seed])
    A, x = rng.standard_normal((128, 512)), np.zeros(512)
    values = rng.standard_normal(k)
    x[rng.choice(512, k, replace=False)] = np.sign(values) if signs else values
    found = (
        diht.recover(A, A @ x, k=k, agents=4, runtime="sim").x,
        omp(A, A @ x, k)[0],
        LinearRegression(support_size=[k], fit_intercept=False).fit(A, A @ x).coef_,
    )
    return [np.array_equal(np.flatnonzero(one), np.flatnonzero(x)) for one in found]


def rate():
    import matplotlib.pyplot as plt

    heading(f"Recovery rate, 128 x 512, {TRIALS} trials: the better rival")
    sizes = range(20, 51, 5)
    figure, axes = plt.subplots(1, 2, figsize=(8, 3), sharey=True, layout="constrained")
    for ax, amplitudes in zip(axes, ("normal", "±1"), strict=True):
        found = [[trial(k, amplitudes == "±1", seed) for seed in range(TRIALS)] for k in sizes]
        rates = np.mean(found, axis=1)
        for k, (ours, *rivals) in zip(sizes, rates, strict=True):
            best = max(rivals)
            error = math.sqrt((ours * (1 - ours) + best * (1 - best)) / TRIALS)
            figures = f"{ours:.0%}", f"{best:.0%}", f"{ours - best:+.0%}"
            show(f"{amplitudes}, K = {k}", *figures, ">= -2 s.e.", ours >= best - 2 * error)
        ax.plot(sizes, rates, "o-", label=["diht (pursuit)", "scikit-learn OMP", "abess"])
        ax.set(title=f"{amplitudes} amplitudes", xlabel="K")
    axes[0].set_ylabel("share recovered")
    axes[1].legend()
    figure.savefig("recovery-rate.png", dpi=100)


def logistic():
    from abess import LogisticRegression

    heading("Logistic loss on colon.mat, K = 5: abess")
    if not DATA.is_dir():
        return print("the real data is not in ../shared/data")
    data = load_data(DATA / "colon.mat")
    for intercept in (True, False):
        options = {"k": 5, "loss": "logistic", "intercept": intercept, "runtime": "sim"}
        ours = diht.recover(data.A, data.b, **options).loss
        rival = LogisticRegression(support_size=[5], fit_intercept=intercept)
        rival.fit(data.A, (data.b > 0).astype(float))
        theirs = np.logaddexp(0, -data.b * (data.A @ rival.coef_ + rival.intercept_)).sum()
        what, ratio = f"training loss, {'with' if intercept else 'no'} intercept", ours / theirs
        show(what, f"{ours:.3g}", f"{theirs:.3g}", f"{ratio:.2f}x", "<= 1.05x", ratio <= 1.05)


def sparsity():
    heading("-k auto finds K on sparco7")
    for share in (0, 0.05):
        found = [
            diht.recover(p.A, with_noise(p.b, seed, share), k="auto", runtime="sim").k == p.k
            for seed, p in enumerate(map(sparco7, SEEDS))
        ]
        count(f"{share:.0%} noise", found, 18)


if __name__ == "__main__":
    main(seeds, fit, rate, logistic, sparsity)
