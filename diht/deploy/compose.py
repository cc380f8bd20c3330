"""`diht split --compose`: a folder that docker-compose can run, with no clone at hand."""

import hashlib
import importlib.metadata
import json
import os
import re
import shutil
from collections.abc import Iterable
from pathlib import Path
from string import Template

from diht.basis import WAVELET_NAME
from diht.deploy.describe import module_source, own_modules, refuse_to_replace
from diht.deploy.network_file import FILE_KEYS, NetworkFile, load_network
from diht.deploy.split import write_network
from diht.errors import InputError
from diht.files import write_atomically
from diht.launch.scenario import Scenario
from diht.settings import Recovery
from diht_actors.runtime.node import identity

PACKAGES = ("diht", "diht_actors", "diht_transport")
EXTRAS = {".h5": "hdf5", ".hdf5": "hdf5", ".mat": "hdf5", ".xlsx": "excel"}
VERSION = importlib.metadata.version("diht")
HERE = Path(__file__).parent

SERVICE = """
  {name}:
    <<: *member
    command: {command}
    volumes: ["{name}:/node:ro"]
"""

PYPROJECT = """\
[build-system]
requires = ["hatchling>=1.26"]
build-backend = "hatchling.build"

[project]
name = "diht"
version = "{version}"
dependencies = {dependencies}
optional-dependencies.watch = {watch}
scripts.diht = "diht.__main__:main"

[tool.hatch.build.targets.wheel]
packages = {packages}
"""


class _Template(Template):
    delimiter = "@"  # the dollar is Compose's


def compose_file(network: NetworkFile, *, source: str, context: str, image: str) -> str:
    """`source` is the network file's folder, and `context` the Dockerfile's."""
    commands = {"controller": "controller network.toml"} if network.controller else {}
    for id in network.agents:
        commands[identity(id)] = f"agent network.toml --id {id} ${{DIHT_AGENT_FLAGS:-}}"
    folders = [*commands, "operator", "authority"]
    return _Template((HERE / "compose.yml.in").read_text()).substitute(
        source=source,
        file=network.path.name,
        context=context,
        image=image,
        mounts="\n".join(f"      - {name}:/members/{name}" for name in folders),
        members="".join(SERVICE.format(name=name, command=one) for name, one in commands.items()),
        volumes="\n".join(f"  {name}:" for name in folders),
    )


def write_project(
    scenario: Scenario,
    folder: Path,
    ids: Iterable[int],
    port: int,
    *,
    force: bool,
    keep_truth: bool,
) -> Path:
    """Shards, a network file, the image's source and docker-compose.yml, whose path is returned."""
    path, image = folder / "docker-compose.yml", folder / "image"
    modules = dict(map(_module_file, own_modules(scenario.options)))
    if not force and not (folder / "network.toml").exists():
        for name in (path.name, image.name, *modules):
            refuse_to_replace(folder / name, modules.get(name))
    addresses = {id: f"{identity(id)}:{port}" for id in ids}
    file = write_network(
        scenario, folder, addresses, tls=True, force=force, keep_truth=keep_truth, lasting=True
    )
    network, sources = load_network(file), _image_sources(scenario.options)
    digest = hashlib.blake2b(repr(sorted(sources.items())).encode(), digest_size=4).hexdigest()
    text = compose_file(network, source=".", context="image", image=f"diht:{VERSION}-{digest}")
    try:
        if not force:
            refuse_to_replace(path, text.encode())
        for package in PACKAGES:
            shutil.rmtree(image / package, ignore_errors=True)
        for name, content in sources.items():
            (image / name).parent.mkdir(parents=True, exist_ok=True)
            (image / name).write_bytes(content)
        for name, content in modules.items():
            write_atomically(folder / name, content)
        _name_project(folder.resolve())
    except OSError as error:
        raise InputError(f"{error.filename or folder}: {error.strerror}.") from error
    write_atomically(path, text.encode())
    return path


def _name_project(folder: Path) -> None:
    """Compose names it after the folder's ASCII letters and digits, which may be few or none.

    The file's own key for the name would do, but Compose 1 refuses it.
    """
    if not re.fullmatch(r"[a-zA-Z0-9][ -~]*", folder.name) and not (folder / ".env").exists():
        digest = hashlib.blake2b(os.fsencode(folder), digest_size=4).hexdigest()
        write_atomically(folder / ".env", f"COMPOSE_PROJECT_NAME=diht-{digest}\n".encode())


def _module_file(module: str) -> tuple[str, bytes]:
    if (source := module_source(module)) is None:
        raise InputError(
            f"The containers could not import {module}: --compose carries single files only. "
            "Put your loss or algorithm in one .py file in the current folder."
        )
    return f"{module}.py", source


def _image_sources(settings: Recovery) -> dict[str, bytes]:
    """This very installation, so that the containers run the code that wrote their files."""
    sources = {"Dockerfile": (HERE / "Dockerfile").read_bytes()}
    for package in PACKAGES:
        root = Path(importlib.import_module(package).__path__[0])
        for file in root.rglob("*"):
            if file.is_file() and "__pycache__" not in file.parts:
                sources[f"{package}/{file.relative_to(root).as_posix()}"] = file.read_bytes()
    files = (getattr(settings, key) for key in FILE_KEYS)
    extras = {EXTRAS.get(Path(file).suffix.lower()) for file in files if isinstance(file, str)}
    if isinstance(settings.basis, str) and WAVELET_NAME.fullmatch(settings.basis.lower()):
        extras.add("wavelets")
    sources["pyproject.toml"] = PYPROJECT.format(
        version=VERSION,
        dependencies=_requirements({None, *extras}),
        watch=_requirements({"watch"}),
        packages=json.dumps(PACKAGES),
    ).encode()
    return sources


def _requirements(extras: set[str | None]) -> str:
    """Those of `extras`, as a TOML list. None stands for the ones that diht always needs."""
    wanted = []
    for line in importlib.metadata.requires("diht") or ():
        marker = re.search(r"""; extra == ['"](.+)['"]""", line)
        if (marker[1] if marker else None) in extras:
            wanted.append(line[: marker.start()] if marker else line)
    return json.dumps(wanted)
