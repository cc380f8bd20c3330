"""Random tables, written in random dialects, come back as they were."""

import csv
import io

import numpy as np
import pandas as pd
import pytest

from diht.errors import InputError
from diht.files import delimited, load_data, parsers, text
from support.reading import read, told

LEVELS = ["clay", "silt loam", "Löss", 'the "red" one', "a, b; c", "<5 | >9", "=1+1", "x\n# y"]
DATES = [
    "%Y-%m-%d",
    "%d.%m.%Y",
    "%m/%d/%y",
    "%d %b %Y",
    "%B %d, %Y",
    "%Y-%m-%dT%H:%M:%SZ",
    "%Y%m%d",
]


@pytest.fixture(params=["csv", "numpy", "arrow"])
def parser(request, monkeypatch):
    """Makes a short file take the way of a long one. Gives the rows that the library has read."""
    parsed = []
    if request.param != "csv":
        monkeypatch.setattr(delimited, "HEAD_LETTERS", 100)
        monkeypatch.setattr(text, "PIECE_LETTERS", 700)
        monkeypatch.setattr(parsers, "ARROW_ROWS", 8)
        monkeypatch.setattr(parsers, "ARROW_LETTERS", 0 if request.param == "arrow" else 1 << 30)
        library = getattr(parsers, name := f"by_{request.param}")

        def counting(*arguments):
            parsed.append((found := library(*arguments)) and found.rows)
            return found

        monkeypatch.setattr(parsers, name, counting)
    return None if request.param == "csv" else parsed


def draw(rng, path):
    """Write a table, and return the names, A and b that it stands for."""

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    rows, separator = rng.integers(40, 120), pick(",", ";", "\t", "|")
    mark, gap = pick(".", ","), pick("", "NA", "n/a", "?", "NULL", "#N/A")
    spelling, case = pick("{!r}", "{:.17e}", "{:+.17g}"), pick(str, str.upper, str.lower)

    def spelled(values):
        return [gap if v != v else spelling.format(v).replace(".", mark) for v in values.tolist()]

    b = rng.standard_normal(rows)
    columns = [("y", spelled(b), {})]
    for j in range(rng.integers(1, 6)):
        values = rng.standard_normal(rows) * 10.0 ** rng.integers(-6, 7)
        values[rng.random(rows) < pick(0, 0, 0.1, 0.5)] = np.nan
        filled = np.where(np.isnan(values), np.nanmean(values), values)
        columns.append((name := f"größe {j}", spelled(values), {name: filled}))
    for j in range(rng.integers(3)):
        levels = sorted(rng.choice(LEVELS, rng.integers(2, 4), replace=False), key=str.casefold)
        codes = rng.permutation(np.arange(rows) % (len(levels) + 1) - 1)
        cells = [gap if code < 0 else pick(str, case)(levels[code]) for code in codes]
        made = {
            f"kind {j}={level}": np.where(codes < 0, np.mean(codes[codes >= 0] == i), codes == i)
            for i, level in enumerate(levels)
        }
        columns.append((f"kind {j}", cells, made))
    if pick(True, False):
        days = pd.date_range("2019-12-20", periods=rows, freq="5D").strftime(pick(*DATES))
        columns.append(("seen", list(days), {}))
    columns = [columns[j] for j in rng.permutation(len(columns))]

    end, file = pick("\n", "\r\n"), io.StringIO(newline="")
    quoting = pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL)
    writer = csv.writer(file, delimiter=separator, lineterminator=end, quoting=quoting)
    file.write(pick("", "", f"Survey of 2020{end}{end}", f"# made by hand{end}"))
    margin = pick([], [], [""])
    writer.writerow([case(name) for name, _, _ in columns] + margin)
    for row in zip(*(cells for _, cells, _ in columns), strict=True):
        writer.writerow([*row, *margin])
        if rng.random() < 0.01:
            file.write(pick("", separator * (len(row) + len(margin) - 1), "# checked") + end)
    file.write(pick("", end, f"Source: our own survey{end}" * (len(columns) > 2)))
    path.write_bytes(file.getvalue().encode(pick("utf-8", "utf-8-sig", "utf-16", "cp1252")))
    made = {name: values for _, _, own in columns for name, values in own.items()}
    return list(made), np.column_stack(list(made.values())), b


def test_a_random_table_in_a_random_dialect_comes_back(tmp_path, parser):
    for seed in range(60):
        names, A, b = draw(np.random.default_rng(seed), tmp_path / "table")
        data, _ = told(load_data, tmp_path / "table", target="y")
        assert list(map(str.casefold, data.names)) == list(map(str.casefold, names)), seed
        np.testing.assert_allclose(data.A, A, rtol=1e-11, err_msg=f"seed {seed}")
        np.testing.assert_array_equal(data.b, b, err_msg=f"seed {seed}")
    assert parser is None or sum(filter(None, parser)) > 500


def long_table(*last, quote=""):
    rows = [(f"{i * 7 % 11}.5", f"{i * 5 % 13}", f"{i * 3 % 17}.25") for i in range(200)]
    lines = [",".join(quote + cell + quote for cell in row) for row in [("p", "q", "y"), *rows]]
    return "\n".join([*lines, *last])


@pytest.mark.parametrize(
    ("last", "message"),
    [
        (['1,2,"3'], "line 202 .*quotation mark"),
        (['1,"1"2,3'], "line 202 .*quotation mark"),
        (["1,2"], "line 202 has 2 cells"),
        (["1,2,3,4"], "line 202 has 4 cells"),
        (["1,2x,3"], 'line 202 .*"2x" is not a number'),
        (["1,0x10,3"], '"0x10" is not a number'),
        (["1,1_0,3"], '"1_0" is not a number'),
        (["1,inf,3"], "line 202 .*infinite"),
        (["The second ward", "1,2,3"], "line 202 has 1 cells"),
    ],
)
@pytest.mark.parametrize("quote", ["", '"'])
def test_a_fault_far_down_is_found_by_every_parser(tmp_path, parser, quote, last, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, long_table(*last, quote=quote))


@pytest.mark.parametrize(
    "note", ["Source: WHO, 2020", "* not yet checked,,", "All rights are kept"]
)
def test_notes_below_a_table_are_left_out_aloud(tmp_path, parser, note):
    data, said = read(tmp_path, long_table(note, "", "Made in May 2021\n"))
    assert data.A.shape == (200, 2)
    assert "line 202" in said
    assert "as a note below the table, with 1 more row" in said


def test_a_column_that_turns_to_text_far_down_is_a_category_throughout(tmp_path, parser):
    cells = ["1", "2"] * 50 + ["low", "high"] * 50
    data, _ = read(tmp_path, pd.DataFrame({"y": np.sin(range(200)), "grade": cells}))
    assert data.names == ("grade=1", "grade=2", "grade=high", "grade=low")
    assert data.A.argmax(axis=1).tolist() == [0, 1] * 50 + [3, 2] * 50


def test_a_row_of_units_is_left_out_aloud(tmp_path):
    data, said = read(tmp_path, long_table().replace("\n", "\nkg,m/s2,°C\n", 1))
    assert (data.A.shape, data.names) == ((200, 2), ("p", "q"))
    assert 'line 2 ("kg, m/s2, °C") was left out as a row of units' in said
    assert len(read(tmp_path, long_table().replace("\n", "\n-,$,-\n", 1))[0].b) == 200
    with pytest.raises(InputError, match=r'"<0\.05" is not a number'):
        read(tmp_path, long_table().replace("\n", "\n<0.05,<0.05,<0.05\n", 1))


def test_years_may_be_names_beside_columns_of_text(tmp_path):
    rows = [f"Land {i},{i % 3}.5,{i % 4},{i % 5}.25,{i}.5" for i in range(40)]
    data, _ = read(tmp_path, "\n".join(["Country,1990,1991,1992,1993", *rows]), target="1993")
    assert (data.names, data.b[:2].tolist()) == (("1990", "1991", "1992"), [0.5, 1.5])


def test_a_backslash_may_escape_a_quotation_mark(tmp_path):
    data, _ = read(tmp_path, "y,who\n" + '1.5,"Al \\"Ace\\" Roe"\n2.5,Bo\n' * 3)
    assert data.names == ('who=Al "Ace" Roe', "who=Bo")


@pytest.mark.parametrize("tags", [("x;y;z;w", "u;v;k;l"), ("x|y|z|w", "u|v|k|l|m|n")])
def test_tags_in_one_column_are_no_separator(tmp_path, tags):
    frame = pd.DataFrame({"p": np.arange(30) % 7, "tags": tags * 15, "y": np.arange(30) % 4})
    assert read(tmp_path, frame)[0].names == ("p", f"tags={tags[1]}", f"tags={tags[0]}")


def test_text_has_no_say_in_the_decimal_mark(tmp_path):
    frame = pd.DataFrame({"dose": ["6.096", "3.158"] * 15, "side": ["1,2", *["left"] * 29], "y": 1})
    assert read(tmp_path, frame)[0].A[:2, 0].tolist() == [6.096, 3.158]


def test_one_cell_that_regroups_many_gets_a_warning(tmp_path):
    frame = pd.DataFrame({"dose": ["6.096", "3.158"] * 15 + ["2,5"], "y": 1})
    assert '"2,5" was taken to show the decimal mark' in read(tmp_path, frame)[1]


def test_a_first_row_that_may_be_data_is_not_dropped_in_silence(tmp_path):
    rows = [f"{'uv'[i % 2]},{i * 7 % 11},{i * 3 % 7},{i * i % 7},{i % 13}" for i in range(30)]
    said = read(tmp_path, "\n".join(["u,,,,5", *rows]), target="5")[1]
    assert 'line 1 ("u, 5") was left out as a title' in said
