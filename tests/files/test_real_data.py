import gzip

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse

from diht.errors import InputError, RecoveryWarning
from diht.files import load_data, load_vector
from diht.graphs import build_graph


@pytest.mark.parametrize(
    ("name", "target", "shape"),
    [
        ("regression/riboflavin.csv", "q_ribflv", (71, 4088)),
        ("regression/gasoline.csv", "octane", (60, 401)),
        ("regression/colon.mat", None, (62, 2000)),
        ("formats/Id902_BPDN.mat", None, (200, 1000)),
        ("formats/heart_scale", None, (270, 13)),
    ],
)
def test_data_files_have_their_reference_shapes(data, name, target, shape):
    loaded = load_data(data / name, target=target)
    assert (loaded.A.shape, loaded.b.shape, loaded.A.dtype) == (shape, shape[:1], np.float64)


def test_colon_is_the_same_from_matlab_and_from_libsvm(data):
    dense, thin = (load_data(data / f"regression/colon.{kind}") for kind in ("mat", "libsvm"))
    np.testing.assert_array_equal(thin.A.toarray(), dense.A)
    np.testing.assert_array_equal(thin.b, dense.b)


def test_the_camera_gives_one_column_of_b_for_each_block(data):
    with pytest.warns(RecoveryWarning, match="each row of b"):
        loaded = load_data(
            data / "camera/phi_0_10_1089.mat", data / "camera/cameraman_cs_meas_0_10.mat"
        )
    assert (loaded.A.shape, loaded.b.shape) == ((109, 1089), (109, 404))
    assert {load_vector(data / f"camera/{axis}_blk_ind.mat").shape for axis in "xy"} == {(404,)}


@pytest.mark.parametrize("name", ["formats/v73_testfile1.mat", "weather/gsp_molene_data.mat"])
def test_files_without_a_problem_are_refused(data, name):
    with pytest.raises(InputError, match=r"has no (matrix )?A"):
        load_data(data / name)


def test_a_file_that_matlab_wrote_as_v73_has_its_axes_in_order(data):
    loaded = load_data(
        data / "formats/v73_testfile1.mat", matrix="data.arr_two_three", target="data.arr_double"
    )
    assert loaded.A.tolist() == [[1, 2], [3, 4], [5, 6]]


@pytest.mark.parametrize(
    ("name", "reference"),
    [
        ("Abilene.gml", (11, 14, 5)),
        ("Geant2012.graphml", (40, 61, 8)),
        ("Cogentco.gml", (197, 243, 28)),
        ("ieee118.edgelist", (118, 179, 14)),
    ],
)
def test_graph_files_have_their_reference_values(data, name, reference):
    topology = build_graph(data / "graphs" / name, None, default_agents=8)
    diameter = nx.diameter(nx.Graph(topology.edges))
    assert (len(topology.nodes), len(topology.edges), diameter) == reference


@pytest.mark.parametrize(
    ("name", "reach", "message"),
    [
        ("DialtelecomCz.gml", None, "56 parts"),
        ("intel_lab_motes.txt", None, "coordinates.*--range"),
        ("intel_lab_motes.txt", 4, "not connected.*Raise --range"),
    ],
)
def test_unusable_graph_files_are_refused_briefly(data, name, reach, message):
    with pytest.raises(InputError, match=message) as refusal:
        build_graph(data / "graphs" / name, None, default_agents=8, reach=reach)
    assert len(str(refusal.value)) < len(str(data)) + 400


@pytest.mark.parametrize(
    ("name", "reach", "size"),
    [("graphs/intel_lab_motes.txt", 6, 54), ("weather/weather_stations.csv", 50, 49)],
)
def test_files_of_places_are_connected_within_range(data, name, reach, size):
    assert len(build_graph(data / name, None, default_agents=8, reach=reach).positions) == size


def csv(**options):
    return lambda frame, path: frame.to_csv(path, **{"index": False} | options)


def edited(change):
    return lambda frame, path: path.write_bytes(change(frame.to_csv(index=False).encode()))


def container(save, form=np.asarray):
    def write(frame, path):
        A, names = form(frame.to_numpy()[:, 1:]), np.array(frame.columns[1:], dtype=str)
        with path.open("wb") as file:
            save(file, {"A": A, "octane": frame["octane"].to_numpy(), "names": names})

    return write


FORMS = {
    "tabs.tsv": csv(sep="\t"),
    "bars.txt": csv(sep="|"),
    "blanks.txt": csv(sep=" "),
    "decimal-commas.csv": csv(sep=";", decimal=","),
    "quoted-decimal-commas.csv": csv(decimal=","),
    "mark.csv": csv(encoding="utf-8-sig", lineterminator="\r\n"),
    "utf16.csv": csv(encoding="utf-16", sep="\t"),
    "pandas.csv": csv(index=True),
    "r-write-csv.csv": csv(index=True, quoting=2),
    "r-write-table.txt": csv(index=True, index_label=False, sep=" ", quoting=2),
    "title.csv": edited(lambda text: b"Gasoline, 60 samples\n\n" + text),
    "blank-rows.csv": edited(lambda text: text.replace(b"\n", b"\n\n,,,\n")),
    "packed.csv.gz": edited(gzip.compress),
    "book.xlsx": lambda frame, path: frame.to_excel(path, startrow=2, startcol=1),
    "arrays.npz": container(lambda file, arrays: np.savez(file, **arrays)),
    "dense.mat": container(io.savemat),
    "sparse.mat": container(io.savemat, sparse.csc_array),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", FORMS)
def test_gasoline_is_the_same_in_every_form(data, tmp_path, name):
    frame = pd.read_csv(data / "regression/gasoline.csv")
    FORMS[name](frame, tmp_path / name)
    loaded = load_data(tmp_path / name, target="OCTANE")
    np.testing.assert_array_equal(sparse.csr_array(loaded.A).toarray(), frame.to_numpy()[:, 1:])
    np.testing.assert_array_equal(loaded.b, frame["octane"])
    assert loaded.names == tuple(frame.columns[1:])
