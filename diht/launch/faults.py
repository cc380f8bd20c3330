"""`--fault`: crashes, restarts and cuts, each as an iteration begins."""

import re
from dataclasses import dataclass

from diht.errors import InputError
from diht.graphs import Topology

_FORM = re.compile(r"(?:(crash|restart):(\d+)|(cut|restore):(\d+)-(\d+))@(\d+)")


@dataclass(frozen=True)
class Fault:
    text: str
    kind: str
    agents: tuple[int, ...]
    iteration: int


def parse_fault(text: str, topology: Topology) -> Fault:
    match = _FORM.fullmatch(text.strip())
    if not match:
        raise InputError(
            f"The fault {text!r} is not crash:ID@I, restart:ID@I, cut:A-B@I or restore:A-B@I."
        )
    agents = tuple(int(id) for id in match.group(2, 4, 5) if id)
    fault = Fault(text, match[1] or match[3], agents, int(match[6]))
    for id in agents:
        if id not in topology.neighbors:
            count = len(topology.neighbors)
            raise InputError(f"The fault {text} names agent {id}, but the ids are 1 to {count}.")
    if len(agents) == 2 and agents[1] not in (around := topology.neighbors[agents[0]]):
        raise InputError(
            f"The fault {text} names no link: agent {agents[0]}'s neighbours are {list(around)}."
        )
    if fault.iteration < 1:
        raise InputError(f"The fault {text} is at iteration 0, but iterations count from 1.")
    return fault
