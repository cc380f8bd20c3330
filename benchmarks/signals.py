"""Which sparse signals pursuit recovers, and whether it says so when it fails. In the simulator.

usage: signals.py [hard] [doubt] [values]
"""

import functools

import numpy as np
from drawn import signal
from report import heading, main, show

import diht
from diht.problems import PROBLEMS

TRIALS = 40


@functools.cache
def trial(k, signs, seed, noise=0.0, effort="normal"):
    """Whether the support is the true one, whether there is a warning, and the sums."""
    A, b, x = signal(k, signs, seed, noise)
    result = diht.recover(A, b, k=k, agents=4, effort=effort, runtime="sim")
    right = np.array_equal(result.support, np.flatnonzero(x))
    return right, bool(result.warnings), result.traffic.sums


def share(what, flags, target, met):
    rate = sum(flags) / len(flags)
    show(what, f"{sum(flags)} of {len(flags)}", "", f"{rate:.0%}", target, met(rate))


def entries(signs):
    return "±1" if signs else "normal"


def hard():
    heading("Gaussian 128 x 512: solved")
    sums = []
    for k, signs in ((26, True), (42, False)):
        trials = [trial(k, signs, seed) for seed in range(TRIALS)]
        solved = [right for right, _, _ in trials]
        share(f"K = {k}, {entries(signs)}", solved, ">= 90%", lambda rate: rate >= 0.9)
        sums += [count for _, _, count in trials]
    solved = [trial(50, False, seed, effort="thorough")[0] for seed in range(TRIALS)]
    share("K = 50, normal, --effort thorough", solved, ">= 85%", lambda rate: rate >= 0.85)
    show("the most sums, at normal effort", max(sums), "", "", "<= 60", max(sums) <= 60)


def doubt():
    heading("Gaussian 128 x 512: warnings")
    sizes = [(k, signs) for k in (26, 32, 38, 42, 46, 50, 56) for signs in (True, False)]
    clean = [trial(k, signs, seed) for k, signs in sizes for seed in range(10)]
    noisy = [trial(k, True, seed, 0.05) for k in (5, 12, 20, 26, 30) for seed in range(12)]
    wrong = [warned for right, warned, _ in clean + noisy if not right]
    share("wrong answers, K up to 56", wrong, ">= 95%", lambda rate: rate >= 0.95)
    for what, trials in (("clean", clean), ("±1 with 5% noise", noisy)):
        exact = [warned for right, warned, _ in trials if right]
        share(f"exact supports, {what}", exact, "< 5%", lambda rate: rate < 0.05)
    most = max(sums for _, _, sums in clean + noisy)
    show("the most sums", most, "", "", "<= 60", most <= 60)


def values():
    heading("The worst error of three seeds")
    for name, draw in PROBLEMS.items():
        errors = {}
        for seed in range(3):
            p = draw(seed)
            units = 10.0 ** np.random.default_rng(seed).uniform(-4, 4, p.x.size)
            site = np.where(np.arange(len(p.b)) // (len(p.b) // p.agents) == seed, 1e6, 1.0)
            for variant, A, b, x in (
                ("as drawn", p.A, p.b, p.x),
                ("columns from 1e-4 to 1e4", p.A * units, p.b, p.x / units),
                ("one agent 1e6 times larger", p.A * site[:, None], p.b * site, p.x),
            ):
                error = diht.recover(A, b, k=p.k, agents=p.agents, truth=x, runtime="sim").error
                errors[variant] = max(error, errors.get(variant, 0))
        for variant, error in errors.items():
            show(f"{name}, {variant}", f"{error:.0e}", "", "", "<= 1e-8", error <= 1e-8)


if __name__ == "__main__":
    main(hard, doubt, values)
