import csv
import subprocess
import sys
from pathlib import Path

import pytest

from diht.errors import InputError
from diht.reproduce import workers
from diht.reproduce.cache import Cache
from diht.reproduce.evaluation import evaluate
from diht.reproduce.grid import Method, Run, select
from diht.reproduce.outcome import Outcome

PROJECT = Path(__file__).parents[2]
EXAMPLE = "examples.custom_algorithm:HTP"


def test_the_command_compares_a_users_algorithm_with_the_papers(tmp_path):
    narrow = f"--quick --graph ba --links static --jobs 2 --algorithm diht --algorithm {EXAMPLE}"
    command = [sys.executable, "-m", "diht", "reproduce", *narrow.split(), "--out", tmp_path]
    done = subprocess.run(command, cwd=PROJECT, capture_output=True, encoding="utf-8", check=True)
    assert "/ 2.3e6" in done.stdout and EXAMPLE in done.stdout
    assert "[2/2]" in done.stderr
    rows = list(csv.DictReader((tmp_path / "runs.csv").read_text().splitlines()))
    assert [row["status"] for row in rows if row["algorithm"] == EXAMPLE] == ["reached"] * 2
    assert (tmp_path / "sparco902-static.png").read_bytes().startswith(b"\x89PNG")


def test_an_interrupted_evaluation_runs_only_what_is_missing(tmp_path, monkeypatch):
    runs, performed = select(["sparco902"], ["static"], ["ba"], ["diht"], 3), []
    perform = workers.perform

    def interrupt_the_third(run, cap):
        performed.append(run.instance)
        if len(performed) == 3:
            raise KeyboardInterrupt
        return perform(run, cap)

    monkeypatch.setattr(workers, "perform", interrupt_the_third)
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)  # the tables do not need it
    with pytest.raises(KeyboardInterrupt):
        evaluate(runs, tmp_path, cap=5, jobs=1, cached=False)
    evaluate(runs, tmp_path, cap=5, jobs=1, cached=False)
    assert performed == [0, 1, 2, 2]
    assert "| ba | >" in (tmp_path / "tables.md").read_text(encoding="utf-8")


def test_a_saved_run_is_not_used_for_a_higher_cap_nor_when_damaged(tmp_path):
    cache, run = Cache(tmp_path), Run("sparco7", "static", "ba", Method("d-admm"), 0)
    cache.save(run, 10, Outcome("cap"))
    assert (cache.load(run, 10), cache.load(run, 11)) == (Outcome("cap"), None)
    next(tmp_path.iterdir()).write_text("{")
    assert cache.load(run) is None


def test_editing_a_users_algorithm_discards_its_saved_runs(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    source, cache = tmp_path / "edited_algorithm.py", Cache(tmp_path)
    run = Run("sparco7", "static", "ba", Method("edited_algorithm:MINE"), 0)
    source.write_text("MINE = 1")
    cache.save(run, 10, Outcome("reached"))
    assert Cache(tmp_path).load(run)
    source.write_text("MINE = 2")
    assert Cache(tmp_path).load(run) is None


@pytest.mark.parametrize(
    ("choice", "reason"),
    [
        ({"problems": ["sparco8"]}, "Choose from sparco902"),
        ({"links": ["random:0.3"]}, "Choose from static"),
        ({"graphs": ["torus"]}, "no kind of graph"),
        ({"graphs": ["er:2"]}, "at most 1"),
        ({"algorithms": ["iht"]}, "module:name"),
        ({"algorithms": ["no_such_module:X"]}, "cannot be loaded"),
        ({"algorithms": ["d-admm"], "links": ["cycle:10"]}, "Nothing to run"),
    ],
)
def test_a_bad_choice_is_refused_before_anything_runs(choice, reason):
    with pytest.raises(InputError, match=reason):
        select(**{"problems": ["sparco902"]} | choice)
