"""The snippets and commands in the docs run. Pages with tests of their own are left to those."""

import dataclasses
import importlib
import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import diht
import diht_actors
from diht.settings import Options
from diht.settings.manual import as_page
from diht.settings.section import flag, groups
from support.pages import ROOT, blocks
from support.planted import planted

TOPICS = [
    "actors",
    "algorithms",
    "faults",
    "files",
    "networks",
    "reference",
    "testing",
    "validation",
]
PUBLIC = [
    *("diht", "diht.algorithms", "diht.dask", "diht.files", "diht.sklearn", "diht.solvers.task"),
    *("diht.vectors", "diht_actors", "diht_actors.testing", "diht_transport"),
]
PAGES = [ROOT / "README.md", *(ROOT / "docs" / f"{topic}.md" for topic in TOPICS)]


def snippets(language):
    return [
        pytest.param(code, id=f"{page.stem}-{number}")
        for page in PAGES
        for number, code in enumerate(blocks(page.read_text(), language))
        if "diht" in code
    ]


@pytest.mark.parametrize("code", snippets("python"))
def test_a_python_snippet_runs(code, tmp_path):
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize("code", snippets("sh"))
def test_a_command_runs(code, tmp_path):
    A, b, _ = planted(m=40, n=8)
    header = ",".join("abcdefghy")
    np.savetxt(tmp_path / "data.csv", np.c_[A, b], delimiter=",", header=header, comments="")
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for line in code.splitlines():
        if not line.startswith(("make ", "source ", "docker-compose ")):
            options = {"cwd": tmp_path, "env": os.environ | {"PATH": path}, "capture_output": True}
            done = subprocess.run(line, shell=True, **options)
            assert done.returncode == (3 if "partial" in line else 0), done.stderr


@pytest.mark.parametrize(
    ("example", "text", "times"), [("demo", "converged", 4), ("token_ring", "after 15 hops", 2)]
)
def test_an_example_runs(example, text, times):
    output = subprocess.check_output([sys.executable, ROOT / "examples" / f"{example}.py"])
    assert output.decode().count(text) == times


def test_the_page_of_options_is_what_the_declarations_say():
    assert (ROOT / "docs" / "options.md").read_text() == as_page(), "run: make docs"


def test_help_documents_every_option():
    shown = subprocess.check_output([sys.executable, "-m", "diht", "run", "--help"], text=True)
    for name in Options.model_fields:
        assert re.search(rf"^ +{name}: \w", diht.recover.__doc__, re.M), name
        assert re.search(rf"^  {flag(name)}\b", shown, re.M), name
    assert all(f"\n{heading}:\n" in shown for heading in groups(Options))
    assert shown.split("\nExamples:\n")[1].count("diht run ") == 3


@pytest.mark.parametrize("module", PUBLIC)
def test_every_public_name_has_a_docstring_of_its_own(module):
    module = importlib.import_module(module)
    for name in module.__all__:
        if inspect.isfunction(found := getattr(module, name)) or inspect.isclass(found):
            assert found.__doc__ and not found.__doc__.startswith(f"{name}("), name


def test_the_reference_names_every_field_and_public_name():
    text = (ROOT / "docs" / "reference.md").read_text()
    fields = {field.name for field in dataclasses.fields(diht.Result)} - {"synthesis", "history"}
    names = [*fields, *diht.__all__]
    assert [name for name in names if not re.search(f"`(await )?{name}[`.(]", text)] == []
    text = (ROOT / "docs" / "actors.md").read_text()
    assert [name for name in diht_actors.__all__ if f"`{name}" not in text] == []


@pytest.mark.parametrize(
    "page", sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]), ids=lambda page: page.stem
)
def test_every_link_leads_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / (target or page.name)
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", one).replace(" ", "-") for one in headings]
