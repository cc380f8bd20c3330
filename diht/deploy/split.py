"""`diht split`: one shard for each agent, and the network file that names them."""

import io
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from diht.deploy.network_file import FILE_KEYS, format_network
from diht.errors import InputError
from diht.files import save_shard, write_atomically
from diht.launch.scenario import Scenario
from diht.launch.schedules import is_schedule_file
from diht.model.losses import encode_labels
from diht.model.rows import is_operator
from diht.settings import Linking, Recovery, Timing
from diht.settings.section import Section
from diht_actors.control.controller import CONTROLLER

MAPPED_BYTES = 32 << 20  # a larger dense shard is an .npy file, which its agent maps
SHARD_NAME = re.compile(r"agent-\d+(-b)?\.np[yz]")


def write_network(
    scenario: Scenario,
    folder: Path,
    addresses: Mapping[int, str],
    *,
    tls: bool = False,
    force: bool = False,
    keep_truth: bool = False,
) -> Path:
    """`addresses` has every agent's, and the controller's if there is to be one."""
    options = scenario.options
    if any(is_operator(part.A) for part in scenario.shards.values()):
        raise InputError("An operator cannot be handed to another process. Use the runtime tcp.")
    files: dict[str, Any] = {}  # beside the shards: paths to copy, and arrays
    recovery = _changed(options, Recovery) | {"algorithm": options.algorithm}
    for key in FILE_KEYS:
        if key in recovery and not (key == "basis" and _is_named_basis(recovery[key])):
            recovery[key] = _carry(files, key, recovery[key])
    # An agent should need no file but its own, so the truth is named only where it is used.
    if not (keep_truth or options.stop_at_error):
        recovery.pop("truth", None)
    if not isinstance(options.loss, str):
        recovery["loss"] = _importable(options.loss)
    recovery.pop("labels", None)  # the shards hold -1 and 1
    network = _changed(options, Timing) | ({"tls": "certs"} if tls else {})
    document: dict[str, Any] = {"recovery": recovery, "network": network, "agents": []}
    if CONTROLLER in addresses:
        controller = {"address": addresses[CONTROLLER], **_changed(options, Linking)}
        if is_schedule_file(options.links):
            controller["links"] = _carry(files, "links", options.links)
        document["controller"] = controller
    mapped = {
        id
        for id, part in scenario.shards.items()
        if isinstance(part.A, np.ndarray) and part.A.nbytes > MAPPED_BYTES and not part.names
    }
    for id in scenario.shards:
        entry: dict[str, Any] = {"id": id, "address": addresses[id], "data": f"agent-{id}.npz"}
        if id in mapped:
            entry |= {"data": f"agent-{id}.npy", "b": f"agent-{id}-b.npy"}
        entry["neighbors"] = scenario.topology.neighbors[id]
        if id in scenario.agent_names:
            entry["name"] = scenario.agent_names[id]
        document["agents"].append(entry)
    text = format_network(document)
    path = folder / "network.toml"
    try:
        contents = {name: _bytes(content) for name, content in files.items()}
        if not force and path.exists():
            refuse_to_replace(path, text.encode())
        elif not force:  # no earlier split wrote what is here
            for name, content in contents.items():
                refuse_to_replace(folder / name, content)
            for entry in document["agents"]:
                for key in {"data", "b"} & entry.keys():
                    refuse_to_replace(folder / entry[key])
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in contents.items():
            write_atomically(folder / name, content)
        _write_shards(scenario, folder, mapped)
        write_atomically(path, text.encode())
    except OSError as error:
        raise InputError(f"{error.filename or folder}: {error.strerror}.") from error
    return path


def refuse_to_replace(path: Path, content: bytes | None = None) -> None:
    """Raise if `path` exists, unless it already holds `content`."""
    if path.exists() and (content is None or path.read_bytes() != content):
        fault = "exists" if content is None else "exists, and differs"
        raise InputError(f"{path} {fault}. Use another folder, or --force.")


def protect_inputs(folder: Path, *inputs: str | None) -> None:
    """Not even --force replaces the data with a shard of it."""
    for path in (Path(os.path.realpath(os.path.expanduser(name))) for name in inputs if name):
        if SHARD_NAME.fullmatch(path.name) and path.parent == folder.resolve():
            raise InputError(f"{path} is an input, and a shard may replace it. Use another folder.")


def _write_shards(scenario: Scenario, folder: Path, mapped: set[int]) -> None:
    labels = scenario.options.labels
    for id, part in scenario.shards.items():
        b = encode_labels(part.b, labels) if labels else part.b
        b = b.astype(complex) if scenario.observer.config.is_complex else b
        if id in mapped:
            np.save(folder / f"agent-{id}.npy", part.A)
            np.save(folder / f"agent-{id}-b.npy", b)
        else:
            save_shard(folder / f"agent-{id}.npz", part.A, b, part.names)


def _changed(options: Section, section: type[Section]) -> dict[str, Any]:
    values = {name: getattr(options, name) for name in section.model_fields}
    return {
        name: value
        for name, value in values.items()
        if type(value) is not type(default := section.model_fields[name].default)
        or value != default
    }


def _is_named_basis(basis: Any) -> bool:
    return isinstance(basis, str) and not Path(basis).is_file()


def _carry(files: dict[str, Any], stem: str, given: Any) -> str:
    is_path = isinstance(given, str | os.PathLike)
    name = stem + ("".join(Path(given).suffixes[-2:]) if is_path else ".npy")
    files[name] = Path(given) if is_path else given
    return name


def _bytes(content: Any) -> bytes:
    if isinstance(content, Path):
        return content.read_bytes()
    stream = io.BytesIO()
    np.save(
        stream, content.toarray() if hasattr(content, "toarray") else content, allow_pickle=False
    )
    return stream.getvalue()


def _importable(loss: Any) -> str:
    module, name = getattr(loss, "__module__", "__main__"), getattr(loss, "__qualname__", "<")
    if module == "__main__" or "<" in name:
        raise InputError(
            "Other processes must import the loss, so define it at the top of a module. "
            "Or use the runtime tcp."
        )
    return f"{module}:{name}"
