"""Traffic, sums and R² of pursuit on tables, with eight agents on `ba`. In the simulator.

usage: tables.py [measured] [drawn] [thorough] [unknown] [labels]
"""

import statistics
from typing import NamedTuple

import numpy as np
from drawn import DATA, KINDS, SHAPES, omp, real, table, unrelated
from report import heading, main, show

import diht
from diht.files import load_data

# The most bytes over the table's size, and for each K the R² of the search that this one replaced.
MEASURED = {
    "riboflavin": (0.3, {5: 0.8807, 10: 0.9517, 20: 0.9911}),
    "gasoline": (0.7, {5: 0.9902, 10: 0.9944}),
}
SIZES = (3, 7, 12)
ABSENT = "the real data is not in ../shared/data"


class Run(NamedTuple):
    share: float  # of the table's size, at 8 bytes a cell
    sums: int
    explained: float
    gain: float  # over orthogonal matching pursuit


def fit(A, b, **options):
    return diht.recover(A, b, agents=8, intercept=True, runtime="sim", **options)


def run(A, b, k, **options):
    result = fit(A, b, k=k, **options)
    gain = result.explained - omp(A, b, k)[1]
    return Run(result.traffic.bytes / (8 * A.size), result.traffic.sums, result.explained, gain)


def at_most(what, value, cap):
    show(what, f"{value:.3g}", "", "", f"<= {cap}", value <= cap)


def against_omp(what, runs, floor):
    worst, mean = min(one.gain for one in runs), statistics.mean(one.gain for one in runs)
    show(f"{what}: R² less OMP's, worst", f"{worst:+.4f}", "", "", f">= {floor}", worst >= floor)
    show(f"{what}: the same, on average", f"{mean:+.4f}", "", "", ">= 0", mean >= 0)


def tables(seed):
    """Every kind in every shape. K takes turns, so that each kind and shape meets all sizes."""
    for i, kind in enumerate(KINDS):
        for j, shape in enumerate(SHAPES):
            yield kind, *table(kind, shape, seed), SIZES[(i + j + seed) % len(SIZES)]


def measured():
    heading("Real tables")
    if not DATA.is_dir():
        return print(ABSENT)
    runs = []
    for name, (cap, sizes) in MEASURED.items():
        A, b = real(name)
        for k in sizes:
            runs.append(one := run(A, b, k))
            what, theirs = f"{name}, K = {k}", one.explained - one.gain
            at_most(f"{what}: bytes over its size", one.share, cap)
            at_most(f"{what}: sums", one.sums, 24)
            figures = f"{one.explained:.4f}", f"{theirs:.4f}", f"{one.gain:+.4f}"
            show(f"{what}: R², and OMP's", *figures, ">= -0.01", one.gain >= -0.01)
    against_omp("all", runs, -0.01)


def drawn():
    runs = [(kind, run(A, b, k)) for seed in range(3) for kind, A, b, k in tables(seed)]
    heading(f"{len(runs)} drawn tables, K up to 12: the worst")
    for kind in KINDS:
        own = [one for other, one in runs if other is kind]
        at_most(f"{kind.__name__}: bytes over its size", max(one.share for one in own), 0.7)
        most = 60 if kind is unrelated else 24
        at_most(f"{kind.__name__}: sums", max(one.sums for one in own), most)
    against_omp("all", [one for _, one in runs], -0.01)


def thorough():
    heading("--effort thorough")
    runs = [run(A, b, k, effort="thorough") for _, A, b, k in tables(3)]
    against_omp(f"{len(runs)} drawn tables", runs, -0.002)
    if not DATA.is_dir():
        return print(ABSENT)
    cases = [(name, k, old) for name, (_, sizes) in MEASURED.items() for k, old in sizes.items()]
    runs = [run(*real(name), k, effort="thorough") for name, k, _ in cases]
    against_omp("real tables", runs, -0.002)
    ours = statistics.mean(one.explained for one in runs)
    theirs = statistics.mean(old for _, _, old in cases)
    figures = f"{ours:.4f}", f"{theirs:.4f}", f"{ours - theirs:+.4f}"
    show("real tables: mean R², and the former search's", *figures, ">= 0", ours >= theirs)
    show("real tables: the most sums", max(one.sums for one in runs), "", "", "", None)
    show("real tables: the most bytes over the size", f"{max(runs).share:.3g}", "", "", "", None)


def unknown():
    heading("-k auto")
    sums = [fit(A, b, k="auto").traffic.sums for _, A, b, _ in tables(4)]
    at_most(f"{len(sums)} drawn tables: the most sums", max(sums), 60)
    for name in MEASURED if DATA.is_dir() else ():
        at_most(f"{name}: sums", fit(*real(name), k="auto").traffic.sums, 60)


def labels():
    heading("Logistic loss, K = 5")
    sums = [fit(A, b > np.median(b), k=5, loss="logistic").traffic.sums for _, A, b, _ in tables(5)]
    at_most(f"{len(sums)} drawn tables: the most sums", max(sums), 60)
    if not DATA.is_dir():
        return print(ABSENT)
    data = load_data(DATA / "colon.mat")
    for intercept in (True, False):
        options = {"k": 5, "loss": "logistic", "intercept": intercept, "runtime": "sim"}
        sums = diht.recover(data.A, data.b, **options).traffic.sums
        at_most(f"colon, {'with an' if intercept else 'no'} intercept: sums", sums, 60)


if __name__ == "__main__":
    main(measured, drawn, thorough, unknown, labels)
