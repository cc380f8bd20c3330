"""`Result.predict`: the fit's own columns, levels and fills, wherever they stand in new rows."""

import dataclasses

import dask.dataframe
import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator
from scipy.special import expit

import diht
from support.folds import fit, table
from support.pages import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::diht.RecoveryWarning")
RELEASED = ROOT / "tests" / "released" / "files" / "results"


@pytest.fixture(scope="module")
def frame():
    """y is 1 + 2 × dose, and 5 more in Nice, which has a third of the rows."""
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"age": rng.normal(50, 9, 60), "town": ["Brest", "Nice", "Pau"] * 20})
    rows["dose"], rows["weight"] = rng.normal(size=(2, 60))
    return rows.assign(y=1 + 2 * rows["dose"] + 5 * (rows["town"] == "Nice"))


@pytest.fixture(scope="module")
def result(frame):
    return fit(frame, target="y", k=2)


@pytest.mark.parametrize(
    "form",
    [
        pd.DataFrame,
        lambda rows: polars.DataFrame(rows.to_dict("list")),
        pyarrow.table,
        lambda rows: dask.dataframe.from_pandas(rows, 2),
        lambda rows: [(rows[:20], None), (rows[20:][rows.columns[::-1]], None)],
    ],
)
def test_columns_are_found_by_name_and_the_others_do_not_matter(frame, result, form):
    rows = frame[["dose", "y", "town"]].assign(age="unknown", remark=None)
    np.testing.assert_allclose(result.predict(form(rows)), frame["y"])


@pytest.mark.parametrize("suffix", [".json", ".npz"])
def test_a_saved_result_predicts_a_file_or_a_folder(frame, result, suffix, tmp_path):
    result.save(path := tmp_path / f"result{suffix}")
    (sites := tmp_path / "sites").mkdir()
    frame[:30][["town", "dose"]].to_csv(sites / "a.csv", index=False, sep=";", decimal=",")
    frame[30:].rename(columns=str.upper).to_csv(sites / "b.csv")
    np.testing.assert_allclose(diht.Result.load(path).predict(sites / "a.csv"), frame["y"][:30])
    np.testing.assert_allclose(diht.Result.load(path).predict(sites), frame["y"])


def test_one_row_of_a_frame_goes_by_name_too(frame, result):
    assert result.predict(frame.iloc[1][::-1]) == pytest.approx([frame["y"][1]])


def test_empty_cells_get_the_fits_fills_and_a_new_level_counts_as_empty(frame, result):
    rows = pd.DataFrame({"town": ["nice ", None, "Lyon"], "dose": [np.nan, 100, 100]})
    with pytest.warns(diht.RecoveryWarning, match='1 new level in 1 row: "Lyon"'):
        predicted = result.predict(rows)
    assert predicted == pytest.approx([6 + 2 * frame["dose"].mean(), 201 + 5 / 3, 201 + 5 / 3])


def test_the_fits_codes_for_missing_hold_for_new_rows(frame):
    result = fit(frame, target="y", k=2, na_value="dose=-99")
    predicted = result.predict(pd.DataFrame({"town": ["Pau"], "dose": [-99]}))
    assert predicted == pytest.approx([1 + 2 * frame["dose"].mean()])


def test_an_absent_column_or_a_stray_word_is_an_error(frame, result):
    with pytest.raises(diht.InputError, match='lacks 1 column that the model needs: "dose"'):
        result.predict(frame.drop(columns="dose"))
    with pytest.raises(diht.InputError, match="high"):
        result.predict(pd.DataFrame({"town": ["Pau"], "dose": ["high"]}))


def test_rows_without_names_must_have_all_the_fits_columns(tmp_path):
    A, b = table(columns=5)
    result = fit(pd.DataFrame(A).add_prefix("x"), b, k=3)
    np.savetxt(tmp_path / "all.csv", A, delimiter=",")
    np.savetxt(tmp_path / "three.csv", A[:, 2:], delimiter=",")
    for whole, part in (A, A[:, 2:]), (tmp_path / "all.csv", tmp_path / "three.csv"):
        with pytest.warns(diht.RecoveryWarning, match="no column names"):
            np.testing.assert_allclose(result.predict(whole), A @ result.x + result.intercept)
        with pytest.raises(diht.InputError, match="has 3 columns, but the fit had 5"):
            result.predict(part)


@pytest.mark.parametrize(
    "form", [np.asarray, np.ndarray.tolist, pd.DataFrame, scipy.sparse.coo_array, aslinearoperator]
)
def test_a_fit_without_names_goes_by_position(form):
    A, b = table(columns=5)
    result = fit(A, b, k=3)
    np.testing.assert_allclose(result.predict(form(A)), A @ result.x + result.intercept)


def test_a_dict_is_refused_with_the_way_out(result):
    for rows in {"dose": 1, "town": "Pau"}, [{"dose": 1, "town": "Pau"}]:
        with pytest.raises(diht.InputError, match="Make a data frame"):
            result.predict(rows)


def test_names_that_the_fit_cannot_use_get_a_warning():
    A, b = table(columns=5)
    with pytest.warns(diht.RecoveryWarning, match="The fit has no column names"):
        fit(A, b, k=3).predict(pd.DataFrame(A).add_prefix("x"))


def test_each_loss_predicts_its_own_kind_of_value():
    A, b = table(columns=5)
    counts = fit(A, b.clip(min=0).round(), k=2, loss="poisson")
    np.testing.assert_allclose(counts.predict(A), np.exp(A @ counts.x + counts.intercept))
    labels = fit(A, np.where(b > 10, "yes", "no"), k=2, loss="logistic")
    np.testing.assert_allclose(labels.predict(A), expit(A @ labels.x + labels.intercept))
    assert labels.predict(A)[b > 10].mean() > 0.7


def test_several_targets_give_a_column_each(frame):
    targets = np.c_[frame["y"], 3 * frame["weight"] - frame["age"]]
    result = fit(frame.drop(columns="y"), targets, k=2)
    np.testing.assert_allclose(result.predict(frame[frame.columns[::-1]]), targets)
    np.testing.assert_allclose(result.columns[1].predict(frame[["weight", "age"]]), targets[:, 1])


def test_with_a_basis_it_applies_the_signal():
    A = pd.DataFrame(table(columns=8)[0]).add_prefix("t")
    result = fit(A, A.sum(axis=1), k=1, basis="dct")
    np.testing.assert_allclose(result.predict(A[A.columns[::-1]]), A.sum(axis=1))


def test_a_model_without_columns_predicts_its_intercept(frame):
    result = fit(frame.assign(y=7.0), target="y", k="auto")
    assert result.predict(frame[:2]) == pytest.approx([7, 7])


def test_a_released_result_predicts_and_warns_only_where_its_loss_is_unknown(recwarn):
    labels, A = diht.Result.load(RELEASED / "labels.json"), table(columns=50)[0]
    np.testing.assert_allclose(labels.predict(A), expit(A @ labels.x))
    assert not recwarn
    named = diht.Result.load(RELEASED / "table.npz")
    with pytest.warns(diht.RecoveryWarning, match="does not say which loss"):
        predicted = named.predict(pd.DataFrame({"gene19": [1.0], "gene1": [0.0]}))
    assert predicted == pytest.approx([named.values[1] + named.intercept])
    for name in ("basis", "complex", "tracking"):
        old = diht.Result.load(RELEASED / f"{name}.json")
        np.testing.assert_allclose(old.predict(np.eye(old.n)), old.signal + old.intercept)


def test_a_result_without_an_x_or_with_a_damaged_one_is_refused(frame, result):
    for change, message in (
        ({"status": diht.Status.TIMEOUT}, "no x to predict with"),
        ({"encoding": result.encoding | {"entries": [0, 9]}}, "damaged"),
        ({"encoding": result.encoding | {"entries": "ab"}}, "damaged"),
        ({"encoding": {"columns": 3}}, "damaged"),
    ):
        with pytest.raises(diht.InputError, match=message):
            dataclasses.replace(result, **change).predict(frame)
