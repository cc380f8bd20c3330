"""Damaged files give a result or an InputError, in a process with little time and memory."""

import gzip
import resource
import signal
import subprocess
import sys
import tracemalloc
import warnings
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse
from sklearn.datasets import dump_svmlight_file

from diht.errors import InputError
from diht.files import load_data, load_matrix
from diht.files.graph import read_graph
from diht.files.shard import save_dataset
from support.clinics import clinics

TRIALS = 60  # for each format
SECONDS, MORE_BYTES = 10, 1 << 30  # of the processor for each file, and of memory beyond the start
SPLINTERS = [b'"', b"\n", b",", b";", b"\0", b"\xff", b"-", b"#", b"1e999", b"9" * 12, b" 1" * 500]


def write_samples(folder):
    """Each file, and how it is read."""
    frame, A = clinics()[::3], np.random.default_rng(0).standard_normal((6, 4)).round(2)
    frame.to_csv(folder / "table.csv", index=False)
    frame.to_csv(folder / "german.csv", sep=";", decimal=",", encoding="utf-16")
    frame.to_csv(folder / "table.csv.gz")
    frame.to_excel(folder / "table.xlsx")
    frame.to_parquet(folder / "table.parquet")
    frame.reset_index(drop=True).to_feather(folder / "table.feather")
    save_dataset(folder / "shard.npz", load_data(folder / "table.csv", target="y"))
    np.save(folder / "A.npy", A)
    sparse.save_npz(folder / "A.npz", sparse.csr_array(A), compressed=False)
    io.savemat(folder / "A.mat", {"A": sparse.csc_array(A), "b": A[:, 0]})
    io.mmwrite(folder / "dense.mtx", A.T @ A, symmetry="symmetric")
    io.mmwrite(folder / "sparse.mtx", sparse.coo_array(A))
    dump_svmlight_file(A, A[:, 0], str(folder / "A.svm"))
    with h5py.File(folder / "A.h5", "w") as file:
        file["A"] = A
    (folder / "edges.txt").write_text("from,to\n1,2\n2,3\n3,4\n4,1\n")
    (folder / "places.txt").write_text("id x y\n1 0.5 0\n2 1.5 0\n3 1.5 1\n")
    readers = {
        "edges": lambda path: read_graph(path, None),
        "places": lambda path: read_graph(path, 2),
        "shard": load_data,
        **dict.fromkeys(["table", "german"], lambda path: load_data(path, target="y", by="site")),
    }
    return {
        one: readers.get(one.name.split(".")[0], load_matrix) for one in sorted(folder.iterdir())
    }


def damaged(rng, content):
    content = bytearray(content)
    for _ in range(rng.integers(1, 4)):
        # Half of the damage goes to the start, where sizes and names are.
        at = rng.integers(min(len(content), rng.choice([200, len(content)])) + 1)
        span = slice(at, at + rng.integers(1, 30))
        match rng.integers(5):
            case 0:
                del content[at:]
            case 1:
                del content[span]
            case 2:
                content[at:at] = content[span] * rng.integers(1, 50)
            case 3:
                content[at:at] = SPLINTERS[rng.integers(len(SPLINTERS))]
            case _:
                content[at : at + 1] = rng.bytes(1)
    return bytes(content)


def read_damaged_files(folder, trials):
    warnings.simplefilter("ignore")
    samples = write_samples(folder)
    for path, read in samples.items():
        read(path)
    if (status := Path("/proc/self/statm")).exists():
        cap = int(status.read_text().split()[0]) * resource.getpagesize() + MORE_BYTES
        resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    for path, read in samples.items():
        content, refused = path.read_bytes(), 0
        for seed in range(trials):
            print(path.name, seed, flush=True)
            rng = np.random.default_rng(seed)
            inside = path.suffix == ".gz" and seed % 2
            spoiled = damaged(rng, gzip.decompress(content) if inside else content)
            path.write_bytes(gzip.compress(spoiled) if inside else spoiled)
            signal.setitimer(signal.ITIMER_PROF, SECONDS)  # which ends the process
            try:
                read(path)
            except InputError as error:
                refused += 1
                # pyarrow reserves the size that a buffer states, before it finds the damage.
                if isinstance(error.__cause__, MemoryError) and path.suffix != ".feather":
                    raise
        assert refused


def test_a_damaged_file_gives_a_result_or_an_input_error(tmp_path):
    program = "import sys; sys.path[:0] = sys.argv[1:2]; from files.test_damage import *; "
    program += "read_damaged_files(Path(sys.argv[2]), TRIALS)"
    command = [sys.executable, "-c", program, Path(__file__).parents[1], tmp_path]
    run = subprocess.run(command, capture_output=True, text=True, check=False)
    assert run.returncode == 0, (run.stdout.splitlines()[-1:], run.stderr[-2000:])


def test_a_long_name_of_a_site_cannot_multiply_itself_by_the_rows(tmp_path):
    pd.DataFrame({"site": ["n" * 20_000] + ["s"] * 9, "p": 0.5, "y": 1}).to_csv(tmp_path / "a.csv")
    with pytest.raises(InputError, match=r"line 2 .*too long for a name"):
        load_data(tmp_path / "a.csv", target="y", by="site")


def test_a_npy_header_that_claims_gigabytes_is_not_believed(tmp_path):
    (tmp_path / "A").write_bytes(b"\x93NUMPY\x02\x00\xff\xff\xff\x7f{}")
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="damaged"):
            load_matrix(tmp_path / "A")
        assert tracemalloc.get_traced_memory()[1] < MORE_BYTES / 10
    finally:
        tracemalloc.stop()
