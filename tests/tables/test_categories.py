"""What becomes of text, empty cells and dates."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from diht.errors import InputError
from support.reading import fit, read, terms

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(RNG.standard_normal((60, 3)), columns=list("pqy"))
GAPPY = "y,p,soil\n1,2,clay\n2,,clay\n3,7,\n,90,peat\n5,3,sand\n6,4,clay\n"


def with_column(cells):
    return FRAME.assign(c=(list(cells) * 60)[:60])


def test_rows_without_a_target_go_first_and_then_gaps_get_means_and_shares(tmp_path):
    data, said = read(tmp_path, GAPPY)
    assert data.names == ("p", "soil=clay", "soil=sand")
    assert data.A.tolist() == [[2, 1, 0], [4, 1, 0], [7, 0.75, 0.25], [3, 0, 1], [4, 1, 0]]
    assert [line[:24] for line in said.split("\n")] == [
        "Dropped 1 row without a ",
        "Filled 2 empty cells wit",
        "Expanded 1 category into",
    ]


def test_rows_with_gaps_can_be_dropped_or_refused(tmp_path):
    data, said = read(tmp_path, GAPPY, na="drop")
    assert (data.b.tolist(), "Dropped 2 rows with 2 empty cells" in said) == ([1, 5, 6], True)
    with pytest.raises(InputError, match=r'(?s)line 3, column "p".*line 4, column "soil"'):
        read(tmp_path, GAPPY.replace(",90,peat", "4,90,sand"), na="refuse")


def test_a_weight_counts_in_the_fill_as_so_many_rows(tmp_path):
    assert read(tmp_path, "y,p,w\n1,2,3\n2,6,1\n3,,1\n", weights="w")[0].A[2, 0] == 3


def test_a_level_keeps_its_commonest_spelling(tmp_path):
    data, said = read(tmp_path, with_column(["Clay", "clay", " clay ", "SAND", "SAND", "sand"]))
    assert data.names[2:] == ("c=clay", "c=SAND")
    assert 'read "Clay" as "clay", "sand" as "SAND"' in said


@pytest.mark.parametrize("slip", ["North.", "Nort", "Nörth"])
def test_a_near_miss_is_kept_apart_aloud(tmp_path, slip):
    frame = with_column([slip, *["North"] * 29, *["South"] * 30])
    assert f'"{slip}" beside "North"' in read(tmp_path, frame)[1]
    assert f'"{slip}" beside "North"' in read(tmp_path, frame, by="c")[1]


@pytest.mark.parametrize(
    "levels",
    [
        ["1. Single", "2. Married"],
        ["Decile 1", "Decile 2"],
        ["jan", "may"],
        ["None", "Some"],
        ["-", "+"],
        ["0", "1", "2"] * 9 + ["3+"],
        ["18-24", "25-34"],
        ["36 months", "60 months"],
    ],
)
def test_these_are_levels(tmp_path, levels):
    assert {*read(tmp_path, with_column(levels))[0].names[2:]} == {f"c={one}" for one in levels}


def test_a_category_may_be_mostly_empty(tmp_path):
    frame = with_column(["fixed", "normal"] * 5 + [""] * 50)
    assert read(tmp_path, frame)[0].names[2:] == ("c=fixed", "c=normal")


def test_numbers_are_codes_if_the_user_says_so(tmp_path):
    frame = with_column(["10", "2", "2.0", "1", "1,000"])
    names = read(tmp_path, frame, categorical=["c"])[0].names
    assert names[2:] == ("c=1", "c=1,000", "c=2", "c=10")


@pytest.mark.parametrize(
    ("cells", "reason"),
    [
        (["2021-03-05", "2021-04-06 12:30"], "dates"),
        (["5 March 2021", "Mar-21", "3/5/21"], "dates"),
        (["18.45.00", "07.50.00"], "dates"),
        ([f"Guest {i}" for i in range(60)], "free text"),
        (["the probe was wet", *[""] * 29], "free text"),
        ([""], "empty"),
        (["kg"], "text with only one value"),
    ],
)
def test_these_are_left_out_aloud(tmp_path, cells, reason):
    data, said = read(tmp_path, with_column(cells))
    assert (data.names, f'"c" was left out as {reason}' in said) == (("p", "q"), True)


@pytest.mark.parametrize("stray", ["<0.5", "n.d.", "1O", "3-Mar", "12%"])
@pytest.mark.parametrize("numbers", [[1, 2, 3], FRAME.p])
def test_numbers_with_a_stray_cell_are_no_category(tmp_path, numbers, stray):
    frame = with_column(numbers).astype({"c": object})
    frame.loc[[7, 30], "c"] = stray
    with pytest.raises(InputError, match=f'line 9 .*column "c": "{stray}" is not a number'):
        read(tmp_path, frame)
    assert "Filled 2 empty cells" in read(tmp_path, frame, na_value=[stray])[1]


def test_all_that_is_wrong_is_said_at_once(tmp_path):
    frame = FRAME.astype(object)
    frame.loc[3, "p"], frame.loc[9, "y"] = "oops", "1..5"
    with pytest.raises(InputError, match=r'(?s)^2 things.*"oops".*"1\.\.5"'):
        read(tmp_path, frame)
    with pytest.raises(InputError, match=r'(?s)^2 things.*"site".*"remark"'):
        read(tmp_path, FRAME, by="site", ignore=["remark"])


def test_thousands_of_levels_stay_sparse(tmp_path):
    shop = np.arange(9000) % 3000
    frame = pd.DataFrame({"shop": [f"s{i}" for i in shop], "p": RNG.standard_normal(9000)})
    frame["y"] = 2 * frame.p + 50 * (shop == 77)
    A = read(tmp_path, frame)[0].A
    assert (sparse.issparse(A), A.shape, A.nnz) == (True, (9000, 3001), 18_000)
    assert terms(fit(frame, target="y", agents=3)[0]) == {"shop=s77": 50, "p": 2}


def test_labels_sort_without_regard_to_case():
    sick = FRAME.p + FRAME.y > 0
    clean, _ = fit(FRAME.assign(y=np.where(sick, "yes", "no")), target="y", loss="logistic")
    words = np.where(sick, ["Yes", "Yes", "YES"] * 20, "no")
    mixed, _ = fit(FRAME.assign(y=words), target="y", loss="logistic")
    assert (mixed.labels, terms(mixed)) == (["no", "Yes"], terms(clean))
    assert terms(mixed)["p"] > 0


def test_none_is_a_class_and_na_is_a_gap():
    options = {"target": "y", "loss": "logistic"}
    assert "Dropped 20 rows" in fit(FRAME.assign(y=["NA", "Mild", "Severe"] * 20), **options)[1]
    with pytest.raises(InputError, match="None"):
        fit(FRAME.assign(y=["None", "Mild", "Severe"] * 20), **options)


@pytest.mark.parametrize("form", ["{} g/L", "{}.5kg", "{}%", "${}.50"])
def test_numbers_with_a_unit_are_no_category(tmp_path, form):
    with pytest.raises(InputError, match=r"line 2 .*is not a number.*plain numbers"):
        read(tmp_path, with_column(map(form.format, range(30, 55))))


def test_a_levels_name_stays_text_in_the_terminal_in_a_csv_file_and_in_a_report(tmp_path):
    levels = ["[bold]<b>x</b>", "\x1b[31mred", "plain", "other"]
    frame = with_column(levels).rename(columns={"c": "@c"})
    frame.assign(y=[9, -9, 0, 0] * 15).to_csv(tmp_path / "t.csv", index=False)
    line = "-m diht run t.csv --target y -k 2 --runtime sim --out x.csv --report r.html"
    run = subprocess.run([sys.executable, *line.split()], cwd=tmp_path, capture_output=True)
    assert b"@c=[bold]<b>x</b>" in run.stdout
    assert b"\x1b" not in run.stdout + run.stderr
    assert "'@c=[bold]<b>x</b>" in (tmp_path / "x.csv").read_text()
    report = (tmp_path / "r.html").read_text("utf-8")
    assert ("b>x<" in report, "[bold]" in report) == (False, True)
