"""`diht split`: one shard for each agent, and the network file that names them."""

import dataclasses
import hashlib
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from diht.deploy.describe import FILE_NAME, RUN_BYTES, describe_network, refuse_to_replace
from diht.deploy.network_file import format_network
from diht.errors import InputError
from diht.files import write_atomically
from diht.files.shard import save_dataset
from diht.launch.scenario import Scenario
from diht.model.losses import encode_labels
from diht.model.rows import is_operator

MAPPED_BYTES = 32 << 20  # a larger dense shard is an .npy file, which its agent maps
SHARD_NAME = re.compile(r"agent-\d+(-b)?\.np[yz]")
RUN_LINE = re.compile(rb'^run = "[0-9a-f]{%d}"\n' % (2 * RUN_BYTES), re.MULTILINE)


def write_network(
    scenario: Scenario,
    folder: Path,
    addresses: Mapping[int, str],
    *,
    tls: bool = False,
    force: bool = False,
    keep_truth: bool = False,
    lasting: bool = False,
) -> Path:
    """`addresses` has every agent's, and the controller's if there is to be one.

    With `lasting`, the run is named after its shards and settings, so that the same split gives
    the same files. A private run is not, since a guess at the rows could be tested against that.
    """
    if any(is_operator(part.A) for part in scenario.shards.values()):
        raise InputError("An operator cannot be handed to another process. Use the runtime tcp.")
    mapped = {
        id
        for id, part in scenario.shards.items()
        if isinstance(part.A, np.ndarray)
        and part.A.nbytes > MAPPED_BYTES
        and not (part.names or part.gaps or part.weights is not None)
    }
    data = {id: {"data": f"agent-{id}.npz"} for id in scenario.shards}
    data |= {id: {"data": f"agent-{id}.npy", "b": f"agent-{id}-b.npy"} for id in mapped}
    shards = [folder / name for id in scenario.shards for name in data[id].values()]
    described = describe_network(
        *(scenario.options, scenario.topology.neighbors, addresses, data, scenario.agent_names),
        tls=tls,
        keep_truth=keep_truth,
    )
    document, path = described.document, folder / FILE_NAME
    document["recovery"].pop("labels", None)  # the shards hold -1 and 1
    nameless = RUN_LINE.sub(b"", format_network(document).encode())
    try:
        if not force and path.exists():
            if RUN_LINE.sub(b"", path.read_bytes()) != nameless:
                refuse_to_replace(path, nameless)
        elif not force:  # no earlier split wrote what is here
            for name, content in described.files.items():
                refuse_to_replace(folder / name, content)
            for shard in shards:
                refuse_to_replace(shard)
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in described.files.items():
            write_atomically(folder / name, content)
        _write_shards(scenario, folder, mapped)
        if lasting and not scenario.options.private:
            document["network"]["run"] = _name_run(nameless, shards)
        write_atomically(path, format_network(document).encode())
    except OSError as error:
        raise InputError(f"{error.filename or folder}: {error.strerror}.") from error
    return path


def _name_run(text: bytes, shards: Iterable[Path]) -> str:
    whole = hashlib.sha256(text)
    for shard in shards:
        with shard.open("rb") as file:
            whole.update(hashlib.file_digest(file, "sha256").digest())
    return whole.digest()[:RUN_BYTES].hex()


def names_address(folder: Path, address: str) -> bool:
    """Whether an earlier split's file there does."""
    path = folder / FILE_NAME
    return path.is_file() and f'address = "{address}"'.encode() in path.read_bytes()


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
            encoding = part.encoding and dataclasses.replace(part.encoding, labels=labels)
            save_dataset(
                folder / f"agent-{id}.npz", dataclasses.replace(part, b=b, encoding=encoding)
            )
