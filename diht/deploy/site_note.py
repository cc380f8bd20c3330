"""The note in a site's folder, for someone who has been sent that folder and nothing else."""

import importlib.metadata
import textwrap

from diht.deploy.address import format_address
from diht.deploy.network_file import NetworkFile
from diht_actors.control.controller import CONTROLLER

NOTE_NAME = "README.txt"
WIDTH = 78
PLAIN = (
    "Your table stays here, but sums over its rows go to your neighbours, and can give rows away. "
    "If that matters, ask for the run to be set up with --private."
)
PRIVATE = (
    "Your table stays here, and sums over its rows are masked: only totals over all sites can be "
    "read. The names of your columns, levels and labels are not hidden."
)


def write_note(network: NetworkFile, id: int) -> str:
    file, version = network.path.name, importlib.metadata.version("diht")
    paragraphs = [
        f"This folder is for {network.call(id)} alone: certs/ holds its private key. "
        f"It needs diht {version}.",
        _firewall(network, id),
    ]
    if id == CONTROLLER:
        paragraphs += ["In this folder, start it before the sites:", f"    diht controller {file}"]
    else:
        target = network.recovery.target
        paragraphs += [
            f"Put your rows in this folder as {network.agents[id].data}, or add --data FILE to "
            "both commands. Every site needs the same columns, in any order"
            + (f", and {target} is the one to predict." if target else "."),
            PRIVATE if network.recovery.private else PLAIN,
            "In this folder, check your data, key, port and neighbours:",
            f"    diht check {file} --id {id}",
            f"Then start, within {_duration(network.network.start_timeout)} of the other sites:",
            f"    diht agent {file} --id {id} --out result.json",
        ]
    wrapped = [
        text if text.startswith(" ") else textwrap.fill(text, WIDTH, break_on_hyphens=False)
        for text in paragraphs
    ]
    return "\n\n".join(wrapped) + "\n"


def _duration(seconds: float) -> str:
    return f"{seconds // 60:,.0f} minutes" if seconds >= 120 else f"{seconds:g} s"


def _firewall(network: NetworkFile, id: int) -> str:
    sentences = ["It only dials out, and needs no open port."]
    if address := network.place(id).address:
        sentences = [f"Others call it at {format_address(address)}, over TCP."]
    called = [network.place(peer).address for peer in network.peers(id) if id != CONTROLLER]
    if any(called):
        sentences.append(f"It calls {', '.join(map(format_address, filter(None, called)))}.")
    return " ".join(sentences)
