"""Time and memory to read a large CSV file, beside pandas. Each reading has a process of its own.

usage: python benchmarks/reader.py [numbers] [mixed] [growth]
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from report import heading, main, show

REPEATS = 2  # the faster counts
READERS = {
    "diht": ("from diht.files import load_data", "load_data(path, target='y')"),
    "numpy": (
        "from diht.files import load_data; sys.modules['pyarrow'] = None",
        "load_data(path, target='y')",
    ),
    "pandas": ("import pandas", "pandas.read_csv(path)"),
}
PROGRAM = """
import sys, time, warnings
{}
warnings.simplefilter("ignore")
path, start = sys.argv[1], time.process_time()
table = {}
seconds = time.process_time() - start
print([seconds, 1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])])
"""


def measure(reader, path):
    """Seconds of processor time without the imports, and the process's peak in bytes."""
    command = [sys.executable, "-c", PROGRAM.format(*READERS[reader]), path]
    return np.min([json.loads(subprocess.check_output(command)) for _ in range(REPEATS)], axis=0)


def table(rows, columns):
    values = np.random.default_rng(0).standard_normal((rows, columns)).round(6)
    return pd.DataFrame(values).add_prefix("c").rename(columns={"c0": "y"})


def write(path, frame, times):
    """The frame's rows so many times over, since writing is slower than reading."""
    header, _, body = frame.to_csv(index=False).partition("\n")
    with path.open("w") as file:
        file.writelines([header + "\n", *[body] * times])
    return path


def compare(what, frame, times, reader="diht"):
    with tempfile.TemporaryDirectory() as folder:
        path = write(Path(folder, "table.csv"), frame, times)
        what += f", {path.stat().st_size / 1e6:.0f} MB"
        (ours, our_peak), (theirs, their_peak) = measure(reader, path), measure("pandas", path)
    ratio = ours / theirs
    show(f"{what}: time", f"{ours:.2f} s", f"{theirs:.2f} s", f"{ratio:.2f}", "≤ 2.5", ratio <= 2.5)
    ratio = our_peak / their_peak
    peaks = (f"{peak / 1e6:.0f} MB" for peak in (our_peak, their_peak))
    show(f"{what}: memory", *peaks, f"{ratio:.2f}", "≤ 1", ratio <= 1)


def numbers():
    heading("Numbers only, against pandas.read_csv")
    compare("110,000 × 101", table(5_500, 101), 20)
    compare("Without pyarrow", table(5_500, 101), 20, "numpy")
    compare("1,000,000 × 11", table(50_000, 11), 20)
    compare("2,000 × 5,000", table(200, 5_000), 10)


def mixed():
    heading("With gaps, a category and dates")
    frame, rng = table(5_000, 101), np.random.default_rng(1)
    frame.iloc[:, 1:] = frame.iloc[:, 1:].mask(rng.random((5_000, 100)) < 0.02)
    frame["soil"] = rng.choice(["clay", "sand", "silt"], 5_000)
    frame["taken"] = pd.date_range("2001-01-01", periods=5_000)
    compare("100,000 × 103", frame, 20)


def growth():
    heading("Ten times the rows, against a tenth")
    frame = table(5_500, 101)
    with tempfile.TemporaryDirectory() as folder:
        small, large = (
            measure("diht", write(Path(folder, "table.csv"), frame, times))[0] for times in (4, 40)
        )
    ratio = large / small
    show(
        "220,000 × 101: time",
        f"{large:.2f} s",
        f"{small:.2f} s",
        f"{ratio:.1f}",
        "≤ 12",
        ratio <= 12,
    )


if __name__ == "__main__":
    main(numbers, mixed, growth)
