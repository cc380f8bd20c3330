"""The shape of the source: imports run one way, and private names stay in their module."""

import ast
import itertools
from pathlib import Path

import grimp
import networkx as nx
import pytest

from support.pages import ROOT

PACKAGES = ("diht", "diht_actors", "diht_transport")
SOURCES = (ROOT / "diht", ROOT / "actors", ROOT / "transport")
# For each folder, its layers from the top. Nothing may lead from one to a higher one, not even
# through a part that is not listed.
LAYERS = {
    "": ["diht", "diht_actors", "diht_transport"],
    "diht": [
        "cli api sklearn",
        "watch reproduce",
        "run dask",
        "deploy",
        "launch",
        "private",
        "agent rivals",
        "validation",
        "solvers",
        "result",
        "files model",
        "sums tables",
        "settings vectors errors",
    ],
    "diht_actors": ["testing", "runtime", "member control", "actor"],
}
# The standard library documents these, in spite of their underscores.
DOCUMENTED = {"_asdict", "_current_frames", "_exit", "_fields", "_make", "_replace"}
DOCUMENTED |= {"_enter_task", "_leave_task", "_set_running_loop"}  # for writers of event loops


def imports_by_folder(*packages):
    """For each folder, the graph of imports among its files and subfolders.

    grimp finds them inside functions and under TYPE_CHECKING too.
    """
    found = grimp.build_graph(*packages, cache_dir=None)
    folders = {}
    for importer in found.modules:
        for imported in found.find_modules_directly_imported_by(importer):
            paths = ([*module.split("."), "__init__"] for module in (importer, imported))
            for depth, (source, target) in enumerate(zip(*paths, strict=False)):
                if source != target:
                    folder = ".".join(importer.split(".")[:depth])
                    graph = folders.setdefault(folder, nx.DiGraph())
                    graph.add_edge(source, target, example=f"{importer} imports {imported}")
                    break
    return folders


def explain(graph, path):
    return "; ".join(graph.edges[step]["example"] for step in itertools.pairwise(path))


def circles(folders):
    """A circle among files is also one among the parts of the folder that holds them all."""
    return [
        explain(graph, [*circle, circle[0]])
        for graph in folders.values()
        for knot in nx.strongly_connected_components(graph)
        if len(knot) > 1
        for circle in itertools.islice(nx.simple_cycles(graph.subgraph(knot)), 5)
    ]


def upward_imports(graph, layers):
    return [
        explain(graph, nx.shortest_path(graph, low, high))
        for above, below in itertools.combinations(layers, 2)
        for high, low in itertools.product(above.split(), below.split())
        if high in graph and low in graph and nx.has_path(graph, low, high)
    ]


def foreign_private_names(text):
    """(line, name) wherever a module uses a private name that it does not define itself."""
    own, used = set(DOCUMENTED), []
    for node in ast.walk(ast.parse(text)):
        match node:
            case (
                ast.FunctionDef(name=name)
                | ast.AsyncFunctionDef(name=name)
                | ast.ClassDef(name=name)
                | ast.Name(id=name, ctx=ast.Store())
                | ast.Attribute(value=ast.Name(id="self" | "cls"), attr=name, ctx=ast.Store())
            ):
                own.add(name)
            case (
                ast.Attribute(attr=name)
                | ast.alias(name=name)
                | ast.Call(
                    func=ast.Name(id="getattr" | "setattr"),
                    args=[_, ast.Constant(value=str(name)), *_],
                )
            ) if name.startswith("_") and not name.endswith("__"):
                used.append((node.lineno, name))
    return sorted((line, name) for line, name in used if name not in own)


@pytest.fixture(scope="module")
def folders():
    return imports_by_folder(*PACKAGES)


def test_no_files_or_folders_import_each_other_in_a_circle(folders):
    found = circles(folders)
    assert not found, "\n".join(found)


@pytest.mark.parametrize("folder", LAYERS)
def test_no_layer_imports_a_higher_one(folders, folder):
    found = upward_imports(folders[folder], LAYERS[folder])
    assert not found, "\n".join(found)


def test_no_module_uses_the_private_names_of_another():
    found = [
        f"{path.relative_to(ROOT)}:{line}: {name}"
        for source in SOURCES
        for path in sorted(source.rglob("*.py"))
        for line, name in foreign_private_names(path.read_text("utf-8"))
    ]
    assert not found, "\n".join(found)


@pytest.fixture
def toy(tmp_path, monkeypatch):
    """Writes a package in which high/a.py imports low/b.py, with more files, and reads it."""

    def build(**more):
        files = {"high/a": "import toy.low.b", "high/c": "", "low/b": "", "low/d": ""}
        files |= dict.fromkeys(["__init__", "high/__init__", "low/__init__"], "")
        for name, text in (files | {key.replace("_", "/"): more[key] for key in more}).items():
            path = Path(tmp_path, "toy", f"{name}.py")
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)
        monkeypatch.syspath_prepend(tmp_path)
        return imports_by_folder("toy")

    return build


@pytest.mark.parametrize(
    "addition",
    [
        {"low_b": "from toy.high import a"},
        {"low_b": "def late():\n    import toy.high.a"},
        {"low_b": "from typing import TYPE_CHECKING\nif TYPE_CHECKING:\n    import toy.high.a"},
        {"low_d": "import toy.high.c"},
        {"low_b": "from . import d", "low_d": "from .b import name"},
    ],
    ids=["plain", "late", "type-only", "between folders alone", "within a folder"],
)
def test_an_added_circle_is_found(toy, addition):
    assert circles(toy()) == []
    assert len(circles(toy(**addition))) == 1


def test_an_import_of_a_higher_layer_is_found_through_a_part_that_is_not_listed(toy):
    assert upward_imports(toy()["toy"], ["high", "low"]) == []
    graph = toy(high_a="", low_b="import toy.between", between="import toy.high.c")["toy"]
    assert upward_imports(graph, ["high", "low"]) == [
        "toy.low.b imports toy.between; toy.between imports toy.high.c"
    ]


@pytest.mark.parametrize(
    "text", ["from other import _x", "other._x", "other._x = 1", "self._x", "getattr(other, '_x')"]
)
def test_a_foreign_private_name_is_found(text):
    assert foreign_private_names(text) == [(1, "_x")]
    assert foreign_private_names(f"{text}\nself._x = 1") == []
