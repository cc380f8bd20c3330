"""What `--help` prints."""

import shlex

import numpy as np
import pytest
from typer.testing import CliRunner

from diht.cli.app import app
from diht.cli.help import EXAMPLES
from diht.settings import Options
from diht.settings.section import flag, groups


def diht(*words):
    return CliRunner().invoke(app, words, catch_exceptions=False)


def test_each_option_of_run_is_under_its_heading_and_examples_come_last():
    text = diht("run", "--help").output
    sections = {part.partition(":\n")[0]: part for part in text.split("\n\n")}
    for heading, names in groups(Options).items():
        assert all(f"\n  {flag(name)}" in sections[heading] for name in names), heading
    assert text.splitlines()[-1].startswith("    diht run ")


def test_no_summary_of_a_command_is_cut_short():
    assert "..." not in diht("--help").output.partition("Commands:")[2]


@pytest.mark.filterwarnings("ignore::diht.RecoveryWarning")
@pytest.mark.parametrize("line", [line for some in EXAMPLES.values() for line in some.values()])
def test_each_example_runs(line, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    A = np.random.default_rng(0).standard_normal((90, 7))
    table = np.column_stack([A, A[:, :5].sum(axis=1), np.arange(90) % 3])
    np.savetxt("data.csv", table, delimiter=",", header="a,b,c,d,e,f,g,y,site", comments="")
    assert diht(*shlex.split(line)[1:]).exit_code == 0
