import bz2
import gzip
import pickle
import subprocess
import sys

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse
from sklearn.datasets import dump_svmlight_file

from diht.errors import InputError
from diht.files import check_finite, limits, load_data, load_matrix, load_vector, save_shard

A = np.array([[1.5, 0, -2, 0], [0, 3, 0, 0.25], [4, 0, 0, 1]])
B = np.array([0.5, -1, 2])


def dense(matrix):
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def save_v73(path, A, b):
    """As MATLAB does: axes reversed, complex numbers as pairs, sparse matrices as groups."""

    def stored(values):
        if np.iscomplexobj(values):
            return np.rec.fromarrays([values.real, values.imag], names="real,imag")
        return values

    with h5py.File(path, "w", userblock_size=512) as file:
        file["b"] = stored(b[None, :])
        if sparse.issparse(A):
            A = A.tocsc()
            file["A/data"], file["A/ir"], file["A/jc"] = stored(A.data), A.indices, A.indptr
            file["A"].attrs["MATLAB_sparse"] = A.shape[0]
        else:
            file["A"] = stored(A.T)
        file["A"].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


CONTAINERS = {
    "shard.npz": lambda path, A, b: save_shard(path, A, b, None),
    "v5.mat": lambda path, A, b: io.savemat(path, {"Phi": A, "Y": b}),
    "v7.mat": lambda path, A, b: io.savemat(path, {"P": {"A": A, "b": b}}, do_compression=True),
    "v73.mat": save_v73,
}
WRITERS = CONTAINERS | {
    "A.npy": lambda path, A, b: np.save(path, A),
    "packed.npz": lambda path, A, b: np.savez_compressed(path, A=A, b=b),
    "A.mtx": lambda path, A, b: io.mmwrite(path, sparse.coo_array(A)),
    "A.svm": lambda path, A, b: dump_svmlight_file(A, b, str(path)),
    "A.csv.gz": lambda path, A, b: np.savetxt(path, A, delimiter=","),
    "A.xlsx": lambda path, A, b: pd.DataFrame(A).to_excel(path),
}


@pytest.mark.parametrize("name", CONTAINERS)
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("factor", [1, 1 - 2j])
def test_containers_hold_dense_sparse_and_complex_data(tmp_path, name, form, factor):
    CONTAINERS[name](tmp_path / name, form(A * factor), B * factor)
    data = load_data(tmp_path / name)
    assert sparse.issparse(data.A) == (form is sparse.csr_array)
    np.testing.assert_array_equal(dense(data.A), A * factor)
    np.testing.assert_array_equal(data.b, B * factor)


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress])
def test_every_format_gives_its_matrix_packed_or_not_and_without_a_suffix(tmp_path, name, pack):
    WRITERS[name](tmp_path / name, A, B)
    content = (tmp_path / name).read_bytes()
    (tmp_path / "bare").write_bytes(pack(gzip.decompress(content) if ".gz" in name else content))
    np.testing.assert_array_equal(dense(load_matrix(tmp_path / "bare")), A)


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "bsr", "dia"])
def test_scipy_sparse_files_stay_sparse(tmp_path, layout):
    sparse.save_npz(tmp_path / "A.npz", sparse.csr_array(A).asformat(layout))
    np.save(tmp_path / "b.npy", B[None, :])
    data = load_data(tmp_path / "A.npz", tmp_path / "b.npy")
    assert (data.A.toarray().tolist(), data.b.tolist()) == (A.tolist(), B.tolist())


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("shape", [(1, 4), (1, 1), (3, 1), (3, 3)])
@pytest.mark.parametrize("b", [B, np.outer(B, [1, 2, 3]), np.array(["ill", "well", "ill"])])
def test_a_shard_comes_back_whole(tmp_path, form, shape, b):
    block, b = A[: shape[0], : shape[1]].astype(np.float32), b[: shape[0]]
    names = ("=é", "b", "c d", "<e>")[: shape[1]]
    save_shard(tmp_path / "agent-1.npz", form(block), b, names)
    data = load_data(tmp_path / "agent-1.npz", labels=True)
    np.testing.assert_array_equal(dense(data.A), block, strict=True)
    np.testing.assert_array_equal(data.b, b, strict=True)
    assert data.names == names


@pytest.mark.parametrize(
    ("given", "loaded"), [("i2", "f8"), ("?", "f8"), (">f8", "f8"), ("f4", "f4"), ("c8", "c8")]
)
def test_numbers_become_floats_and_single_precision_stays(tmp_path, given, loaded):
    np.save(tmp_path / "A.npy", A.astype(given))
    assert load_matrix(tmp_path / "A.npy").dtype == loaded


def test_a_large_npy_is_mapped_and_may_exceed_the_memory_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAP_FROM_BYTES", 10)
    monkeypatch.setattr(limits, "ARRAY_BYTES", 10)
    np.save(tmp_path / "A.npy", A)
    assert isinstance(load_matrix(tmp_path / "A.npy"), np.memmap)


@pytest.mark.parametrize(
    ("arrays", "options"),
    [
        ({"a": A, "B": B, "x": np.ones(4), "noise": -B}, {}),
        ({"A": A, "b": B, "y": -B, "B": -B}, {}),
        ({"sensing": A, "measured": B, "signal": np.ones(4), "k": 3}, {}),
        ({"A": A, "b": B, "X": -A, "y": -B}, {"matrix": "A"}),
        ({"p": A, "q": -A, "r": B, "s": -B}, {"matrix": "P", "target": "r"}),
        ({"A": A, "r": B, "site": [7, 7, 9]}, {"by": "site"}),
        ({"A": np.c_[B, A], "b": B, "names": list("pqrst")}, {"ignore": ["p"]}),
        ({"A": A, "b": B, "notes": np.array([{}])}, {}),
    ],
)
def test_variables_are_found_by_name_or_by_shape(tmp_path, arrays, options):
    np.savez(tmp_path / "data.npz", **arrays)
    data = load_data(tmp_path / "data.npz", **options)
    assert (data.A.tolist(), data.b.tolist()) == (A.tolist(), B.tolist())


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"p": A, "r": B, "s": -B}, "Name b with --target"),
        ({"A": A, "b": B, "X": -A, "y": -B}, "--matrix"),
        ({"A": A}, "no matrix A with a b"),
        ({"A": A, "b": B[:2], "noise": B}, "b has 2 rows, but A has 3"),
        ({"A": A.T, "b": B}, "transposed"),
        ({"A": A, "b": [1, np.inf, 2]}, "infinite value at row 2"),
        ({"A": np.where(A == 3, np.nan, A), "b": B, "names": list("pqrs")}, 'column 2 ."q"'),
        ({"A": A, "b": B, "names": ["p"]}, "1 entries, but A has 4"),
        ({"A": A, "b": list("pqr")}, "holds text"),
        ({"A": A.astype(object), "b": B}, "never unpickled"),
        ({"A": A, "b": B, "diht_format": 2}, "format 2"),
        (
            {
                "format": "csr",
                "shape": (1, 2),
                "data": [1],
                "indices": [7],
                "indptr": [0, 1],
                "b": [1],
            },
            "damaged sparse",
        ),
    ],
)
def test_a_doubtful_container_is_refused_by_name_with_its_cause(tmp_path, arrays, message):
    np.savez(tmp_path / "data.npz", **arrays)
    with pytest.raises(InputError, match=f"data.npz.*{message}"):
        load_data(tmp_path / "data.npz")


def test_a_signal_is_found_beside_its_problem(tmp_path):
    io.savemat(tmp_path / "all.mat", {"A": A, "b": B, "x": sparse.csc_array(A[:1].T)})
    assert load_vector(tmp_path / "all.mat").tolist() == A[0].tolist()


def test_libsvm_takes_its_width_from_the_caller(tmp_path):
    (tmp_path / "rows").write_text("-1\n+1 qid:4 3:2 1:0.5 # a remark\n")
    assert load_data(tmp_path / "rows", columns=4).A.toarray().tolist() == [[0] * 4, [0.5, 0, 2, 0]]
    with pytest.raises(InputError, match="3 columns, but 2"):
        load_data(tmp_path / "rows", columns=2)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"\n\n", "empty"),
        (pickle.dumps([1]), "pickle"),
        (bytes(range(256)), "not text"),
        (b"1 1:2\n1 2:\n", 'line 2 has "2:"'),
        (b"1 1:2 1:3\n", "column 1 twice"),
        (b"1 99999999999999999999:2\n", "too large"),
        (b"%%MatrixMarket matrix array real general\n99999 99999\n1\n", "too small"),
    ],
)
def test_a_file_that_is_no_data_is_refused(tmp_path, content, message):
    (tmp_path / "data").write_bytes(content)
    with pytest.raises(InputError, match=message):
        load_data(tmp_path / "data")


def test_a_folder_and_a_missing_file_are_refused(tmp_path):
    with pytest.raises(InputError, match="is a folder"):
        load_data(tmp_path)
    with pytest.raises(InputError, match="does not exist"):
        load_data(tmp_path / "absent.csv")


@pytest.mark.parametrize("name", [name for name in WRITERS if name != "A.svm"])
def test_a_file_that_was_cut_short_is_refused(tmp_path, name):
    WRITERS[name](tmp_path / name, A, B)
    content = (tmp_path / name).read_bytes()
    for tenths in range(10):
        (tmp_path / name).write_bytes(content[: len(content) * tenths // 10])
        with pytest.raises(InputError, match=name):
            (load_data if name in CONTAINERS else load_matrix)(tmp_path / name)


@pytest.mark.parametrize(("offset", "value"), [(145, 8), (176, 0), (176, 14), (176, 200)])
def test_damage_that_would_crash_the_matlab_library_is_refused(tmp_path, offset, value):
    io.savemat(tmp_path / "data.mat", {"A": A, "b": B})
    content = bytearray((tmp_path / "data.mat").read_bytes())
    content[offset] = value  # A's complex flag, or the type of its values
    (tmp_path / "data.mat").write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        load_data(tmp_path / "data.mat")


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_beyond_the_limit_is_refused_however_well_it_packs(tmp_path, monkeypatch, name):
    WRITERS[name](tmp_path / name, np.ones((100, 50)), np.ones(100))
    monkeypatch.setattr(limits, "ARRAY_BYTES", 20_000)
    monkeypatch.setattr(limits, "TEXT_BYTES", 20_000)
    with pytest.raises(InputError, match="too large"):
        load_matrix(tmp_path / name)


@pytest.mark.parametrize(
    "form", [np.asarray, np.asfortranarray, sparse.csr_array, sparse.csc_array, sparse.lil_array]
)
def test_a_bad_value_is_placed_in_any_layout_and_any_block(form):
    array = np.zeros((1500, 1000))
    array[1400, 900] = np.nan
    with pytest.raises(InputError, match="row 1401, column 901"):
        check_finite(form(array), "A")


def test_importing_the_readers_imports_no_heavy_library():
    script = "import sys, diht.files, diht.graphs, diht.basis; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"scipy", "networkx", "h5py", "openpyxl", "pandas", "pywt"} & set(modules)


def test_the_signal_beside_a_square_matrix_is_not_taken_for_b(tmp_path):
    np.savez(path := tmp_path / "square.npz", A=np.eye(3), x=np.ones(3))
    with pytest.raises(InputError, match="has no matrix A with a b"):
        load_data(path)
    assert load_data(path, target="x").b.tolist() == [1, 1, 1]


@pytest.mark.parametrize("packer", [gzip, bz2])
def test_a_packed_npy_over_the_limit_is_refused_by_its_header_alone(tmp_path, packer):
    with packer.open(tmp_path / "A", "wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (100_000, 20_000)}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(InputError, match="unpacked, is too large: the limit for it is 2 GiB"):
        load_matrix(tmp_path / "A")
