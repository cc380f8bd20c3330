"""How well -k cv predicts rows that it never saw, against scikit-learn and abess. In the simulator.

usage: prediction.py [riboflavin] [gasoline] [colon] [cost]
Each method chooses its own size by five inner folds, within the training rows of an outer one.
"""

import statistics
import warnings
from pathlib import Path

import numpy as np
from report import heading, main, show
from scipy.special import expit
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LassoCV, LogisticRegressionCV
from sklearn.metrics import log_loss, r2_score
from sklearn.model_selection import KFold, StratifiedKFold
from sklearn.preprocessing import StandardScaler

import diht
from diht.files import load_data

DATA = Path(__file__).resolve().parents[2] / "shared" / "data" / "regression"
TARGETS = {"riboflavin.csv": "q_RIBFLV", "gasoline.csv": "octane", "colon.mat": None}
SHUFFLES, FOLDS, AGENTS = range(5), 5, 8
# By default, abess stops at a few columns on so few rows, and has no ridge. Here it chooses both.
ABESS = {"support_size": [*range(5), 6, 10, 16, 30], "alpha": [0, 0.01, 0.1, 1], "cv": FOLDS}


def read(name):
    if not DATA.is_dir():
        return print("the real data is not in ../shared/data")
    return load_data(DATA / name, target=TARGETS[name])


def network(A, b, seed, **options):
    options |= {"k": "cv", "intercept": True, "agents": AGENTS, "runtime": "sim", "seed": seed}
    return diht.recover(A, b, **options)


def ours(loss):
    def method(A, b, new, seed):
        result = network(A, b, seed, loss=loss)
        return result.predict(new), result.k

    return method


def rival(make):
    """On columns scaled within the training rows, which diht does by itself."""

    def method(A, b, new, seed):
        scaler = StandardScaler().fit(A)
        with warnings.catch_warnings():
            for kind in ConvergenceWarning, FutureWarning:
                warnings.simplefilter("ignore", kind)
            model, new = make(seed).fit(scaler.transform(A), b), scaler.transform(new)
        z = new @ np.ravel(model.coef_) + model.intercept_  # abess's own probabilities overflow
        return expit(z) if hasattr(model, "predict_proba") else z, np.count_nonzero(model.coef_)

    return method


def held_out(method, A, b, splitter, score):
    """The mean score over the shuffles, each of all rows at once, and the median columns."""
    scores, sizes = [], []
    for seed in SHUFFLES:
        predicted = np.empty(len(b))
        for train, test in splitter(FOLDS, shuffle=True, random_state=seed).split(A, b):
            predicted[test], size = method(A[train], b[train], A[test], seed)
            sizes.append(size)
        scores.append(score(b, predicted))
    return statistics.mean(scores), statistics.median(sizes)


def beside_abess(mine, subset):
    show("abess, for comparison", f"{mine[0]:.3f}", f"{subset[0]:.3f}", "", "", None)
    show("its columns", mine[1], subset[1], "", "", None)


def regression(name):
    from abess import LinearRegression

    heading(f"Held-out R² on {name}: LassoCV")
    if not (data := read(name)):
        return
    methods = (
        ours("squares"),
        rival(lambda seed: LassoCV(cv=KFold(FOLDS, shuffle=True, random_state=seed))),
        rival(lambda _: LinearRegression(**ABESS)),
    )
    mine, lasso, subset = (held_out(one, data.A, data.b, KFold, r2_score) for one in methods)
    gain, share = mine[0] - lasso[0], mine[1] / lasso[1]
    show("R²", f"{mine[0]:.3f}", f"{lasso[0]:.3f}", f"{gain:+.3f}", ">= -0.04", gain >= -0.04)
    show("columns", mine[1], lasso[1], f"{share:.2f}x", "< 1x", share < 1)
    beside_abess(mine, subset)


def riboflavin():
    regression("riboflavin.csv")


def gasoline():
    regression("gasoline.csv")


def lasso_logistic(seed):
    folds = StratifiedKFold(FOLDS, shuffle=True, random_state=seed)
    l1 = {"l1_ratios": [1], "solver": "liblinear", "random_state": seed}
    return LogisticRegressionCV(cv=folds, scoring="neg_log_loss", **l1)


def colon():
    from abess import LogisticRegression

    heading("Held-out log loss on colon: LogisticRegressionCV")
    if not (data := read("colon.mat")):
        return
    methods = (
        ours("logistic"),
        rival(lasso_logistic),
        rival(lambda _: LogisticRegression(**ABESS)),
    )
    A, b = np.asarray(data.A, float), (data.b > 0).astype(float)
    mine, lasso, subset = (held_out(one, A, b, StratifiedKFold, log_loss) for one in methods)
    ratio = mine[0] / lasso[0]
    show("log loss", f"{mine[0]:.3f}", f"{lasso[0]:.3f}", f"{ratio:.2f}x", "<= 1.1x", ratio <= 1.1)
    show("columns", mine[1], lasso[1], f"{mine[1] / lasso[1]:.2f}x", "", None)
    beside_abess(mine, subset)


def cost():
    heading("-k cv on riboflavin, the worst of ten seeds")
    if not (data := read("riboflavin.csv")):
        return
    results = [network(data.A, data.b, seed) for seed in range(10)]
    runs = [result.traffic for result in results]
    sums, sent = max(run.sums for run in runs), max(run.bytes for run in runs)
    show("sums", sums, "", "", "<= 40", sums <= 40)
    size = 8 * (data.A.size + data.b.size)
    figures = f"{sent:,}", f"{size:,}", f"{sent / size:.2f}x"
    show("bytes, against the table's", *figures, "< 1x", sent < size)
    claimed = statistics.mean(result.validation.explained for result in results)
    show("the mean R² that its own folds give", f"{claimed:.3f}", "", "", "", None)


if __name__ == "__main__":
    main(riboflavin, gasoline, colon, cost)
