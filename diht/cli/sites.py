"""The commands that set sites up, and check one before a run."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from diht.cli.agent import DataFile, File, Id, Listen
from diht.cli.flags import with_options
from diht.cli.misplaced import UNFIT
from diht.cli.output import printable, say, table
from diht.deploy.address import format_address, parse_listen
from diht.settings import Options

Sites = Annotated[
    list[str],
    typer.Option(
        "--site",
        metavar="NAME=HOST:PORT",
        help="A site, and where the others call it. NAME alone only dials out. Repeats.",
    ),
]
Controller = Annotated[
    str | None,
    typer.Option(metavar="HOST:PORT", help="Where the controller runs, which --links needs."),
]
Force = Annotated[
    bool, typer.Option("--force", help="Set up another run of the same sites, with their keys.")
]
WARNING = "Each site's sums pass through its neighbours, and can give its rows away to them."
OFFER = (
    f"{WARNING}\nAdd --private to mask them. That gives up partial results, since every site must "
    "then take part,\nand each site sees only its own score."
)


@with_options(*UNFIT["init"])
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write.")],
    sites: Sites,
    controller: Controller = None,
    force: Force = False,
    *,
    options: Options,
) -> None:
    """Set up a run of several sites, with a folder to send to each.

    People start these agents, so --start-timeout is 900 unless you give it.
    """
    from diht.deploy.site_note import NOTE_NAME
    from diht.deploy.sites import dropped, parse_sites, relays, write_sites

    network = write_sites(folder, parse_sites(sites), controller, options, force)
    rows = [["folder", "agent", "called at", "neighbours"]]
    for id, entry in network.agents.items():
        where = format_address(entry.address) if entry.address else "(dials out)"
        around = ", ".join(str(network.agents[peer].name) for peer in network.neighbors[id])
        rows.append([str(folder / str(entry.name)), str(id), where, around])
    if network.controller:
        rows.append(
            [str(folder / "controller"), "", format_address(network.controller.address), ""]
        )
    lines = [
        f"Wrote {network.path}, certificates and these folders:",
        table(rows),
        f"Send each site its own folder, in a way that keeps its key secret. {NOTE_NAME} there",
        f"has its two commands. Keep {folder / 'certs'} to yourself: it holds every key.",
        f"During the run: diht status {shlex.quote(str(network.path))}",
    ]
    if not options.private:
        lines.append(OFFER if len(network.agents) > 2 else WARNING)
    if needed := [str(network.agents[id].name) for id in relays(network)]:
        lines.append(
            f"Some sites reach the others only through {', '.join(needed)}. To outlast the loss of "
            "any one site, give more of them an address, or more links."
        )
    if gone := ", ".join(map(str, dropped(network))):
        lines.append(
            f"An earlier run had more agents ({gone}). Their folders are out of date, and their "
            "keys open nothing in this run."
        )
    print(printable("\n".join(lines)))


def check(file: File, which: Id, data: DataFile = None, listen: Listen = None) -> None:
    """Before a run, find every problem with one site's data, keys, port and neighbours."""
    from diht.deploy.check import check_site
    from diht.deploy.finding import Verdict
    from diht.deploy.network_file import load_network

    network, problems = load_network(file), 0
    id = network.find(which)
    for finding in check_site(network, id, data, parse_listen(listen)):
        problems += finding.verdict is Verdict.PROBLEM
        text = finding.text.replace("\n", "\n" + " " * 9)
        print(printable(f"{finding.verdict:<9}{finding.subject}: {text}"))
    if problems:
        say(f"error: {network.call(id)} has {problems} problem{'s' * (problems > 1)}.")
        raise typer.Exit(2)
    print(printable(f"{network.call(id)} is ready to start."))
