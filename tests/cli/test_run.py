import json
import os
import pty
import signal
import subprocess
import sys

import numpy as np
import pytest

from support.planted import planted

DIHT = [sys.executable, "-m", "diht", "run"]
A, b, x = planted()


@pytest.fixture
def run(tmp_path):
    np.savez(tmp_path / "data.npz", Phi=A, Y=b)

    def run(line, *more):
        command = [*DIHT, *line.split(), *map(str, more)]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    return run


def test_ten_genes_from_forty_agents_on_a_real_backbone(run, data):
    table, graph = data / "regression" / "riboflavin.csv", data / "graphs" / "Geant2012.graphml"
    done = run("--target q_RIBFLV --intercept -k 10 --json --graph", graph, table)
    result = json.loads(done.stdout)
    assert done.returncode == 0
    assert len(result["names"]) == 10
    assert result["contributors"] == list(range(1, 41))
    assert result["explained"] >= 0.9


def test_a_matlab_file_with_unusual_names(run, data):
    done = run("-k 3 --agents 50", data / "formats" / "Id902_BPDN.mat")
    assert done.returncode == 0
    assert "3 of 1,000 entries" in done.stdout


def test_json_and_out_hold_the_same_result(run, tmp_path):
    done = run("data.npz -k 4 --json --out result.json")
    result = json.loads(done.stdout)
    assert (done.returncode, done.stderr) == (0, "")
    assert result == json.loads((tmp_path / "result.json").read_text())
    assert result["support"] == np.flatnonzero(x).tolist()
    assert np.allclose(result["values"], x[x != 0])


def test_json_prints_a_line_for_each_column_of_b(run, tmp_path):
    np.save(tmp_path / "A.npy", A)
    np.save(tmp_path / "B.npy", np.column_stack([b, 2 * b]))
    first, second = map(json.loads, run("A.npy B.npy -k 4 --json").stdout.splitlines())
    assert np.allclose(second["values"], 2 * np.array(first["values"]))


@pytest.mark.parametrize(
    ("options", "status", "code"),
    [("--max-iterations 2", "limit", 3), ("--lipschitz 0.1", "diverged", 4)],
)
def test_the_exit_status_tells_a_caveat_from_no_result(run, tmp_path, options, status, code):
    (tmp_path / "result.json").write_text("earlier")
    done = run(f"data.npz -k 4 --algorithm diht --json --out result.json {options}")
    result = json.loads(done.stdout)
    assert (result["status"], done.returncode, len(result["support"])) == (
        status,
        code,
        4 * (code == 3),
    )
    assert ((tmp_path / "result.json").read_text() == "earlier") == (code == 4)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("absent.npz -k 4", "absent.npz"),
        ("data.npz -k 999", "between 1 and N"),
        ("data.npz -k 4 --graph parts.txt", "not connected"),
        ("data.npz -k 4 --pace 100 --out absent/result.json", "absent"),
        ("data.npz -k 4 --out data.npz", "is an input"),
        ("data.npz -k 4 --tolerance fine", "--tolerance is fine"),
    ],
)
def test_bad_input_gets_status_2_and_one_message(run, tmp_path, line, message):
    (tmp_path / "parts.txt").write_text("1 2\n3 4\n")
    done = run(line)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.startswith("error: ")
    assert message in done.stderr
    assert "Traceback" not in done.stderr


def test_a_users_names_stay_text(run, tmp_path):
    names = ["[bold]=1+1", "=cmd()", "\x1b[31mred"]
    table = np.column_stack([A[:, :3], A[:, :3].sum(axis=1)])
    np.savetxt(
        tmp_path / "t.csv", table, delimiter=",", header=",".join([*names, "y"]), comments=""
    )
    done = run("t.csv --target y -k 3 --out x.csv")
    assert "[bold]=1+1" in done.stdout
    assert "\x1b" not in done.stdout
    assert "'=cmd()" in (tmp_path / "x.csv").read_text()


@pytest.mark.parametrize("runtime", ["tcp", "processes"])
def test_a_terminal_shows_progress_and_ctrl_c_ends_everything(runtime):
    ours, theirs = pty.openpty()
    options = f"sparco902 --agents 2 --algorithm diht --pace 600 --runtime {runtime}"
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen([*DIHT, *options.split()], stderr=theirs, env=environment) as process:
        os.close(theirs)
        shown = b""
        while b"iteration 1" not in shown:
            shown += os.read(ours, 1000)
        process.send_signal(signal.SIGINT)
        with pytest.raises(OSError):  # once every process has let go of the terminal
            while True:
                shown += os.read(ours, 1000)
    os.close(ours)
    assert process.returncode == 130
    assert b"Traceback" not in shown
