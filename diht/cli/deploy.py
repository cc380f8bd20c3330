"""The commands that split data, make certificates, and switch links."""

import asyncio
import re
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from diht.cli.agent import NO_RESULT, PROGRESS_EVERY, TERMINATED, File, Listen
from diht.cli.flags import B, Data, with_options
from diht.cli.misplaced import UNFIT
from diht.cli.output import printable, say
from diht.deploy.address import parse_listen
from diht.errors import InputError
from diht.settings import Options

if TYPE_CHECKING:
    from diht.deploy.network_file import NetworkFile

# Agent i listens on this plus i. Nothing listens on it by default, since macOS gives it to AirPlay.
BASE_PORT = 7000


def _load(file: Path) -> "NetworkFile":
    from diht.deploy.network_file import load_network

    return load_network(file)


@with_options(*UNFIT["split"])
def split(
    data: Data,
    b: B = None,
    *,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write.")],
    port: Annotated[
        int | None,
        typer.Option(
            min=1,
            help=f"Agent i gets this port plus i, and the controller this one. Default: "
            f"{BASE_PORT}, with the controller after the last agent.",
        ),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace another network.toml.")] = False,
    compose: Annotated[
        bool, typer.Option("--compose", help="Also write a docker-compose.yml that runs them.")
    ] = False,
    options: Options,
) -> None:
    """Write one shard for each agent, and a network file."""
    from diht.deploy.compose import write_project
    from diht.deploy.split import names_address, protect_inputs, write_network
    from diht.launch.scenario import make_scenario

    protect_inputs(out, data, b)
    scenario = make_scenario(data, b, options)
    if scenario.observer.config.algorithm.collective == "memory":
        raise InputError(f"{options.algorithm} needs all rows in one place. Use diht.")
    base = port or BASE_PORT
    if base + len(scenario.shards) > 65535:
        raise InputError(
            f"--port is {base}, which leaves no room for {len(scenario.shards)} agents."
        )
    ids = [0, *scenario.shards] if scenario.schedule else list(scenario.shards)
    keep_truth = options.truth is not None
    shards = f"{len(scenario.shards)} shard{'s' * (len(scenario.shards) > 1)}"
    if compose:
        path = write_project(scenario, out, ids, base, force=force, keep_truth=keep_truth)
        print(printable(f"Wrote {shards} and {path}. Start them with:"))
        print(printable(f"  docker-compose -f {shlex.quote(str(path))} up"))
        return
    addresses = {id: f"127.0.0.1:{base + id}" for id in ids}
    if scenario.schedule and not port and (force or not names_address(out, addresses[0])):
        addresses[0] = f"127.0.0.1:{base + len(ids)}"
    path = write_network(scenario, out, addresses, force=force, keep_truth=keep_truth, lasting=True)
    print(printable(f"Wrote {shards} and {path}. Start each agent with:"))
    print(printable(f"  diht agent {shlex.quote(str(path))} --id ID"))
    if scenario.schedule:
        print(printable(f"and the controller with:\n  diht controller {shlex.quote(str(path))}"))


def controller(file: File, listen: Listen = None) -> None:
    """Run the topology controller, which drops and restores links."""
    from diht.deploy.network_file import naming_keys
    from diht.deploy.serve import load_controller, make_node, serve_until_sigterm

    network = _load(file)
    with naming_keys():
        actor, schedule = load_controller(network)
    node = make_node(network, 0, actor, parse_listen(listen))

    def narrate(shown: int) -> None:
        if schedule and actor.step > shown:
            up = {frozenset(arc) for arc in schedule.up(actor.step)}
            say(f"controller: step {actor.step:,}, {len(up)} of {len(network.edges)} links up")
        loop.call_later(PROGRESS_EVERY, narrate, actor.step)

    say(f"controller: ready for {len(network.agents)} agents")
    with asyncio.Runner() as runner:
        loop = runner.get_loop()
        narrate(0)
        if runner.run(serve_until_sigterm(node)) and not actor.ended:
            say("controller: stopped by SIGTERM")
            raise typer.Exit(TERMINATED)
    if not actor.ended:
        seconds = network.network.start_timeout + network.network.partition_timeout
        say(f"error: no agent has been connected for {seconds:g} s.")
        raise typer.Exit(NO_RESULT)
    say(f"controller: the run has ended, after {actor.step:,} steps")


def links(
    file: File,
    down: Annotated[list[str] | None, typer.Option(metavar="A-B", help="Drop this link.")] = None,
    up: Annotated[list[str] | None, typer.Option(metavar="A-B", help="Restore this link.")] = None,
) -> None:
    """Drop or restore links of a running network."""
    from diht.deploy.visit import Unreachable, check_link, visit

    network, changes = _load(file), []
    for state, texts in ((False, down), (True, up)):
        for text in ",".join(texts).split(",") if texts else ():
            if not (match := re.fullmatch(r"\s*(\d+)-(\d+)\s*", text)):
                raise InputError(f"{text!r} is not a link. Give two ids, as in 1-2.")
            changes.append((int(match[1]), int(match[2]), state))
            check_link(network, *changes[-1][:2])
    if not changes:
        raise InputError("Name a link: --down 1-2, or --up 1-2.")

    async def switch() -> None:
        async with visit(network) as visitor:
            for a, b, state in changes:
                await visitor.set_link(a, b, state)
                print(f"{a}-{b} is {'up' if state else 'down'}")

    try:
        asyncio.run(switch())
    except Unreachable as error:
        say(f"error: {error}")
        raise typer.Exit(NO_RESULT) from None


def certs(file: File) -> None:
    """Make a private authority, and a certificate for each agent."""
    from diht.deploy.certs import write_certificates

    network = _load(file)
    folder = network.locate(network.network.tls or "certs")
    written = write_certificates(folder, network.agents)
    print(printable(f"Wrote {len(written)} files in {folder}; any others there were kept."))
    print("Each machine needs ca.pem, and its own .pem and .key. Keep ca.key to yourself.")
    if network.network.tls is None:
        print(printable(f'To use them, set tls = "certs" under [network] in {file}.'))
