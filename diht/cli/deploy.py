"""The commands for a network that spans machines."""

import asyncio
import json
import re
import shlex
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from diht.cli.flags import B, Data, Json, Out, with_options
from diht.cli.output import amount, present, printable, say, table
from diht.cli.run import check_output
from diht.deploy.address import parse_listen, same_machine
from diht.errors import InputError
from diht.settings import Options

if TYPE_CHECKING:
    from diht.deploy.network_file import NetworkFile

File = Annotated[Path, typer.Argument(metavar="FILE", help="The network file.")]
Listen = Annotated[
    str | None, typer.Option(metavar="HOST:PORT", help="Listen here, whatever the file says.")
]
PROGRESS_EVERY = 2.0
TERMINATED = 143


def _load(file: Path) -> "NetworkFile":
    from diht.deploy.network_file import load_network

    return load_network(file)


@with_options("runtime", "fault")
def split(
    data: Data,
    b: B = None,
    *,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write.")],
    port: Annotated[
        int, typer.Option(min=1, help="The controller's port; agent i gets this plus i.")
    ] = 7000,
    force: Annotated[bool, typer.Option("--force", help="Replace another network.toml.")] = False,
    compose: Annotated[
        bool, typer.Option("--compose", help="Also write a docker-compose.yml that runs them.")
    ] = False,
    options: Options,
) -> None:
    """Write one shard for each agent, and a network file."""
    from diht.deploy.compose import write_project
    from diht.deploy.split import protect_inputs, write_network
    from diht.launch.scenario import make_scenario

    protect_inputs(out, data, b)
    scenario = make_scenario(data, b, options)
    if scenario.observer.config.algorithm.collective == "memory":
        raise InputError(f"{options.algorithm} needs all rows in one place. Use diht.")
    if port + len(scenario.shards) > 65535:
        raise InputError(
            f"--port is {port}, which leaves no room for {len(scenario.shards)} agents."
        )
    ids = [0, *scenario.shards] if scenario.schedule else list(scenario.shards)
    keep_truth = options.truth is not None
    shards = f"{len(scenario.shards)} shard{'s' * (len(scenario.shards) > 1)}"
    if compose:
        path = write_project(scenario, out, ids, port, force=force, keep_truth=keep_truth)
        print(printable(f"Wrote {shards} and {path}. Start them with:"))
        print(printable(f"  docker-compose -f {shlex.quote(str(path))} up"))
        return
    addresses = {id: f"127.0.0.1:{port + id}" for id in ids}
    path = write_network(scenario, out, addresses, force=force, keep_truth=keep_truth)
    print(printable(f"Wrote {shards} and {path}. Start each agent with:"))
    print(printable(f"  diht agent {shlex.quote(str(path))} --id ID"))
    if scenario.schedule:
        print(printable(f"and the controller with:\n  diht controller {shlex.quote(str(path))}"))


def agent(
    file: File,
    id: Annotated[int, typer.Option("--id", min=1, help="Which agent this is.")],
    data: Annotated[Path | None, typer.Option(help="Its data, whatever the file says.")] = None,
    listen: Listen = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Run one agent."""
    from diht import blas
    from diht.agent.outcome import Decided, Iterated, Notice
    from diht.deploy.network_file import naming_keys
    from diht.deploy.serve import load_agent, make_node, serve_until_sigterm
    from diht.launch.recorder import Recorder

    network = _load(file)
    host = network.place(id).address[0]
    own, recovery = network.agents[id], network.recovery
    inputs = [network.locate(name) for name in (own.data, own.b, recovery.basis) if name]
    check_output(out, file, data, recovery.truth, *inputs)
    network.credentials(id, parse_listen(listen))
    with naming_keys():
        member, observer = load_agent(network, id, data)
    names = {entry.id: entry.name for entry in network.agents.values() if entry.name}
    recorder, shown = Recorder(observer, names), 0.0
    endings: list[int] = []

    def on_event(_: int, event: object) -> None:
        nonlocal shown
        if member.leader is not None:
            recorder.begin()
        recorder.record(id, event)
        if isinstance(event, Notice):
            say(f"agent {id}: {event.text}")
        elif isinstance(event, Iterated) and time.perf_counter() > shown + PROGRESS_EVERY:
            shown = time.perf_counter()
            say(f"agent {id}: iteration {event.iteration}")
        elif isinstance(event, Decided):
            # Shown now, since the agent may linger for its neighbours' sake.
            loop.call_soon_threadsafe(conclude)

    def conclude() -> None:
        try:
            result = recorder.result(node.traffic)
            present(result, network.recovery, as_json, out)
            endings.append(result.exit_status)
        except InputError as error:
            say(f"error: {error}")
            endings.append(2)

    node = make_node(network, id, member, parse_listen(listen), on_event)
    sharing = sum(same_machine(entry.address[0], host) for entry in network.agents.values())
    with blas.limited(blas.fair_share(sharing)), asyncio.Runner() as runner:
        loop = runner.get_loop()
        try:
            if runner.run(serve_until_sigterm(node)):
                say(f"agent {id}: stopped by SIGTERM")
        except KeyboardInterrupt:
            if not endings:  # otherwise only the lingering is cut short
                raise
    raise typer.Exit(endings[0] if endings else TERMINATED)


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
        raise typer.Exit(4)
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
        raise typer.Exit(4) from None


def status(file: File, as_json: Json = False) -> None:
    """Show the leader, tree, links and progress of a running network."""
    from diht.deploy.overview import survey

    network = _load(file)
    overview = asyncio.run(survey(network))
    answers = bool(overview["agents"] or overview["busy"])
    if as_json:
        print(json.dumps(overview))
    elif answers:
        print(_describe(network, overview))
    if not answers:
        say(f"error: no agent in {file} answers. Are they running, and with the same `tls`?")
        raise typer.Exit(4)


def _describe(network: "NetworkFile", overview: dict[str, Any]) -> str:
    cells = {id: [state, *[""] * 5] for state in ("busy", "unreachable") for id in overview[state]}
    for one in overview["agents"]:
        peers = (" ".join(map(str, one[key])) for key in ("connected", "awaited"))
        progress = str(one["parent"] or "-"), str(one["iteration"]), amount(one["bytes"])
        cells[one["id"]] = [one["state"], *progress, *peers]
    rows = [["agent", "state", "parent", "iteration", "sent", "connected to", "waits for"]]
    rows += [[f"{id} {at.name or ''}".strip(), *cells[id]] for id, at in network.agents.items()]
    down = [f"{link['a']}-{link['b']}" for link in overview["links"] if not link["up"]]
    head = "leader {leader}, epoch {epoch}" if overview["leader"] else "no leader yet"
    head += ", iteration {iteration}" + ", step {step}" * bool(overview["step"])
    lines = head.format(**overview), table(rows), f"links down: {', '.join(down) or 'none'}"
    return "\n".join(lines)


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
