"""One agent, or the controller, as a network file describes it."""

import asyncio
import dataclasses
import errno
import os
import signal
import socket
import ssl
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from diht.agent.agent import Agent
from diht.agent.config import AgentConfig
from diht.algorithms import find_algorithm
from diht.deploy.address import binding, format_address
from diht.deploy.network_file import NetworkFile, credential_names
from diht.errors import InputError, RecoveryWarning
from diht.files import Dataset
from diht.launch.agents import build_agent, build_controller
from diht.launch.checks import check_config
from diht.launch.inputs import check_scale, read_table
from diht.launch.observer import Observer
from diht.launch.schedules import load_schedule
from diht.launch.site import Site, has_columns
from diht.model.losses import make_loss
from diht.private.credentials import Credentials
from diht.problems import PROBLEMS
from diht.tables import Encoding, Table, agree, encode
from diht_actors import Actor, ActorError, Node
from diht_actors.actor import Overdue, handler_limit_of
from diht_actors.control.controller import Controller
from diht_actors.control.schedule import Schedule
from diht_actors.runtime.node import Address, identity
from diht_actors.runtime.tcp import reserve_descriptors


def load_rows(network: NetworkFile, id: int, data: Path | None = None) -> tuple[Dataset, str]:
    """This agent's own data, as if it were the only one, with the name of its source."""
    table, source = load_table(network, id, data)
    return agree([table])[0][0], source


def load_table(network: NetworkFile, id: int, data: Path | None = None) -> tuple[Table, str]:
    """This agent's own data, and no other agent's, with the name of its source."""
    network.place(id)
    entry, settings = network.agents[id], network.recovery
    if data is None and entry.data is None:
        raise InputError(f"Agent {id} has no `data` in {network.path}. Add it, or give --data.")
    path = data or network.locate(entry.data or "")
    if (name := str(data or entry.data)) in PROBLEMS and not path.exists():
        problem, rank = PROBLEMS[name](settings.seed), list(network.agents).index(id)
        rows = np.array_split(np.arange(len(problem.b)), len(network.agents))[rank]
        if not rows.size:
            raise InputError(f"{name} has {len(problem.b)} rows, and none is left for agent {id}.")
        return Table(name, problem.A[rows], problem.b[rows]), name
    if not isinstance(settings.weights, str | None):
        raise InputError(f"{network.path}: recovery.weights must be the name of a column.")
    b = network.locate(entry.b) if entry.b and not data else None
    table = read_table(path, b, settings, make_loss(settings.loss).labelled, among_others=True)
    if table.guessed_zero and len(network.agents) > 1:
        _doubt_first_index(path, padded=settings.columns is not None)
    return dataclasses.replace(table, site=network.names.get(id, "")), path.name


def _doubt_first_index(path: Path, padded: bool) -> None:
    """A shifted file usually shows in its N, but never once `columns` has padded it."""
    text = (
        f"{path} counts its columns from 0, but another agent's file that lacks index 0 would be "
        "read from 1. Begin every agent's file with the line: # Column indices are zero-based"
    )
    if padded:
        raise InputError(text)
    warnings.warn(text, RecoveryWarning, stacklevel=2)


def check_names(network: NetworkFile) -> None:
    """What only an agent checks, because it may import the user's modules."""
    settings = network.recovery
    for key, find in (("algorithm", find_algorithm), ("loss", make_loss)):
        try:
            find(getattr(settings, key))
        except InputError as error:
            raise InputError(f"{network.path}: recovery.{key}: {error}") from error
    if find_algorithm(settings.algorithm).needs_k and not (settings.k or settings.threshold):
        raise InputError(
            f'{network.path}: recovery.k is missing. Give k = K, k = "auto" or threshold = T.'
        )


def check_settings(network: NetworkFile) -> None:
    """What an agent would refuse whatever its data."""
    settings = network.recovery
    config = AgentConfig(
        *(settings, network.network, frozenset(network.agents)),
        n=sys.maxsize,  # wider than any K
        columns=1,
        is_complex=False,
        on_target=settings.truth and (lambda *_: False),
        algorithm=find_algorithm(settings.algorithm),
    )
    check_config(config, settings.weights, network.changing_links)
    _refuse_central(network, config)


def _refuse_central(network: NetworkFile, config: AgentConfig) -> None:
    if config.algorithm.collective == "memory" and len(network.agents) > 1:
        raise InputError(f"{config.settings.algorithm} needs all rows in one place. Use diht.")


def load_agent(
    network: NetworkFile,
    id: int,
    data: Path | None = None,
    match_names: bool = True,
    credentials: Credentials | None = None,
) -> tuple[Agent, Observer]:
    """The observer is a pending one where the agent holds a table: give it to a Recorder."""
    check_names(network)
    table, source = load_table(network, id, data)
    if network.recovery.private and (folder := network.credentials(id)):
        pems = [(folder / name).read_bytes() for name in credential_names(id)]
        credentials = Credentials.of(*pems)
    return make_agent(network, table, source, match_names, credentials)


def make_agent(
    network: NetworkFile,
    table: Table,
    source: str,
    match_names: bool = True,
    credentials: Credentials | None = None,
) -> tuple[Agent, Observer]:
    settings = network.recovery
    basis = settings.basis
    if isinstance(basis, str) and network.locate(basis).is_file():
        settings = settings.model_copy(update={"basis": network.locate(basis)})
    pending = match_names and has_columns(table)
    observer = Observer(
        *(settings, network.network, network.agents, table.numbers, table.b),
        names=None if pending else table.names,
        source=source,
        run=network.network.run,
        pending=pending,
    )
    observer.check(network.changing_links)
    _refuse_central(network, observer.config)
    if pending:
        return Site(table, observer).start(credentials), observer
    rows = encode(table, Encoding())[0]
    check_scale([rows])
    return build_agent(observer, rows, credentials), observer


def load_controller(network: NetworkFile) -> tuple[Controller, Schedule | None]:
    table, timing = network.controller, network.network
    if table is None:
        raise InputError(f"{network.path} has no [controller]. Add one, with an address and links.")
    seed = network.recovery.seed if table.seed is None else table.seed
    schedule = load_schedule(table, network.edges, network.agents, seed)
    controller = build_controller(network.neighbors, schedule, timing, table.round_pace, timing.run)
    return controller, schedule


def listening(network: NetworkFile, id: int, listen: Address | None) -> Address | None:
    """Where this member listens, given the flag --listen. None if it only dials out."""
    place = network.place(id)
    if place.address is not None:
        return listen or place.listen or binding(place.address)
    if listen:
        raise InputError(
            f"Agent {id} has no address in {network.path}, so nobody would call it. "
            "Leave out --listen, or add the address to every site's file."
        )
    return None


def cannot_listen(id: int, address: object, error: OSError) -> InputError:
    if not isinstance(address, tuple):
        return InputError(f"{identity(id)} cannot listen on its socket: {error}.")
    reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
    way_out = "Free that port, or give another address with --listen."
    # asyncio drops the number of this error, from Python 3.12.
    if error.errno in (errno.EADDRNOTAVAIL, None):
        reason = "it is not an address of this machine"
        way_out = f"If a router forwards it here, add --listen 0.0.0.0:{address[1]}."
    return InputError(
        f"{identity(id)} cannot listen on {format_address(address)}: {reason}. {way_out}"
    )


def make_node(
    network: NetworkFile,
    id: int,
    actor: Actor,
    listen: Address | socket.socket | None = None,
    on_event: Callable[[int, Any], object] | None = None,
) -> Node:
    """A negative id is a visitor, which dials everyone and does not listen."""
    peers = network.peers(id)
    if id >= 0 and not isinstance(listen, socket.socket):
        listen = listening(network, id, listen)
    addresses: dict[int, Any] = {peer: network.place(peer).address for peer in peers}
    tls = network.credentials(id, listen if isinstance(listen, tuple) else None)
    try:
        reserve_descriptors(2 * len(peers) + 192)
        node = Node(
            actor,
            id,
            addresses,
            listen,
            tls=tls,
            failure_timeout=network.network.failure_timeout,
            threaded=id > 0,
            on_event=on_event,
        )
    except ssl.SSLError as error:
        raise InputError(
            f"The certificate, key or authority of {identity(id)} in {tls} is damaged, or they do "
            f"not belong together ({error.reason or 'not PEM'})."
        ) from error
    except OSError as error:
        raise InputError(f"{identity(id)} cannot start: {error}.") from error
    if isinstance(actor, Agent):
        actor.traffic = node.traffic
    return node


async def serve(node: Node) -> None:
    try:
        await node.run()
    except Overdue:
        raise Overdue(
            f"Agent {node.id} has stopped, so that the others can go on without it: its "
            f"computation has not returned for {handler_limit_of(node.actor):g} s. "
            "If one answer can take that long, raise answer_timeout."
        ) from None
    except ActorError as error:
        if isinstance(error.__cause__, InputError):
            raise error.__cause__ from None
        raise
    except OSError as error:
        raise cannot_listen(node.id, node.listen, error) from error


async def serve_until_sigterm(node: Node) -> bool:
    """Whether SIGTERM ended it. The signal is taken between callbacks, never inside one."""
    loop, task = asyncio.get_running_loop(), asyncio.create_task(serve(node))
    before = signal.signal(signal.SIGTERM, lambda *_: loop.call_soon_threadsafe(task.cancel))
    try:
        await asyncio.wait([task])
    finally:
        signal.signal(signal.SIGTERM, before)
    if not task.cancelled():
        task.result()
    return task.cancelled()
