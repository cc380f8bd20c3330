"""`--start` from each file that `--out` writes."""

import numpy as np
import pandas as pd
import pytest

import diht
from diht.launch.columns import Columns
from diht.result.entries import read_entries
from support.folds import fit, table

pytestmark = pytest.mark.filterwarnings("ignore::diht.RecoveryWarning")
NAMES = ("=a", "b,c", "d", "e", "f")


@pytest.fixture(scope="module")
def saved():
    A, b = table(columns=5)
    frame = pd.DataFrame(A, columns=NAMES)
    return frame, b, fit(frame, b, k=3), fit(frame, np.c_[b, A[:, 4]], k=3)


@pytest.mark.parametrize("suffix", [".json", ".npz", ".npy", ".mat", ".csv", ".txt"])
def test_every_format_starts_a_run_where_the_last_one_ended(saved, suffix, tmp_path):
    frame, b, result, two = saved
    result.save(path := tmp_path / f"x{suffix}")
    x, intercept = Columns(NAMES, None).start(path, 5, 1)
    np.testing.assert_array_equal(x, result.x)
    assert intercept == (0 if suffix == ".npy" else result.intercept)
    np.testing.assert_allclose(fit(frame, b, k=3, start=path).x, result.x)
    two.save(path)
    np.testing.assert_array_equal(Columns(NAMES, None).start(path, 5, 2)[0], two.x[:, 0])


@pytest.mark.parametrize("suffix", [".json", ".npz", ".csv"])
def test_a_start_with_names_goes_by_them(saved, suffix, tmp_path):
    result = saved[2]
    result.save(path := tmp_path / f"x{suffix}")
    np.testing.assert_array_equal(Columns(NAMES[::-1], None).start(path, 5, 1)[0], result.x[::-1])
    with pytest.raises(diht.InputError, match="b,c"):
        Columns(("=a", "d", "e"), None).start(path, 3, 1)


def test_a_csv_that_a_spreadsheet_saved_again_is_read_or_refused_but_not_misread(tmp_path):
    (path := tmp_path / "x.csv").write_text("index,name,value\n1,a,-0.5\n,,\n")
    assert read_entries(path, 3).values.tolist() == [[-0.5]]
    path.write_text("index,name,value\n1,a,(0.5)\n")
    with pytest.raises(diht.InputError, match="line 2"):
        read_entries(path, 3)
