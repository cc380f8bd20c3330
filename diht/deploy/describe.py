"""From the options of `diht run` to a network file's tables, and the files that go with them."""

import importlib.util
import io
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from diht.basis import names_a_basis
from diht.deploy.network_file import FILE_KEYS
from diht.errors import InputError
from diht.launch.schedules import is_schedule_file
from diht.model.losses import takes_delta
from diht.settings import Linking, Options, Recovery, Timing
from diht.settings.section import Section
from diht_actors.control.controller import CONTROLLER

FILE_NAME = "network.toml"
RUN_BYTES = 6  # of a run's name; two runs share one by chance once in 2**48


@dataclass(frozen=True)
class Description:
    document: dict[str, Any]  # as `tomllib` would give it
    files: dict[str, bytes]  # those that it names, apart from the agents' data


def describe_network(
    options: Options,
    neighbors: Mapping[int, tuple[int, ...]],
    addresses: Mapping[int, str],
    data: Mapping[int, Mapping[str, str]],
    names: Mapping[int, str],
    *,
    tls: bool,
    keep_truth: bool,
) -> Description:
    """`addresses` lacks agents that only dial out, and has the controller's if there is one.

    `data` has the keys that name each agent's files. The run gets a random name.
    """
    files: dict[str, bytes] = {}
    recovery = changed(options, Recovery) | {"algorithm": options.algorithm}
    for key in FILE_KEYS:
        if key in recovery and not (key == "basis" and _is_named_basis(recovery[key])):
            recovery[key] = _carry(files, key, recovery[key])
    # An agent should need no file but its own, so the truth is named only where it is used.
    if not (keep_truth or options.stop_at_error):
        recovery.pop("truth", None)
    if not isinstance(options.loss, str):
        recovery["loss"] = _importable(options.loss)
    network = {"run": os.urandom(RUN_BYTES).hex(), **changed(options, Timing)}
    network |= {"tls": "certs"} if tls else {}
    document: dict[str, Any] = {"recovery": recovery, "network": network, "agents": []}
    if CONTROLLER in addresses:
        controller = {"address": addresses[CONTROLLER], **changed(options, Linking)}
        if is_schedule_file(options.links):
            controller["links"] = _carry(files, "links", options.links)
        document["controller"] = controller
    for id, around in sorted(neighbors.items()):
        entry = {"id": id, "address": addresses.get(id), **data[id], "neighbors": list(around)}
        entry["name"] = names.get(id)
        document["agents"].append({key: one for key, one in entry.items() if one is not None})
    return Description(document, files)


def changed(options: Section, section: type[Section]) -> dict[str, Any]:
    """Those of `section`'s options that are not at their defaults."""
    values = {name: getattr(options, name) for name in section.model_fields}
    return {
        name: value
        for name, value in values.items()
        if type(value) is not type(default := section.model_fields[name].default)
        or value != default
    }


def refuse_to_replace(path: Path, content: bytes | None = None) -> None:
    """Raise if `path` exists, unless it already holds `content`."""
    if path.exists() and (content is None or not path.is_file() or path.read_bytes() != content):
        fault = "exists" if content is None else "exists, and differs"
        raise InputError(f"{path} {fault}. Use another folder, or --force.")


def own_modules(settings: Recovery) -> list[str]:
    """The user's modules that `module:name` options refer to."""
    specs = [one for one in (settings.loss, settings.algorithm) if isinstance(one, str)]
    modules = [spec.partition(":")[0].removesuffix(".py") for spec in specs if ":" in spec]
    return [module.replace("/", ".") for module in modules if not takes_delta(module)]


def module_source(module: str) -> bytes | None:
    """None unless the module is a single file."""
    spec = importlib.util.find_spec(module.partition(".")[0])
    if not spec or spec.submodule_search_locations or not (spec.origin or "").endswith(".py"):
        return None
    return Path(spec.origin or "").read_bytes()


def _is_named_basis(basis: Any) -> bool:
    return isinstance(basis, str) and names_a_basis(basis) and not Path(basis).is_file()


def _carry(files: dict[str, bytes], stem: str, given: Any) -> str:
    """Put a file or an array in `files`, and return its name there."""
    if isinstance(given, str | os.PathLike):
        name = stem + "".join(Path(given).suffixes[-2:])
        try:
            files[name] = Path(given).expanduser().read_bytes()
        except OSError as error:
            raise InputError(f"Cannot read {given}, for --{stem}: {error.strerror}.") from error
        return name
    stream = io.BytesIO()
    np.save(stream, given.toarray() if hasattr(given, "toarray") else given, allow_pickle=False)
    files[f"{stem}.npy"] = stream.getvalue()
    return f"{stem}.npy"


def _importable(loss: Any) -> str:
    module, name = getattr(loss, "__module__", "__main__"), getattr(loss, "__qualname__", "<")
    if module == "__main__" or "<" in name:
        raise InputError(
            "Other processes must import the loss, so define it at the top of a module. "
            "Or use the runtime tcp."
        )
    return f"{module}:{name}"
