"""The network file: who the agents are, where they listen, and what they recover."""

import contextlib
import datetime
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator

from diht.deploy.address import format_address, is_loopback, parse_address, parse_destination
from diht.deploy.toml_text import format_value, read_toml
from diht.errors import InputError
from diht.launch.schedules import is_schedule_file
from diht.settings import Linking, Options, Reading, Recovery, Timing
from diht.settings.section import Count, Section, Seed, parse, suggest
from diht.tables.words import refuse_all
from diht_actors.control.controller import CONTROLLER
from diht_actors.control.graph import symmetric
from diht_actors.control.schedule import Schedule, check_connected
from diht_actors.runtime.node import Address, identity

FORMAT = 1
TABLES = ("format", "recovery", "network", "controller", "agents")
FILE_KEYS = ("start", "truth", "basis")  # of [recovery]
MOST_FAULTS = 10  # a file with more is hardly the right one
RUN_NAME_LENGTH = 64  # it is quoted in logs


def _listed(value: Any) -> Any:
    if not isinstance(value, list):
        raise ValueError("it must be a list of ids, as in [2, 3]")
    return value


def _run_name(value: Any) -> str:
    text = str(value) if type(value) in (int, datetime.date) else value
    if not (isinstance(text, str) and len(text) <= RUN_NAME_LENGTH):
        raise ValueError(f"it must be a name in quotes, of up to {RUN_NAME_LENGTH} characters")
    return text


class RecoveryTable(Reading, Recovery):
    columns: Count | None = None  # N, which a libsvm file does not state


class NetworkTable(Timing):
    run: Annotated[str, BeforeValidator(_run_name)] = ""
    tls: str | None = None
    insecure: bool = False


class Place(Section):
    # An agent without one only dials out.
    address: Annotated[Address | None, BeforeValidator(parse_destination)] = None
    # Where it differs from the address that others dial.
    listen: Annotated[Address | None, BeforeValidator(parse_address)] = None


class ControllerTable(Linking, Place):
    address: Annotated[Address, BeforeValidator(parse_destination)]
    seed: Seed | None = None


class AgentTable(Place):
    id: Count
    data: str | None = None
    b: str | None = None  # a second file, where `data` holds A alone
    neighbors: Annotated[tuple[Count, ...], BeforeValidator(_listed)] = ()
    name: str | None = None


@dataclass(frozen=True)
class NetworkFile:
    path: Path
    recovery: RecoveryTable
    network: NetworkTable
    controller: ControllerTable | None
    agents: dict[int, AgentTable]
    neighbors: dict[int, tuple[int, ...]]

    @property
    def edges(self) -> list[tuple[int, int]]:
        return [(a, b) for a, around in self.neighbors.items() for b in around if a < b]

    @property
    def dialling_out(self) -> set[int]:
        """The agents that nobody can call."""
        return {id for id, agent in self.agents.items() if agent.address is None}

    @property
    def changing_links(self) -> bool:
        return bool(self.controller and self.controller.links != "static")

    @property
    def names(self) -> dict[int, str]:
        return {id: agent.name for id, agent in self.agents.items() if agent.name}

    def peers(self, id: int) -> list[int]:
        """Those that this member is connected with. A negative id is a visitor."""
        agents = self.neighbors[id] if id > 0 else self.agents
        return [*agents, *[CONTROLLER] * bool(self.controller and id != CONTROLLER)]

    def call(self, id: int) -> str:
        """As messages name it."""
        name = self.agents[id].name if id != CONTROLLER else None
        return "the controller" if id == CONTROLLER else f"agent {id}" + f" ({name})" * bool(name)

    def with_names(self, text: str) -> str:
        """A line of the log, with each agent's name after its id."""
        names = self.names

        def add_name(number: re.Match[str]) -> str:
            name = names.get(int(number[0]))
            return f"{number[0]} ({name})" if name else number[0]

        def in_list(ids: re.Match[str]) -> str:
            last = names.get(int(ids[0].split()[-1]))
            said = last and text.startswith(f" ({last}", ids.end())  # as is a site's file
            return ids[0] if said else re.sub(r"\d+", add_name, ids[0])

        return re.sub(r"\bagents? \d{1,18}(?:, \d{1,18})*\b", in_list, text)

    def find(self, given: str) -> int:
        """The agent with this id, or else with this name."""
        if re.fullmatch(r"0*[1-9][0-9]{0,17}", given.strip()):
            return int(given)
        named = [id for id, name in self.names.items() if name.casefold() == given.casefold()]
        if len(named) != 1:
            known = ", ".join(map(self.call, list(self.agents)[:20]))
            raise InputError(f"--id is {given}, but it must be the id or name of one of: {known}.")
        return named[0]

    def locate(self, name: str) -> Path:
        return _located(name, self.path.parent)

    def place(self, id: int) -> Place:
        if id == CONTROLLER and self.controller:
            return self.controller
        if id not in self.agents:
            known = ", ".join(map(str, list(self.agents)[:20]))
            raise InputError(f"{self.path} has no agent {id}. Its agents are {known}.")
        return self.agents[id]

    def credentials(self, id: int, listen: Address | None = None) -> Path | None:
        """The folder of certificates, with this peer's present. Raises where TLS is lacking."""
        if self.network.tls is None:
            places = [*self.agents.values(), *filter(None, [self.controller])]
            addresses = [listen, *(one for at in places for one in (at.address, at.listen))]
            exposed = [one for one in addresses if one and not is_loopback(one[0])]
            if exposed and not self.network.insecure:
                raise InputError(
                    f"{format_address(exposed[0])} is not a loopback address, so TLS is required. "
                    f'Set tls = "certs" under [network] in {self.path} and run `diht certs` on it, '
                    "or set insecure = true there."
                )
            return None
        folder = self.locate(self.network.tls)
        files = [folder / name for name in credential_names(id)]
        if absent := [str(file) for file in files if not os.access(file, os.R_OK)]:
            raise InputError(
                f"{' and '.join(absent)} {'are' if absent[1:] else 'is'} missing or not readable. "
                + self._where_keys_are(folder, id)
            )
        return folder

    def _where_keys_are(self, folder: Path, id: int) -> str:
        held = [one for one in self.agents if os.path.exists(folder / credential_names(one)[2])]
        if len(held) != 1 or held == [id] or os.path.exists(folder / "ca.key"):
            return f"Copy from where `diht init` was run, or run `diht certs {self.path}`."
        whose = f"This folder is for {self.call(held[0])}"
        if id > 0:
            return f"{whose}: give --id {held[0]}."
        return f"{whose}. Only whoever set the run up has the key for this command."


def credential_names(id: int) -> tuple[str, str, str]:
    """The files of `diht certs` that this member needs."""
    return "ca.pem", f"{identity(id)}.pem", f"{identity(id)}.key"


def format_network(document: dict[str, Any]) -> str:
    """The text of a network file, from what `tomllib` would make of it."""
    tables = [(f"[{name}]", document[name]) for name in TABLES[1:-1] if name in document]
    tables += [("[[agents]]", entry) for entry in document["agents"]]
    return f"format = {FORMAT}\n" + "".join(
        f"\n{heading}\n"
        + "".join(f"{key} = {format_value(value)}\n" for key, value in table.items())
        for heading, table in tables
    )


def load_network(path: str | os.PathLike[str]) -> NetworkFile:
    return interpret(Path(path), read_toml(Path(path)))


def interpret(path: Path, document: dict[str, Any]) -> NetworkFile:
    try:
        return _interpret(path, document)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def home_of(key: str) -> str | None:
    """The table that takes this key."""
    homes: dict[str, type[Section]] = {
        "[network]": NetworkTable,
        "[recovery]": RecoveryTable,
        "[controller]": Linking,
        "[[agents]]": AgentTable,
    }
    return next((home for home, section in homes.items() if key in section.model_fields), None)


@contextlib.contextmanager
def naming_keys() -> Iterator[None]:
    """Where an error names a flag of `diht run`, name the network file's key in its place."""

    def spell(flag: re.Match[str]) -> str:
        key = flag[1].replace("-", "_")
        home = home_of(key)
        return flag[0] if home in (None, "[[agents]]") else f"{str(home).strip('[]')}.{key}"

    try:
        yield
    except InputError as error:
        raise InputError(re.sub(r"(?<![\w/-])--([a-z][a-z-]*)", spell, str(error))) from error


def _table(section: Any, values: Any, name: str) -> Any:
    if not isinstance(values, dict):
        raise InputError(f"{name} must be a table, but it is {values!r:.60}.")
    for key in sorted(values.keys() - section.model_fields.keys()):
        if home := home_of(key):
            raise InputError(f"{name}.{key} belongs under {home}.")
        if key in Options.model_fields:
            raise InputError(f"{name}.{key} is an option of `diht run` alone. Leave it out.")
    return parse(section, values, lambda key: f"{name}.{key}")


def _tables(document: dict[str, Any]) -> dict[str, Any]:
    """By name. A mistake in one hides none in another."""
    if not isinstance(entries := document.get("agents"), list) or not entries:
        raise InputError("agents is missing. Give each agent an [[agents]] table.")
    given: list[tuple[Any, Any, str]] = [
        (RecoveryTable, document.get("recovery", {}), "recovery"),
        (NetworkTable, document.get("network", {}), "network"),
        *((AgentTable, entry, f"agents[{number}]") for number, entry in enumerate(entries, 1)),
    ]
    if "controller" in document:
        given.append((ControllerTable, document["controller"], "controller"))
    tables, faults = {}, []
    for section, values, name in given:
        try:
            tables[name] = _table(section, values, name)
        except InputError as error:
            faults.append(str(error))
            if len(faults) == MOST_FAULTS:
                break
    refuse_all(faults)
    return tables


def _interpret(path: Path, document: dict[str, Any]) -> NetworkFile:
    for key in sorted(document.keys() - set(TABLES)):
        if home := home_of(key):
            raise InputError(f"{key} belongs under {home}.")
        raise InputError(f"{key} is not known at the top level. {suggest(key, TABLES)}")
    if str(version := document.get("format", FORMAT)) != str(FORMAT):
        raise InputError(f"format is {version!r}, but this diht reads format {FORMAT}.")
    tables = _tables(document)
    recovery, timing = tables.pop("recovery"), tables.pop("network")
    controller = tables.pop("controller", None)
    agents = _agents(tables)
    if controller and any(agent.address == controller.address for agent in agents.values()):
        raise InputError("controller.address is an agent's address too.")
    _check_names(recovery, controller)
    if controller and is_schedule_file(controller.links):
        links = _located(controller.links, path.parent)
        controller = controller.model_copy(update={"links": links})
    graph = symmetric({id: agent.neighbors for id, agent in agents.items()})
    network = NetworkFile(
        path,
        recovery.model_copy(update=_relocated(recovery, path.parent)),
        timing,
        controller,
        dict(sorted(agents.items())),
        {id: tuple(sorted(graph[id])) for id in sorted(graph)},
    )
    try:
        check_connected(Schedule(network.edges), agents)
    except ValueError as error:
        reason = str(error).partition(", ")[2]
        raise InputError(f"the agents' neighbors are not connected: {reason}.") from None
    return network


def _agents(tables: dict[str, AgentTable]) -> dict[int, AgentTable]:
    agents: dict[int, AgentTable] = {}
    taken: set[str] = set()
    for name, agent in tables.items():
        keys = {"id": str(agent.id), "address": agent.address and format_address(agent.address)}
        for key, value in keys.items():
            if value in taken:
                raise InputError(
                    f"{name}.{key} is {value}, which an earlier agent has. Give each its own."
                )
        taken.update(filter(None, keys.values()))
        if agent.listen and not agent.address:
            raise InputError(
                f"{name}.address is missing, so nobody would call it where it listens. "
                "Add the address, or remove listen to have it only dial out."
            )
        agents[agent.id] = agent
    for agent in agents.values():
        for peer in agent.neighbors:
            if peer not in agents or peer == agent.id:
                what = "itself" if peer == agent.id else f"{peer}, which is no agent's id"
                raise InputError(f"the neighbors of agent {agent.id} include {what}.")
            if not (agent.address or agents[peer].address):
                raise InputError(
                    f"agents {agent.id} and {peer} are neighbors, but neither has an address, so "
                    "neither can call the other. Give one an address, or remove that link."
                )
    return agents


def _check_names(recovery: Recovery, controller: ControllerTable | None) -> None:
    """From Python, these options take objects too. In a file they are text."""
    values = {f"recovery.{key}": getattr(recovery, key) for key in ("loss", *FILE_KEYS)}
    values["controller.links"] = controller and controller.links
    for key, value in values.items():
        if not isinstance(value, str | None):
            raise InputError(f"{key} is {value!r:.60}, but it must be a name in quotes.")
    if not all(isinstance(label, str | int | float) for label in recovery.labels):
        raise InputError('recovery.labels must be two names or numbers, as in ["no", "yes"].')


def _relocated(recovery: Recovery, folder: Path) -> dict[str, Path]:
    """`basis` is compared between agents as written, and is located when it is loaded."""
    files = {key: getattr(recovery, key) for key in ("start", "truth")}
    return {key: _located(name, folder) for key, name in files.items() if isinstance(name, str)}


def _located(name: str, folder: Path) -> Path:
    """Paths in the file are relative to it."""
    return folder / os.path.expanduser(name)
