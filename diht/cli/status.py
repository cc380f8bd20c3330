"""`diht status`."""

import asyncio
import json
from typing import TYPE_CHECKING, Any

import typer

from diht.cli.agent import NO_RESULT, File
from diht.cli.flags import Json
from diht.cli.output import amount, printable, say, table

if TYPE_CHECKING:
    from diht.deploy.network_file import NetworkFile

HEADINGS = ["agent", "state", "parent", "iteration", "sent", "connected to", "waits for"]
SILENT = {"busy": "busy", "unreachable": "unreachable", "other_run": "another run"}


def status(file: File, as_json: Json = False) -> None:
    """Show the leader, tree, links and progress of a running network."""
    from diht.deploy.network_file import load_network
    from diht.deploy.overview import survey

    network = load_network(file)
    overview = asyncio.run(survey(network))
    answers = bool(overview["agents"] or overview["busy"])
    if as_json:
        print(json.dumps(overview))
    elif answers:
        print(_describe(network, overview))
    if not answers and overview["other_run"]:
        say(f"error: the agents that answer belong to another run than {file}. Is it out of date?")
        raise typer.Exit(NO_RESULT)
    if not answers:
        say(f"error: no agent in {file} answers. Are they running, and with the same `tls`?")
        raise typer.Exit(NO_RESULT)


def _describe(network: "NetworkFile", overview: dict[str, Any]) -> str:
    cells = {id: [state, *[""] * 5] for key, state in SILENT.items() for id in overview[key]}
    for id in overview["dialling_out"]:
        heard = [str(one["id"]) for one in overview["agents"] if id in one["connected"]]
        parent = "".join(str(above) for above, child in overview["tree"] if child == id)
        cells[id] = ["dials out", parent, "", "", " ".join(heard), ""]
    for one in overview["agents"]:
        peers = (" ".join(map(str, one[key])) for key in ("connected", "awaited"))
        iteration = str(one["iteration"] or "-")  # under some algorithms, only the leader counts
        progress = str(one["parent"] or "-"), iteration, amount(one["bytes"])
        cells[one["id"]] = [one["state"], *progress, *peers]
    rows = [[f"{id} {at.name or ''}".strip(), *cells[id]] for id, at in network.agents.items()]
    down = [f"{link['a']}-{link['b']}" for link in overview["links"] if not link["up"]]
    head = "leader {leader}, epoch {epoch}" if overview["leader"] else "no leader yet"
    head += ", iteration {iteration}" + ", step {step}" * bool(overview["step"])
    lines = [head.format(**overview), table([HEADINGS, *rows])]
    lines.append(f"links down: {', '.join(down) or 'none'}")
    if awaited := [network.call(id) for id in overview["waiting_for"] if id in network.agents]:
        lines.append(f"waiting for an answer from {', '.join(awaited)}")
    for id, reason in overview["reasons"].items():
        lines += [f"{network.call(id)} is missing: {reason}"] if id in network.agents else []
    return printable("\n".join(lines))
