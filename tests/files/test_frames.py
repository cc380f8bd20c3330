"""Data frames of every library, and the files that keep their types."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from diht.errors import InputError
from diht.files import load_data
from support.clinics import clinics
from support.reading import fit, read, terms, told

X = pd.DataFrame(np.random.default_rng(0).standard_normal((48, 4)), columns=list("pqrs"))
Y = 2 * X.q - 3 * X.s
LIBRARIES = {
    "pandas": lambda frame: frame,
    "nullable": lambda frame: frame.convert_dtypes(),
    "arrow-backed": lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
    "polars": pl.from_pandas,
    "pyarrow": lambda frame: pa.Table.from_pandas(frame, preserve_index=False),
}
each_library = pytest.mark.parametrize("convert", LIBRARIES.values(), ids=LIBRARIES)


@each_library
def test_a_frame_gives_the_fit_of_its_csv_file(tmp_path, convert):
    frame = clinics().assign(wet=lambda rows: rows.pulse > 0)
    frame.to_csv(tmp_path / "a.csv", index=False)
    options = {"target": "y", "by": "site", "k": 3}
    expected, said = fit(tmp_path / "a.csv", **options)
    result, again = fit(convert(frame), **options)
    assert (terms(result), again) == (terms(expected), said)
    np.testing.assert_allclose(result.x, expected.x)


@each_library
def test_blocks_and_new_rows_are_matched_by_column_name(convert):
    turned = convert(X[24:][list("srqp")])
    result, _ = fit([(convert(X[:24]), Y[:24].to_numpy()), (turned, Y[24:].to_numpy())])
    assert terms(result) == {"q": 2, "s": -3}
    np.testing.assert_allclose(result.predict(turned), Y[24:])


@pytest.mark.parametrize("labels", [[400, 500, 600, 700], [0, 1, 2, 3]])
@pytest.mark.parametrize("turned_first", [False, True])
def test_whole_numbers_are_names_too(labels, turned_first):
    frame = X.set_axis(labels, axis=1)
    turned = frame[24:][labels[::-1]]
    result, _ = fit([(frame[:24], Y[:24]), (turned, Y[24:])][:: -1 if turned_first else 1])
    assert terms(result) == {str(labels[1]): 2, str(labels[3]): -3}
    np.testing.assert_allclose(fit(frame, Y)[0].predict(turned), Y[24:])


def test_the_targets_of_blocks_are_matched_by_name():
    b = pd.DataFrame({"u": Y, "v": X.p + X.r})
    result, _ = fit([(X[:24], b[:24]), (X[24:], b[24:][["v", "u"]])])
    np.testing.assert_allclose(result.x.T, [[0, 2, 0, -3], [1, 0, 1, 0]], atol=1e-8)


@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow"])
def test_decimals_and_booleans_are_numbers_and_a_category_of_numbers_is_none(library):
    ward, wet = np.tile([1, 2, 3], 16), X.p > 0
    cents = [Decimal(f"{value:.2f}") for value in X.q]
    frame = pd.DataFrame({"cost": cents, "wet": wet, "ward": pd.Categorical(ward.astype(str))})
    b = 2 * np.array(cents, float) + 4 * wet + 5 * (ward == 2)
    result, _ = fit(LIBRARIES[library](frame), b.to_numpy(), k=3)
    assert terms(result) == {"cost": 2, "wet": 4, "ward=2": 5}
    assert terms(fit(frame.assign(ward=pd.Categorical(ward)), b, k=3)[0]) == terms(result)


def test_numbers_as_text_have_a_decimal_mark_as_in_a_file():
    assert terms(fit(X.map(lambda v: repr(v).replace(".", ",")), Y)[0]) == {"q": 2, "s": -3}
    with pytest.raises(InputError, match="decimals or thousands"):
        fit(X.assign(p=["1,137", "2,250"] * 24), Y)


def test_indices_that_disagree_do_not_pass_in_silence():
    with pytest.raises(InputError, match="different orders"):
        fit(X, Y[::-1])
    assert "paired by position" in fit(X[1:], Y[:-1])[1]
    assert "paired by position" not in fit(X[1:], Y[1:])[1]


def test_a_masked_value_is_never_fitted():
    hidden = np.ma.masked_equal(np.r_[-999, Y[1:]], -999)
    with pytest.raises(InputError, match=r"^b .*row 1"):
        fit(X.to_numpy(), hidden)
    with pytest.raises(InputError, match=r"^A .*row 1, column 5"):
        fit(np.ma.column_stack([X, hidden]), Y.to_numpy())


def test_a_frame_is_not_changed():
    frame = clinics().fillna({"age": -200})
    copy = frame.copy(deep=True)
    fit(frame, target="y", by="site", na_value=["-200"])
    pd.testing.assert_frame_equal(frame, copy)


@pytest.mark.parametrize("kind", ["parquet", "feather"])
def test_parquet_and_feather_give_what_csv_gives(tmp_path, kind):
    frame = clinics().assign(ward=pd.Categorical([7, 8, 9] * 40))
    expected, _ = read(tmp_path, frame, by="site", categorical=["ward"])
    getattr(frame, f"to_{kind}")(tmp_path / "bare")
    data, _ = told(load_data, tmp_path / "bare", target="y", by="site")
    assert data.names == expected.names
    np.testing.assert_allclose(data.A, expected.A)


@pytest.mark.parametrize("name", [None, "patient"])
def test_the_index_that_pandas_stores_is_no_column(tmp_path, name):
    frame = X.assign(y=Y).sample(frac=1, random_state=0).rename_axis(name)
    frame.to_parquet(tmp_path / "a.parquet")
    data, said = told(load_data, tmp_path / "a.parquet", target="y")
    assert (data.names, '"patient" was left out' in said) == (tuple("pqrs"), bool(name))


def test_new_rows_that_are_empty_are_not_skipped_in_silence(tmp_path):
    result, _ = fit(X, Y)
    (tmp_path / "new.csv").write_text("q,s\n1,2\n,\n3,4\n")
    assert "line 3 starts no row" in told(result.predict, tmp_path / "new.csv")[1]
    (tmp_path / "new.csv").write_text("q,q,s\n1,2,3\n")
    with pytest.raises(InputError, match='more than one column "q"'):
        result.predict(tmp_path / "new.csv")
