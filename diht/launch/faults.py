"""`--fault`: what strikes whom, and at which iteration or time."""

import math
import re
from dataclasses import dataclass

from diht.errors import InputError
from diht.graphs import Topology

AT_AGENT = ("crash", "restart", "freeze", "thaw", "hang")
AT_LINK = ("cut", "restore")
SHORTEST_PERIOD = 0.01  # seconds; a run would spend its time on the faults alone

_ID, _SECONDS = r"\d{1,18}", r"(?:\d{1,18}\.?\d*|\.\d+)"
_FORM = re.compile(
    rf"(?P<kind>[a-z]+):(?P<a>{_ID})(?:-(?P<b>{_ID}))?"
    rf"@(?:(?P<iteration>{_ID})|(?P<time>{_SECONDS})s(?:/(?P<period>{_SECONDS})s)?)"
)


@dataclass(frozen=True)
class Fault:
    """It strikes as `iteration` begins; or else at `time`, and again after each `period`."""

    text: str
    kind: str
    agents: tuple[int, ...]
    iteration: int | None
    time: float = math.inf
    period: float = math.inf

    @property
    def repeats(self) -> bool:
        return self.period < math.inf


def parse_fault(text: str, topology: Topology) -> Fault:
    match = _FORM.fullmatch(text.strip())
    if not match or match["kind"] not in (AT_LINK if match["b"] else AT_AGENT):
        raise InputError(
            f"The fault {text!r} is not crash:ID@I, restart:ID@I, freeze:ID@I, thaw:ID@I, "
            "hang:ID@I, cut:A-B@I or restore:A-B@I. In place of the iteration I, there may be a "
            "time such as 2.5s, or a repeat such as 1s/4s."
        )
    agents = tuple(int(id) for id in match.group("a", "b") if id)
    time, period = (float(seconds or math.inf) for seconds in match.group("time", "period"))
    iteration = int(match["iteration"]) if match["iteration"] else None
    for id in agents:
        if id not in topology.neighbors:
            count = len(topology.neighbors)
            raise InputError(f"The fault {text} names agent {id}, but the ids are 1 to {count}.")
    if len(agents) == 2 and agents[1] not in (around := topology.neighbors[agents[0]]):
        raise InputError(
            f"The fault {text} names no link: agent {agents[0]}'s neighbours are {list(around)}."
        )
    if iteration == 0:
        raise InputError(f"The fault {text} is at iteration 0, but iterations count from 1.")
    if period < SHORTEST_PERIOD:
        raise InputError(f"The fault {text} repeats too fast. The least is {SHORTEST_PERIOD:g}s.")
    return Fault(text, match["kind"], agents, iteration, time, period)
