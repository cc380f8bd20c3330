"""Which fits get a warning, and which do not."""

import numpy as np
import pandas as pd
import pytest

import diht
from support.planted import planted

pytestmark = pytest.mark.filterwarnings("ignore::diht.RecoveryWarning")


def recover(A, b, **options):
    return diht.recover(A, b, agents=2, runtime="sim", **options)


def said(A, b, **options):
    return " ".join(recover(A, b, **options).warnings)


NOISE = {
    "squares": lambda rng, m: rng.standard_normal(m),
    "huber": lambda rng, m: rng.standard_normal(m),
    "logistic": lambda rng, m: rng.integers(2, size=m),
    "poisson": lambda rng, m: rng.negative_binomial(
        2, 0.02, m
    ),  # far more scattered than Poisson's
}


@pytest.mark.parametrize("loss", NOISE)
def test_a_fit_to_noise_is_no_better_than_chance(loss):
    A, b = planted(m=70, n=600)[0], NOISE[loss](np.random.default_rng(1), 70)
    assert "no better than chance" in said(A, b, k=6, loss=loss, intercept=True)
    assert recover(A, b, k="auto", loss=loss, intercept=True).k == 0


@pytest.mark.parametrize("loss", NOISE)
def test_a_clear_fit_gets_no_warning(loss):
    (A, z, x), rng = planted(m=300, k=3), np.random.default_rng(1)
    b = {
        "squares": z + rng.normal(0, 0.3, 300),
        "huber": z + rng.normal(0, 0.3, 300) + 1e3 * (rng.random(300) < 0.1),
        "logistic": z > rng.logistic(size=300),
        "poisson": rng.poisson(np.exp(z / 3)),
    }[loss]
    result = recover(A, b, k=3, loss=loss, intercept=True)
    assert (result.support.tolist(), result.warnings) == (np.flatnonzero(x).tolist(), [])


def test_a_kept_column_does_not_turn_off_the_comparison_with_chance():
    b = np.random.default_rng(1).standard_normal(20)
    assert "no better than chance" in said(planted(m=20, n=300)[0], b, k=15, keep=[0])


@pytest.mark.parametrize("seed", range(3))
def test_a_signal_with_too_many_entries_for_its_rows_gets_a_warning(seed):
    A, _, x = planted(seed, m=64, n=256, k=28)
    result = recover(A, A @ np.sign(x), k=28)
    assert not np.allclose(result.x, np.sign(x))
    assert "More rows" in " ".join(result.warnings)


def test_a_k_that_is_too_large_is_not_clear_cut():
    A, b, x = planted(noise=0.1)
    result = recover(pd.DataFrame(A).add_prefix("c"), b, k=5)
    (extra,) = set(result.support) - set(np.flatnonzero(x))
    assert f'"c{extra}" adds no more than noise' in result.warnings[0]


def test_a_threshold_is_named_where_it_is_below_the_noise_or_above_all_entries():
    A, b, _ = planted(m=30, noise=0.1)
    assert "a higher --threshold" in said(A, b, threshold=1e-6)
    (warning,) = recover(A, b, threshold=10).warnings
    assert "above the threshold of 10" in warning


def test_a_missing_intercept_is_named_where_it_makes_the_fit_look_like_chance():
    A, b, _ = planted()
    assert "or --intercept" in said(A, b + 50, k=4)


@pytest.mark.parametrize("n", [30, 300])
@pytest.mark.parametrize(("difference", "noise"), [(0, 0), (0, 0.1), (1e-4, 0.1)])
def test_a_twin_of_a_chosen_column_is_mentioned(n, difference, noise):
    for seed in range(3):
        A, b, x = planted(seed, m=100, n=n, noise=noise)
        twin = np.flatnonzero(x == 0)[0]
        A[:, twin] = A[:, np.flatnonzero(x)[0]] + difference * A[:, twin]
        text = said(A, b, k=4)
        assert "can be swapped" in text and f"column {twin}" in text


def test_an_ordinary_table_gets_no_warning_for_its_residual_or_its_levels():
    A, _, _ = planted(m=300, n=4)
    frame = pd.DataFrame(A[:, :2], columns=["a", "b"]).assign(sex=np.where(A[:, 2] > 0, "f", "m"))
    text = said(frame, A[:, 0] + 2 * (A[:, 2] > 0) + A[:, 3], k=2, intercept=True)
    assert "residual" not in text and "clear-cut" not in text


def test_held_out_rows_replace_the_warning_of_a_large_residual():
    A, b, _ = planted(m=200, noise=2)
    assert "large residual" in said(A, b, k=4)
    assert said(A, b, k=4, folds=3) == ""


def test_k_auto_that_finds_little_in_a_table_points_to_cross_validation():
    A, b, _ = planted(k=60)
    assert "-k cv" in said(A, b, k="auto", intercept=True)


@pytest.mark.parametrize("intercept", [False, True])
def test_labels_that_one_column_partly_separates_get_the_warning_of_separation(intercept):
    (A, z, _), rng = planted(m=150, n=6, k=2), np.random.default_rng(1)
    labels = z > rng.logistic(size=150)
    options = {"k": 3, "loss": "logistic", "intercept": intercept}
    assert "separable" not in said(A, labels, **options)
    A = np.column_stack([A, labels & (rng.random(150) < 0.4)])
    assert "separable" in said(A, labels, **options)
    assert "separable" not in said(A, labels, ridge=0.01, **options)


def test_labels_that_all_but_a_few_rows_separate_get_it_too():
    A, z, _ = planted(m=400, n=6, k=2)
    labels, near = z > 0, np.argsort(np.abs(z))[:6:2]
    labels[near] = ~labels[near]
    result = recover(A, labels, k=2, loss="logistic")
    assert result.explained < 0.999 and "separable" in " ".join(result.warnings)
