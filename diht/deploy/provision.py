"""Compose's set-up step: a folder for each member, with what it needs and nothing else.

It may run again while the network does, so files are replaced whole and keys are kept.
"""

import os
import shutil
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from diht.deploy.certs import write_certificates
from diht.deploy.describe import own_modules
from diht.deploy.network_file import (
    FILE_KEYS,
    NetworkFile,
    credential_names,
    format_network,
    interpret,
    load_network,
    naming_keys,
)
from diht.deploy.serve import check_names, load_controller, load_rows, load_table, make_agent
from diht.deploy.toml_text import read_toml
from diht.errors import InputError
from diht.files import save_shard, write_atomically
from diht.files.output import replacing
from diht.problems import PROBLEMS
from diht_actors.control.controller import CONTROLLER
from diht_actors.runtime.node import identity

OPERATOR = -1
USER = 10001  # the Dockerfile's
VARIABLES = {
    "DIHT_ALGORITHM": ("recovery", "algorithm"),
    "DIHT_PACE": ("recovery", "pace"),
    "DIHT_LINKS": ("controller", "links"),
}


def provision(file: Path, target: Path, environment: Mapping[str, str]) -> NetworkFile:
    load_network(file)
    document = _overridden(file, environment)
    network = interpret(file, document)
    # A mistake is reported once, here, and no container starts.
    with naming_keys():
        check_names(network)
        make_agent(network, *load_table(network, min(network.agents)))  # it has no keys yet
        if network.controller:
            load_controller(network)
    write_certificates(target / "authority", network.agents)
    document.setdefault("network", {})["tls"] = "certs"
    drawn = set()
    for entry in document["agents"]:
        if entry.get("data") in PROBLEMS and not network.locate(entry["data"]).exists():
            drawn.add(int(entry["id"]))
            entry["data"] = f"agent-{entry['id']}.npz"
    for id in (*network.agents, *[CONTROLLER] * bool(network.controller), OPERATOR):
        folder = target / identity(id)
        keys = credential_names(id)
        copies = {folder / "certs" / name: target / "authority" / name for name in keys}
        for name in _needs(network, document, id, id in drawn):
            copies[folder / name] = network.locate(name)
        for copy, original in copies.items():
            _copy(original, copy)
        written = {*copies, folder / "network.toml"}
        write_atomically(folder / "network.toml", format_network(document).encode())
        if id in drawn:
            rows = load_rows(network, id)[0]
            save_shard(shard := folder / f"agent-{id}.npz", rows.A, rows.b)
            written.add(shard)
        _hand_over(folder, written)
    return network


def _overridden(file: Path, environment: Mapping[str, str]) -> dict[str, Any]:
    document = read_toml(file)
    for variable, (table, key) in VARIABLES.items():
        if value := environment.get(variable):
            if table == "controller" and table not in document:
                raise InputError(
                    f"{variable} is set, but {file} has no [controller]. "
                    "Run `diht split` again with --links."
                )
            document.setdefault(table, {})[key] = value
    return document


def _needs(network: NetworkFile, document: dict[str, Any], id: int, drawn: bool) -> list[str]:
    """The files that this member reads, by their names in the network file."""
    required, possible = [], []
    if id == CONTROLLER:
        possible = [document["controller"].get("links")]
    elif id > 0:
        if network.agents[id].data is None:
            raise InputError(f"Agent {id} has no `data` in {network.path}. Add it.")
        required = [] if drawn else [network.agents[id].data, network.agents[id].b]
        possible = [document.get("recovery", {}).get(key) for key in FILE_KEYS]
        possible += [f"{module}.py" for module in own_modules(network.recovery)]
    names = [name for name in required if name]
    names += [name for name in possible if name and network.locate(name).is_file()]
    for name in names:
        if name.startswith(("/", "~")) or ".." in Path(name).parts:
            raise InputError(f"{name} must be inside the folder of {network.path}. Move it there.")
    return names


def _copy(original: Path, copy: Path) -> None:
    try:
        source = original.open("rb")
    except OSError as error:
        raise InputError(f"Cannot read {original}: {error.strerror}.") from error
    copy.parent.mkdir(parents=True, exist_ok=True)
    with source, replacing(copy) as file:
        os.fchmod(file.fileno(), 0o600)
        shutil.copyfileobj(source, file)


def _hand_over(folder: Path, written: set[Path]) -> None:
    for path in [folder, *folder.rglob("*")]:
        if not path.is_dir() and path not in written:
            path.unlink()  # from another run, and perhaps another agent's rows
        elif os.geteuid() == 0:
            os.chown(path, USER, USER)


def main(file: str, target: str) -> int:
    try:
        network = provision(Path(file), Path(target), os.environ)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    algorithm = network.recovery.algorithm
    print(
        f"setup: shards and certificates are ready for {len(network.agents)} agents ({algorithm})"
    )
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
