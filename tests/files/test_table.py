import numpy as np
import pandas as pd
import pytest

from diht.errors import InputError, RecoveryWarning
from diht.files import load_data, load_matrix, load_vector, read_rows, read_text

pytestmark = pytest.mark.filterwarnings("error")

A, B = [[1.5, -2], [1250.25, 4], [0.5, 7]], [3.5, 1, -8.25]
CLEAN = "y,p,q\n3.5,1.5,-2\n1,1250.25,4\n-8.25,0.5,7\n"


@pytest.fixture
def file(tmp_path):
    def write(text, encoding="utf-8", name="data.csv"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", " , "),
        CLEAN.replace(",", "   "),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace("-", "−"),
        CLEAN.replace("1250.25", '"1,250.25"'),
        CLEAN.replace("1250.25", "1.25025D3"),
        CLEAN.replace(",", ";").replace(".", ",").replace("1250", "1.250"),
        CLEAN.replace(",", "\t").replace(".", ",").replace("1250", "1\u00a0250"),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Trial 4,,\nRows:,3\n,,\n" + CLEAN,
        "Trial four, north, final\n" + CLEAN,
        "# made today\n# " + CLEAN + "# the end\n",
        'y,p,q\n"a",3.5,1.5,-2\n"b",1,1250.25,4\n"c",-8.25,0.5,7',
        ",Unnamed: 0,y,p,q\n0,4,3.5,1.5,-2\n1,9,1,1250.25,4\n2,2,-8.25,0.5,7",
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(file, text):
    data = load_data(file(text), target="Y")
    assert (data.A.tolist(), data.b.tolist(), data.names) == (A, B, ("p", "q"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32"])
def test_unicode_is_recognised_with_or_without_a_mark(file, encoding):
    assert read_text(file("k = 'é'\r\n", encoding)) == "k = 'é'\n"


def test_a_legacy_code_page_is_read_with_a_warning(file):
    with pytest.warns(RecoveryWarning, match="Windows-1252"):
        assert load_data(file(CLEAN.replace("p", "€µ"), "cp1252"), target="y").names[0] == "€µ"


def test_without_a_header_the_target_is_a_number(file):
    data = load_data(file(CLEAN.partition("\n")[2]), target="1")
    assert (data.A.tolist(), data.b.tolist(), data.names) == (A, B, None)


def test_wavelengths_can_be_names(file):
    assert load_data(file(CLEAN.replace("p,q", "900,902")), target="y").names == ("900", "902")


def test_the_numbered_header_of_pandas_is_not_data(file):
    frame = pd.DataFrame(np.arange(12).reshape(4, 3) / 8)
    np.testing.assert_array_equal(load_matrix(file(frame.to_csv())), frame)
    np.testing.assert_array_equal(load_vector(file(frame[0].to_csv())), frame[0])
    with pytest.warns(RecoveryWarning, match="header that pandas writes"):
        np.testing.assert_array_equal(load_matrix(file(frame.to_csv(index=False))), frame)


@pytest.mark.parametrize(
    ("title", "cells"),
    [
        ("t", "12345"),
        ("t", "01234"),
        ("t", [f"{row:.18e}" for row in range(5)]),
        ("ID", "72941"),
        ("patient_id", ["7.0", "2.0", "9.0"]),
        ("who", "abcde"),
    ],
)
def test_a_column_that_numbers_or_names_the_rows_is_left_out_aloud(file, title, cells):
    text = f"{title},y,p\n" + "".join(f"{cell},0.5,2.5\n" for cell in cells)
    with pytest.warns(RecoveryWarning, match=f'"{title}".*left out'):
        assert load_data(file(text), target="y").names == ("p",)
    assert load_data(file(text), target="y", ignore=[title]).names == ("p",)


def test_a_counting_column_that_may_be_data_is_kept_aloud(file):
    with pytest.warns(RecoveryWarning, match="rises by one"):
        assert load_data(file("y,year\n1,2001\n5,2002\n2,2003"), target="y").names == ("year",)


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("t,p,y", "013467"),
        ("t,p,y", "719305"),
        ("p,t,y", "310542"),
        ("p,t,y", "0123401234"),
        ("index,p,y", "012012"),
    ],
    ids=["filtered", "sampled", "shuffled", "joined", "joined and named"],
)
def test_disguised_row_numbers_are_kept_aloud(file, header, cells):
    line = header.replace("index", "t").replace("p", "2.5").replace("y", "1")
    text = "\n".join([header, *(line.replace("t", cell) for cell in cells)])
    with pytest.warns(RecoveryWarning, match='"(t|index)".*--ignore'):
        assert len(load_data(file(text), target="y").names) == 2


def test_a_table_of_whole_numbers_brings_no_warning(file):
    assert load_matrix(file("7,0,1\n2,1,1\n9,0,4\n4,1,2\n1,0,3\n6,1,1")).shape == (6, 3)


def test_row_numbers_in_the_file_of_b_are_no_second_signal(file):
    with pytest.warns(RecoveryWarning, match="left out"):
        assert load_vector(file("".join(f"{row}.0,0.5\n" for row in range(5)))).shape == (5,)
    with pytest.warns(RecoveryWarning, match="remove it"):
        load_vector(file("".join(f"{2 * row},0.5\n" for row in range(5))))


def test_several_targets_give_columns_unless_one_has_that_name(file):
    path = file('p,q,"p,q",r\n1,2,3,4\n5,6,7,8\n')
    assert load_data(path, target="q, p").b.tolist() == [[2, 1], [6, 5]]
    assert load_data(path, target="p,q").b.tolist() == [3, 7]


def test_sites_and_labels_may_be_text(file):
    path = file("site,y,p\nNA,ill,TRUE\nEU,well,FALSE\nNA,ill,TRUE\n")
    data = load_data(path, target="y", by="Site", labels=True)
    assert (data.groups.tolist(), data.b.tolist()) == (["NA", "EU", "NA"], ["ill", "well", "ill"])
    assert data.A.tolist() == [[1], [0], [1]]
    with pytest.raises(InputError, match="--loss logistic"):
        load_data(path, target="y", by="site")


def test_cells_may_be_complex(file):
    assert load_vector(file("1+2i\n(0.5-1e-1j)\n3\n")).tolist() == [1 + 2j, 0.5 - 0.1j, 3]


@pytest.mark.parametrize(
    "text", ["3.5\n1\n-8.25", "3.5,1,-8.25", "y\n3,5\n1\n-8,25", ",y\n0,3.5\n1,1\n2,-8.25"]
)
def test_b_comes_from_a_second_file_as_a_row_or_a_column(file, text):
    data = load_data(file("1.5,-2\n1250.25,4\n0.5,7"), file(text, name="b.csv"))
    assert (data.A.tolist(), data.b.tolist()) == (A, B)


@pytest.mark.parametrize(
    ("text", "target", "message"),
    [
        (CLEAN.replace("1250.25", ""), "y", 'line 3, column "p".*missing'),
        (CLEAN.replace("3.5", "NA"), "y", r'line 2 .*column "y".*missing'),
        (CLEAN.replace("3.5", "#N/A"), "y", r'line 2 .*column "y".*missing'),
        (CLEAN.replace("3.5", "3.5x"), "y", r'line 2 .*"3.5x" is not a number'),
        (CLEAN.replace("0.5", "1e999"), "y", "infinite"),
        (CLEAN.replace("0.5", "1_0"), "y", "not a number"),
        (CLEAN.replace("0.5", '"0,5"'), "y", "decimal mark"),
        (CLEAN.replace("0.5", '"0.5'), "y", "line 4.*quotation mark"),
        (CLEAN[:-3], "y", "line 4 has 2 cells"),
        (CLEAN.replace(",q", ""), "y", "2 names in its header"),
        (CLEAN.replace("q", "y"), "y", "2 columns that --target y could mean"),
        (CLEAN, "yy", 'Did you mean "y"'),
        (CLEAN, None, "--target"),
        ("1.5,2x,3\n4,5,6\n7,8,2", "1", '"2x" is not a number'),
        ("1,2\n4,5", "y", "no header"),
        ('y,p\n1,"1,234"\n2,"5,678"', "y", "decimals or thousands"),
        (",y,p\na,1,2\nb,4,3\nTotal,5,5", "y", "sum up"),
        ("y,p\n", "y", "no rows"),
        ("y\n1\n2\n", "y", "no columns left"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_cause(file, text, target, message):
    with pytest.raises(InputError, match=message):
        load_data(file(text), target=target, na="refuse")


def test_a_vector_that_may_have_decimal_commas_is_refused(file):
    with pytest.raises(InputError, match="decimal comma, or two numbers"):
        load_vector(file("85,3\n88,45\n83,4\n"))
    with pytest.raises(InputError, match="decimals or thousands"):
        load_vector(file("1,234\n950\n2,100\n"))


def test_a_workbook_gives_the_sheet_with_the_target_or_asks(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        for name, columns in [("Old", ["y", "p"]), ("New", ["y", "z"])]:
            pd.DataFrame([[1, 2], [5, 3]], columns=columns).to_excel(book, sheet_name=name)
    assert load_data(path, target="z").names == ("y",)
    assert load_data(path, target="y", matrix="old").names == ("p",)
    with pytest.raises(InputError, match=r'"Old", "New"\. Name one with --matrix'):
        load_data(path, target="y")


def test_rows_come_with_their_line_numbers(file):
    rows = read_rows(file("# a remark\nA title;;\nround; from;\n\n 1 ; 2;\n"))
    assert rows == [(3, ["round", "from"]), (5, ["1", "2"])]


@pytest.mark.parametrize("first", ["about 85.3", "(85)", '""'])
def test_a_slip_in_the_first_value_does_not_pass_for_a_header(file, first):
    with pytest.raises(InputError, match="line 1"):
        load_vector(file(f"{first}\n88.45\n83.4\n"))


def test_names_may_be_numbers_with_units(file):
    assert load_matrix(file("900.5 nm,902.5 nm\n1.5,2\n4,3")).tolist() == [[1.5, 2], [4, 3]]


def test_points_that_may_mark_thousands_get_a_warning(file):
    with pytest.warns(RecoveryWarning, match='"7.700", whose point was read as a decimal mark'):
        load_data(file("p;q;y\n7.700;5;15.900\n950;19;8.084\n"), target="y")
    assert load_data(file("p;q;y\n7.700;5;15.900\n0.950;19;8.084\n"), target="y").b[0] == 15.9


def test_a_row_of_totals_is_refused_without_any_label(file):
    values = np.random.default_rng(0).standard_normal((8, 3)).round(3)
    text = pd.DataFrame([*values, values.sum(axis=0)], columns=list("pqy")).to_csv(index=False)
    with pytest.raises(InputError, match="line 10: each number is the total"):
        load_data(file(text), target="y")


def test_messages_point_to_the_last_column(file):
    frame = pd.DataFrame(np.eye(4, 20) / 2).add_prefix("c").assign(site=["n", "s"] * 2, last=0.5)
    with pytest.raises(InputError, match='14 more, "site", "last"'):
        load_data(file(frame.to_csv(index=False)), target="y")


def test_a_long_table_of_centred_columns_has_no_row_of_totals(file):
    values = np.random.default_rng(0).standard_normal((60_000, 2))
    text = pd.DataFrame(values - values.mean(axis=0), columns=["p", "y"]).to_csv(index=False)
    assert load_data(file(text), target="y").b.size == 60_000


def test_a_matrix_has_no_cell_filled_in(file):
    with pytest.raises(InputError, match=r"line 2, column 1: the value is missing\. Fill it in\.$"):
        load_matrix(file("1.5,2\n,3\n4,5\n"))
