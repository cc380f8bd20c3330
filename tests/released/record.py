"""Writes tests/released/files. Run it with the release, and not today's source, on the path:

PYTHONPATH=$OLD:$OLD/actors:$OLD/transport:tests python -P -m released.record
"""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import scipy.sparse

import diht
from released.runs import COMPLEX, RUNS, A, B, X, perform

FILES = Path(__file__).with_name("files")
SMALL = A[:36, :20], A[:36, :20] @ X[:20] + 0.1 * B[:36]
SITES = np.repeat(["Brest", "Köln", "Nice"], 12)
NAMES = [f"gene{(7 * column) % 20}" for column in range(20)]  # not in sorted order
RESULTS = {
    "table": lambda: _recover("table.csv", target="y", by="site", intercept=True),
    "partial": lambda: _recover(*SMALL, agents=3, fault="crash:3@1"),
    "labels": lambda: _recover(A, np.where(A[:, 0] + B > 0, "yes", "no"), loss="logistic"),
    "complex": lambda: _recover(COMPLEX, COMPLEX @ X, k=3, truth=X),
    "tracking": lambda: _recover(A, np.column_stack([B, B + 3 * A[:, 9]]), intercept=True),
    "basis": lambda: _recover(*SMALL, basis="dct"),
}


def _recover(*data, **options):
    return diht.recover(*data, **{"k": 2, "runtime": "sim"} | options)


def _diht(line):
    subprocess.run([sys.executable, "-P", "-m", "diht", *line.split()], check=True)


def main():
    os.chdir(FILES)
    runs = {name: perform(name).to_dict() for name in RUNS}
    kept = "status", "support", "values", "intercept"
    lines = [
        f"{json.dumps(name)}: {json.dumps({key: run[key] for key in kept})}"
        for name, run in runs.items()
    ]
    Path("runs.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")

    rows = zip(SITES, np.column_stack(SMALL).tolist(), strict=True)
    lines = [["site", *NAMES, "y"], *([site, *map(repr, row)] for site, row in rows)]
    Path("table.csv").write_text("".join(",".join(line) + "\n" for line in lines), "utf-8")
    Path("results").mkdir(exist_ok=True)
    for name, make in RESULTS.items():
        result = make()
        for suffix in "json", "npz":
            result.save(f"results/{name}.{suffix}")

    _diht("split table.csv --target y --by site --intercept -k 2 --links cycle:2 --out table")
    scipy.sparse.save_npz("A.npz", scipy.sparse.csr_array(SMALL[0]))
    np.save("b.npy", SMALL[1])
    _diht("split A.npz b.npy -k 2 --agents 3 --algorithm diht --quorum 3 --out sparse")
    _diht("certs table/network.toml")
    Path("table/certs").rename("throwaway-keys")
    for name in "table.csv", "A.npz", "b.npy":
        Path(name).unlink()


if __name__ == "__main__":
    main()
