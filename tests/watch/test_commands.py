import re
import sys

import pytest
from typer.testing import CliRunner

from diht.cli import run
from diht.cli.app import app
from diht.settings import Options
from diht.watch.local import watchable_pace
from support.pages import page, rows

SMALL = "run", "sparco902", "--agents", "3"


def diht(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


def test_a_watched_run_says_how_it_is_slowed_and_ends_though_nobody_looks(monkeypatch):
    pytest.importorskip("aiohttp")
    monkeypatch.setattr(run, "WAIT_IN_SCRIPT", 0)
    ended = diht(*SMALL, "--watch", "--algorithm", "diht", "--max-iterations", 1)
    assert ended.exit_code == 3
    assert "slowed to --pace" in ended.stderr
    assert "http://127.0.0.1:" in ended.stderr and "token" not in ended.stdout


def test_the_docs_commands_run(monkeypatch, tmp_path):
    pytest.importorskip("aiohttp")
    monkeypatch.setattr(run, "WAIT_IN_SCRIPT", 0)
    monkeypatch.chdir(tmp_path)
    watched, reported = re.findall(r"\| `diht (run [^`]*)` \|", page("live-page.md"))
    assert "live page: " in (ended := diht(*watched.split(), "--pace", 0)).stderr
    assert ended.exit_code == diht(*reported.split()).exit_code == 0
    assert [path.name for path in tmp_path.iterdir()] == [reported.split()[-1]]


def test_the_docs_give_each_algorithm_s_pace():
    table = rows(page("live-page.md"))
    paces = {name: pace for names, pace in table for name in re.findall("`(.*?)`", names)}
    assert len(paces) == 6
    for name, pace in paces.items():
        assert pace == f"`--pace {watchable_pace(Options(algorithm=name))['pace']:g}`"


def test_only_the_live_page_needs_aiohttp(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "aiohttp", None)
    for name in [name for name in sys.modules if name.startswith("diht.watch.")]:
        monkeypatch.delitem(sys.modules, name)
    assert diht(*SMALL, "--report", tmp_path / "run.html").exit_code == 0
    assert '"status": "converged"' in (tmp_path / "run.html").read_text("utf-8")
    assert "diht[watch]" in str(diht(*SMALL, "--watch").exception)
    assert "diht[watch]" in str(diht("watch", "network.toml").exception)


@pytest.mark.parametrize(
    ("name", "words"),
    [("absent/run.html", "does not exist"), ("b.csv", "end in .html"), ("in.html", "an input")],
)
def test_the_report_s_path_is_checked_before_the_data_is_read(tmp_path, name, words):
    (tmp_path / "in.html").write_text("no data")
    assert words in str(diht("run", tmp_path / "in.html", "--report", tmp_path / name).exception)
