"""How good the answers are, against scikit-learn's OMP and abess. In the simulator.

usage: quality.py [seeds] [rate] [logistic] [sparsity]
`rate` draws recovery-rate.png in the current folder.
"""

import math

import numpy as np
from drawn import DATA, omp, signal, with_noise
from report import heading, main, show

import diht
from diht.files import load_data
from diht.problems import PROBLEMS, sparco7

SEEDS, TRIALS = range(20), 20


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


def trial(k, signs, seed):
    """Whether diht, OMP and abess each find the true support."""
    from abess import LinearRegression

    A, b, x = signal(k, signs, seed)
    found = (
        diht.recover(A, b, k=k, agents=4, runtime="sim").x,
        omp(A, b, k, intercept=False)[0],
        LinearRegression(support_size=[k], fit_intercept=False).fit(A, b).coef_,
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
    main(seeds, rate, logistic, sparsity)
