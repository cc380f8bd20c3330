"""Workbooks, Matrix Market and HDF5, as other programs write them."""

import zipfile

import h5py
import numpy as np
import openpyxl
import pytest
import xlsxwriter
from scipy import io, sparse

from diht.errors import InputError
from diht.files import limits, load_data, load_matrix

A = np.array([[1.5, -2], [0.25, 3], [4, 1.25]])
B = [0.5, -1, 2]


def write_formulas(path, values):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["p", "q", "y"])
        for row, cells in enumerate(A, 1):
            sheet.write_row(row, 0, cells)
            sheet.write_formula(row, 2, f"=A{row + 1}", value=values[row - 1])


def test_a_formula_counts_only_once_it_has_been_calculated(tmp_path):
    write_formulas(path := tmp_path / "a.xlsx", [1.5, 0, 4])
    assert load_data(path, target="y").b.tolist() == [1.5, 0, 4]
    write_formulas(path, [0, 0, 0])
    with pytest.raises(InputError, match=r'row 2 .*"y".*never been calculated'):
        load_data(path, target="y")
    assert load_data(path, target="p", ignore=["y"]).names == ("q",)
    openpyxl.load_workbook(path).save(path)  # which keeps no value at all
    with pytest.raises(InputError, match="never been calculated"):
        load_data(path, target="p")


def test_a_strict_workbook_is_read(tmp_path):
    write_formulas(tmp_path / "a.xlsx", B)
    with zipfile.ZipFile(tmp_path / "a.xlsx") as old, zipfile.ZipFile(tmp_path / "b", "w") as new:
        for name in old.namelist():
            content = old.read(name).decode()
            for part in "spreadsheetml", "officeDocument":
                usual = f"http://schemas.openxmlformats.org/{part}/2006/"
                content = content.replace(usual, f"http://purl.oclc.org/ooxml/{part}/")
            new.writestr(name, content)
    data = load_data(tmp_path / "b", target="y")
    assert (data.A.tolist(), data.b.tolist()) == (A.tolist(), B)


@pytest.mark.parametrize("cell", ["1.25D+01", "1.25d1", "+12.5", "12,5"])
def test_matrix_market_numbers_are_read_to_their_end(tmp_path, cell):
    (tmp_path / "A").write_text(f"%%MatrixMarket matrix array real general\n2 1\n{cell}\n3\n")
    assert load_matrix(tmp_path / "A").tolist() == [[12.5], [3]]


@pytest.mark.parametrize("cell", ["1,250", "1.5x", "1 2"])
def test_a_doubtful_matrix_market_number_is_refused_with_its_line(tmp_path, cell):
    (tmp_path / "A").write_text(f"%%MatrixMarket matrix array real general\n2 1\n3\n{cell}\n")
    with pytest.raises(InputError, match="line 4"):
        load_matrix(tmp_path / "A")


@pytest.mark.parametrize("form", [np.asarray, sparse.coo_array])
@pytest.mark.parametrize(
    ("symmetry", "mirror"),
    [
        ("general", np.abs),
        ("symmetric", np.array),
        ("skew-symmetric", np.negative),
        ("hermitian", np.conj),
    ],
)
def test_matrix_market_gives_what_scipy_wrote(tmp_path, form, symmetry, mirror):
    half = np.arange(9).reshape(3, 3) + 1j * np.arange(9).reshape(3, 3).T ** 2
    io.mmwrite(tmp_path / "A.mtx", form(whole := half + mirror(half.T)), symmetry=symmetry)
    np.testing.assert_array_equal(
        sparse.coo_array(load_matrix(tmp_path / "A.mtx")).toarray(), whole
    )


@pytest.mark.parametrize("block", [0, 512, 4096])
def test_hdf5_may_have_strings_links_and_a_user_block(tmp_path, block):
    with h5py.File(tmp_path / "bare", "w", userblock_size=block) as file:
        file["run/matrix"], file["b"], file["names"] = A, B, ["größe", "q"]
        file["A"] = h5py.SoftLink("/run/matrix")
    data = load_data(tmp_path / "bare")
    assert (data.A.tolist(), data.b.tolist(), data.names) == (A.tolist(), B, ("größe", "q"))


def test_only_the_hdf5_arrays_that_are_used_count_against_the_limit(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["A"], file["b"] = A, B
        file.create_dataset("video", (3, limits.ARRAY_BYTES), "f8", chunks=(1, 1024))
    assert load_data(tmp_path / "a.h5").A.tolist() == A.tolist()
    with pytest.raises(InputError, match="too large"):
        load_data(tmp_path / "a.h5", matrix="video")


def test_hdf5_never_reads_another_file(tmp_path):
    with h5py.File(tmp_path / "other.h5", "w") as other, h5py.File(tmp_path / "a.h5", "w") as file:
        other["A"], file["b"] = A, B
        file["A"] = h5py.ExternalLink(tmp_path / "other.h5", "A")
    with pytest.raises(InputError, match="other files"):
        load_data(tmp_path / "a.h5", matrix="A")
