"""`diht init`: a network file, certificates, and for each site a folder with just what it needs."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from diht.deploy.address import format_address, parse_destination
from diht.deploy.certs import write_certificates
from diht.deploy.describe import (
    FILE_NAME,
    changed,
    describe_network,
    module_source,
    own_modules,
    refuse_to_replace,
)
from diht.deploy.network_file import (
    NetworkFile,
    credential_names,
    format_network,
    interpret,
    load_network,
)
from diht.deploy.serve import check_settings
from diht.deploy.site_note import NOTE_NAME, write_note
from diht.errors import InputError
from diht.files.output import replacing
from diht.graphs import NEW_EDGES, build_graph
from diht.launch.schedules import load_schedule
from diht.settings import Options, Reading
from diht_actors.control.controller import CONTROLLER

# A site's name is also that of its folder and of its table, on any system.
FORBIDDEN = re.compile(r'[/\\:*?"<>|]|^[.-]|\.$|^(con|prn|aux|nul|com\d|lpt\d)(\.|$)', re.I)
RESERVED = ("certs", "controller", FILE_NAME)
NAME_BYTES = 200
START_TIMEOUT = 900.0  # seconds, unless given: people start these agents, each at their own site


@dataclass(frozen=True)
class Site:
    name: str
    address: str | None  # None where it only dials out


def parse_sites(texts: Sequence[str]) -> dict[int, Site]:
    """From NAME=HOST:PORT or NAME. Ids follow their order."""
    sites: dict[str, Site] = {}
    for text in texts:
        name, equals, address = map(str.strip, text.partition("="))
        folded = unicodedata.normalize("NFC", name).casefold()
        if ":" in name and not equals:
            raise InputError(f"--site {text} has no name. Write it as --site NAME={text}.")
        if not 0 < len(name.encode(errors="replace")) <= NAME_BYTES or not name.isprintable():
            raise InputError(f"--site {text:.60} needs a short name, as in north=10.0.0.5:7001.")
        if FORBIDDEN.search(name) or folded in RESERVED:
            raise InputError(f"--site {text}: {name!r} cannot name its folder. Choose another.")
        if folded in sites:
            raise InputError(f"--site {text}: an earlier site has that name. Give each its own.")
        site = Site(name, _address(f"--site {text}", address) if equals else None)
        if site.address and any(site.address == other.address for other in sites.values()):
            raise InputError(f"--site {text}: an earlier site has that address. Give each its own.")
        sites[folded] = site
    if not any(site.address for site in sites.values()):
        raise InputError("At least one site needs an address: --site NAME=HOST:PORT.")
    return dict(enumerate(sites.values(), 1))


def _address(flag: str, text: str) -> str:
    try:
        return format_address(parse_destination(text))
    except ValueError as error:
        raise InputError(f"{flag}: the address is {text or 'empty'}, but {error}.") from None


def write_sites(
    folder: Path, sites: dict[int, Site], controller: str | None, options: Options, force: bool
) -> NetworkFile:
    """Everything is checked before anything is written. Keys that exist are kept."""
    graph = _link(sites, options)
    addresses = {id: site.address for id, site in sites.items() if site.address}
    edges = [(a, b) for a, around in graph.items() for b in around if a < b]
    if controller is not None:
        addresses[CONTROLLER] = _address("--controller", controller)
    if load_schedule(options, edges, graph, options.seed) and controller is None:
        raise InputError("--links needs a controller to switch them. Add --controller HOST:PORT.")
    names = {id: site.name for id, site in sites.items()}
    data = {id: {"data": f"{name}.csv"} for id, name in names.items()}
    described = describe_network(options, graph, addresses, data, names, tls=True, keep_truth=True)
    document, shared = described.document, dict(described.files)
    document["recovery"] |= changed(options, Reading)
    if "start_timeout" not in options.model_fields_set:
        document["network"]["start_timeout"] = START_TIMEOUT
    network = interpret(folder / FILE_NAME, document)
    check_settings(network)
    modules = {f"{module}.py": module_source(module) for module in own_modules(options)}
    shared |= {name: source for name, source in modules.items() if source is not None}
    shared[FILE_NAME] = format_network(document).encode()

    homes = {id: folder / name for id, name in names.items()}
    homes |= {CONTROLLER: folder / "controller"} if network.controller else {}
    files = {folder / name: content for name, content in shared.items()}
    schedule = document.get("controller", {}).get("links")
    for id, home in homes.items():
        needed = (FILE_NAME, schedule) if id == CONTROLLER else shared.keys() - {schedule}
        files |= {home / name: shared[name] for name in needed if name in shared}
        files[home / NOTE_NAME] = write_note(network, id).encode()
    try:
        _check_room(network, files, homes, force)
        write_certificates(folder / "certs", sites)
        for id, home in homes.items():
            for name in credential_names(id):
                files[home / "certs" / name] = (folder / "certs" / name).read_bytes()
        for path, content in files.items():
            _write(path, content)
    except OSError as error:
        raise InputError(f"{error.filename or folder}: {error.strerror}.") from error
    return network


def relays(network: NetworkFile) -> list[int]:
    """The agents whose loss would cut the others in two."""
    import networkx

    return sorted(networkx.articulation_points(networkx.Graph(network.edges)))


def _link(sites: dict[int, Site], options: Options) -> dict[int, tuple[int, ...]]:
    """Unless told otherwise, a site that only dials out calls a few of those with an address."""
    chosen = bool(options.model_fields_set & {"graph", "range"})
    ids = [id for id, site in sites.items() if chosen or site.address]
    topology = build_graph(
        options.graph, len(ids), default_agents=len(ids), seed=options.seed, reach=options.range
    )
    by_name = {site.name.casefold(): id for id, site in sites.items()}
    labels = [topology.labels.get(node, "").casefold() for node in sorted(topology.neighbors)]
    if set(labels) == set(by_name):
        ids = [by_name[label] for label in labels]
    elif topology.labels and not all(map(str.isdecimal, labels)):
        strays = ", ".join(sorted(set(labels) ^ set(by_name))[:10])
        raise InputError(f"--graph must name the sites. Only it, or only --site, names: {strays}.")
    graph: dict[int, set[int]] = {id: set() for id in sites}
    edges = [(ids[a - 1], ids[b - 1]) for a, b in topology.edges]
    for turn, id in enumerate(sorted(graph.keys() - ids)):
        edges += [(id, ids[(NEW_EDGES * turn + step) % len(ids)]) for step in range(NEW_EDGES)]
    for a, b in edges:
        if not (sites[a].address or sites[b].address):
            raise InputError(
                f"--graph links {sites[a].name} and {sites[b].name}, but both only dial out. "
                "Give one an address, or leave out --graph."
            )
        graph[a].add(b)
        graph[b].add(a)
    return {id: tuple(sorted(around)) for id, around in graph.items()}


def _check_room(
    network: NetworkFile, files: dict[Path, bytes], homes: dict[int, Path], force: bool
) -> None:
    for home in homes.values():
        if home in files or home.is_file():
            raise InputError(f"{home} is a file, so no site can have that name. Choose another.")
    if not force:
        for path, content in files.items():
            refuse_to_replace(path, content)
    for id, name in network.names.items():
        # Each site has been sent the key of its id, and could pose as a site that took it over.
        if (holder := _holder(network, id)) not in (None, name):
            raise InputError(
                f"{network.path.parent} gave agent {id}'s key to {holder}, and it would go to "
                f"{name}. Keep the sites' order and add others at the end, or use another folder."
            )


def _holder(network: NetworkFile, id: int) -> str | None:
    """The site that has got this id's key, as far as the folder shows. None if there is no key."""
    folder, key = network.path.parent, Path("certs", credential_names(id)[2])
    if not (folder / key).exists():
        return None
    if network.path.exists() and (name := load_network(network.path).names.get(id)):
        return name
    homes = sorted(home.name for home in folder.iterdir() if (home / key).exists())
    return ", ".join(homes) or "another site"


def dropped(network: NetworkFile) -> list[int]:
    """The ids of earlier runs that this one lacks. Their keys cannot be revoked."""
    keys = network.path.parent.glob("certs/agent-*.key")
    numbers = (key.stem.removeprefix("agent-") for key in keys)
    return sorted({int(one) for one in numbers if one.isdecimal()} - network.agents.keys())


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".key":
        path.touch(0o600)  # its replacement takes over the mode before it holds anything
    with replacing(path) as file:
        file.write(content)
