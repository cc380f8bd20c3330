"""A fold's empty cells are filled from its training rows alone."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

from diht.model.rows import Rows
from diht.validation.fills import RefilledRows
from support.folds import table, watched


@pytest.mark.filterwarnings("ignore::diht.RecoveryWarning")
@pytest.mark.parametrize("columns", [4, 40])
def test_the_score_is_that_of_filling_and_fitting_on_each_folds_training_rows(columns):
    A, b = table(columns=columns)
    weights, towns = 1.0 + np.arange(60) % 3, np.array(["Nice", "Pau"] * 30, object)
    b += 6 * (towns == "Pau")
    A[:25:2, 0] = A[5::7, 1] = np.nan  # the last agent has none in the first column
    towns[::9] = None
    frame = pd.DataFrame(A).add_prefix("x").assign(town=towns)
    result, folds = watched(frame, b, k=4, folds=4, weights=weights)
    A = np.c_[
        A, [[np.nan] * 2 if town is None else [town == "Nice", town == "Pau"] for town in towns]
    ]
    errors = np.empty(60)
    for held, x in folds:
        known = np.ma.masked_invalid(A[~held])
        filled = np.where(np.isnan(A), np.ma.average(known, axis=0, weights=weights[~held]), A)
        rows, roots = np.c_[filled, np.ones(60)][:, x != 0], np.sqrt(weights[~held])
        refit = np.linalg.lstsq(roots[:, None] * rows[~held], roots * b[~held])[0]
        errors[held] = (rows[held] @ refit - b[held]) ** 2
        assert x[0] and x[1] and x[-3:-1].any()
    assert result.validation.stability[-1] == 1  # either town says the same
    spread = (b - np.average(b, weights=weights)) ** 2
    assert result.validation.explained == pytest.approx(1 - weights @ errors / (weights @ spread))


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_refilled_rows_act_as_the_matrix_with_those_fills(form):
    A, b = table(rows=9, columns=4)
    gaps, columns = {1: np.array([0, 4]), 3: np.array([8])}, np.array([0, 1, 3])
    rows = RefilledRows(form(A), gaps).filled(columns, np.array([5.0, 6.0, 7.0]))
    filled = A.copy()
    filled[[0, 4], 1], filled[8, 3] = 6, 7
    for method, arguments in {
        "combine": (columns, b[:3]),
        "apply": (b[:4],),
        "adjoint": (b,),
        "sums": (),
        "energy": (b[:4], b),
    }.items():
        right = getattr(Rows(filled), method)(*arguments)
        np.testing.assert_allclose(getattr(rows, method)(*arguments), right)
