"""docs/tutorial.md, followed from top to bottom, with every address moved to a free port."""

import re
import shlex
import subprocess
import sys

import numpy as np
import pytest

from deploy.rig import Rig
from support.pages import ROOT, page
from support.snippets import assert_prints_what_it_says

ADDRESS = r"127\.0\.0\.1:\d+"


@pytest.fixture
def rig(tmp_path):
    yield (rig := Rig(tmp_path))
    rig.close()


def follow(rig, script, monkeypatch):
    """Run the lines of one block, and return what the last one printed."""
    started, printed = [], ""
    for line in re.sub(ADDRESS, lambda _: rig.address(), script.replace("\\\n", "")).splitlines():
        program, *words = shlex.split(line.removesuffix("&"))
        if program == "python":
            subprocess.run([sys.executable, ROOT / words[0], *words[1:]], check=True)
        elif program == "cd":
            monkeypatch.chdir(rig.folder / words[0])
            rig.folder /= words[0]
            printed = (rig.folder / "patients.csv").read_text()
        else:
            assert program == "diht"
            started.append(rig.diht(*words))
            if not line.endswith("&"):
                assert [command.wait() for command in started] == [0] * len(started)
                printed = started[-1].out
    return printed


@pytest.mark.filterwarnings("ignore::diht.RecoveryWarning")
def test_each_step_prints_what_the_page_shows_and_the_sites_predict_alike(rig, monkeypatch):
    monkeypatch.chdir(rig.folder)
    text, printed = page("tutorial.md"), ""
    for language, block in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if language == "sh":
            printed = follow(rig, block, monkeypatch)
        elif language == "text":
            assert block in printed
    assert_prints_what_it_says(text)
    pooled, apart = (np.loadtxt(name, skiprows=1) for name in ("predictions.csv", "at-south.csv"))
    assert pooled.shape == (100,)
    np.testing.assert_allclose(apart, pooled, rtol=1e-6)
    assert '"path": [{"k": 0' in (rig.folder / "report.html").read_text()
