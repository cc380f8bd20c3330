import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).resolve().parents[1]


@pytest.mark.parametrize(
    ("folder", "above"), [("transport", {"diht_actors", "diht"}), ("actors", {"diht"})]
)
def test_a_package_imports_only_those_below_it(folder, above):
    imported = set()
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [node.module] if hasattr(node, "module") else [n.name for n in node.names]
                imported.update(name.partition(".")[0] for name in names)
    assert "diht_transport" in imported
    assert not imported & (above | {"pickle"})


def test_an_agents_process_imports_nothing_heavy():
    code = "import sys, diht.run.worker; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "numpy" in loaded
    assert not loaded & {"scipy", "networkx", "matplotlib", "sklearn", "rich", "cryptography"}


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs_beside_a_users_own_modules(tmp_path, source):
    pip = [sys.executable, "-m", "pip", "--quiet"]
    quick = ["--no-deps", "--no-build-isolation", "--no-index"]
    if source == "wheel":
        subprocess.run([*pip, "wheel", *quick, "-w", tmp_path, ROOT], check=True)
        (origin,) = tmp_path.glob("*.whl")
    elif (ROOT / ".git").exists() and shutil.which("git"):
        origin = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("this is not a git checkout")
    site, folder = tmp_path / "site", tmp_path / "elsewhere"
    subprocess.run([*pip, "install", *quick, "--target", site, origin], check=True)
    packages = {path.parent.name for path in site.glob("*/py.typed")}
    assert packages == {"diht", "diht_actors", "diht_transport"}
    assert (site / "diht" / "watch" / "static" / "page.html").exists()
    folder.mkdir()
    for name in ("config", "actors", "transport"):
        (folder / f"{name}.py").write_text("raise SystemExit('a module of the user')")
    np.savez(folder / "data.npz", A=np.eye(4), b=[0, 0, 3, 0])
    done = subprocess.run(
        [site / "bin" / "diht", "run", "data.npz", "-k", "1", "--runtime", "processes"],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": f"{site}{os.pathsep}."},
        capture_output=True,
        text=True,
    )
    assert done.stdout.startswith("converged"), done.stderr
