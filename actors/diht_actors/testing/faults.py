"""The kinds of fault: what each does to a simulation, and how it is repaired."""

import collections
import dataclasses
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from diht_actors.checks import check_plain
from diht_actors.runtime.link_model import LinkModel
from diht_actors.runtime.simulation import Simulation

Arc = tuple[int, int]
Repair = Callable[[], object]
Kind = str | Callable[[Simulation, int], Repair | None]

FAULTS = ("crash", "pause", "cut", "one-way", "partition", "reset")
"""The kinds that `search` tries by default: those that actors meet over real TCP."""

CHANCE = 0.5  # for each message, under the faults loss, duplication and reordering
SLOWDOWN = 50  # of the longest delay, under the fault slow: 0.1 s by default

STOPS = ("crash", "wipe", "hang")  # their repair is a restart


class Words(NamedTuple):
    """A kind's target, and its lines in a timeline."""

    target: str
    strike: str
    repair: str


KINDS = {
    "crash": Words("actor", "{} crashes", "{} restarts"),
    "wipe": Words("actor", "{} crashes", "{} restarts without its saved state"),
    "pause": Words("actor", "{} freezes", "{} goes on"),
    "hang": Words("actor", "a handler of {} hangs", "{} restarts"),
    "cut": Words("link", "the link {}-{} is cut", "the link {}-{} is restored"),
    "one-way": Words("link", "nothing passes from {} to {}", "messages pass from {} to {} again"),
    "reset": Words("link", "the connection {}-{} breaks", ""),
    "partition": Words("group", "{} cut off from the rest", "{} joined to the rest again"),
    "loss": Words("actor", "the links of {} lose messages", "the links of {} lose no more"),
    "duplication": Words("actor", "the links of {} duplicate", "the links of {} stop duplicating"),
    "reordering": Words("actor", "the links of {} reorder", "the links of {} stop reordering"),
    "slow": Words("actor", "the links of {} are slow", "the links of {} are fast again"),
}


def name_of(function: object, otherwise: str) -> str:
    name = getattr(function, "__name__", "")
    return name if name.isidentifier() else otherwise


def words_for(kind: Kind) -> Words:
    if callable(kind):
        check_plain("a fault", kind)
        name = name_of(kind, "a fault")
        return Words("actor", f"{name} strikes {{}}", f"{name} is over for {{}}")
    if kind not in KINDS:
        raise ValueError(f"there is no fault {kind!r}. Choose from: {', '.join(KINDS)}")
    return KINDS[kind]


@dataclass(frozen=True, repr=False)
class Fault:
    """One fault with its repair. Its `repr` is the code that makes it.

    Attributes:
        kind: A name, such as "crash", or a function of (network, id) that may return a repair.
        ids: The actor, the two ends of the link, or one side of the partition.
        at: When it strikes, in virtual seconds.
        lasts: The seconds until its repair, or None for never.
    """

    kind: Kind
    ids: tuple[int, ...]
    at: float
    lasts: float | None = None

    def __post_init__(self) -> None:
        target = words_for(self.kind).target
        wanted = {"actor": 1, "link": 2}.get(target)
        if not isinstance(self.ids, tuple | list) or wanted not in (None, len(self.ids)):
            raise ValueError(f"this fault needs a tuple with the ids of one {target}: {self.ids!r}")
        if not (0 <= self.at < math.inf and 0 <= (self.lasts or 0) < math.inf):
            raise ValueError("a fault's `at` and `lasts` are seconds from 0")

    def __repr__(self) -> str:
        kind = f'"{self.kind}"' if isinstance(self.kind, str) else name_of(self.kind, "fault")
        lasts = "" if self.lasts is None else f", lasts={self.lasts}"
        return f"Fault({kind}, {self.ids}, at={self.at}{lasts})"

    def describe(self, repair: bool = False) -> str:
        """Its line in a timeline, or that of its repair."""
        words = words_for(self.kind)
        names = [", ".join(map(str, self.ids))] if words.target == "group" else self.ids
        return (words.repair if repair else words.strike).format(*names)


class Injector:
    """Strikes one simulation. Where faults overlap, each holds until its own repair."""

    def __init__(self, network: Simulation) -> None:
        self._network = network
        self._cuts: collections.Counter[Arc] = collections.Counter()
        self._pauses: collections.Counter[tuple[int, int]] = collections.Counter()
        self._stops: dict[int, tuple[Fault, object]] = {}  # the latest, and the actor it struck
        self._usual: dict[Arc, LinkModel] = {}
        self._changes: dict[Arc, list[dict[str, Any]]] = collections.defaultdict(list)

    def applies(self, fault: Fault) -> bool:
        """An actor that is not running cannot crash, freeze or hang."""
        stops = fault.kind in (*STOPS, "pause")
        return not stops or fault.ids[0] in self._network.running

    def is_superseded(self, fault: Fault) -> bool:
        """Whether its actor has restarted since, or a later fault has stopped it again."""
        if fault.kind not in STOPS:
            return False
        latest, struck = self._stops[fault.ids[0]]
        return latest is not fault or self._network.actors[fault.ids[0]] is not struck

    def strike(self, fault: Fault) -> Repair | None:
        network, kind, ids = self._network, fault.kind, fault.ids
        id = ids[0]
        if callable(kind):
            return kind(network, id)
        match kind:
            case "crash" | "wipe" | "hang":
                (network.hang if kind == "hang" else network.crash)(id)
                self._stops[id] = fault, network.actors[id]
                return functools.partial(network.restart, id, forget=kind == "wipe")
            case "pause":
                return self._pause(id)
            case "reset":
                network.reset(*ids)
                return None
            case "cut" | "one-way":
                return self._cut([(id, ids[1]), (ids[1], id)][: 1 + (kind == "cut")])
            case "partition":
                graph = network.graph
                return self._cut(
                    [(a, b) for a in graph for b in graph[a] if (a in ids) != (b in ids)]
                )
            case _:
                return self._change(id, kind)

    def _pause(self, victim: int) -> Repair:
        network, actor = self._network, self._network.actors[victim]
        network.pause(victim)
        self._pauses[life := (victim, id(actor))] += 1

        def repair() -> None:
            self._pauses[life] -= 1
            if not self._pauses[life] and network.actors[victim] is actor:
                network.resume(victim)

        return repair

    def _cut(self, arcs: list[Arc]) -> Repair:
        self._cuts.update(arcs)
        for arc in sorted(arcs):
            self._network.cut(*arc, one_way=True, in_flight=True)

        def repair() -> None:
            self._cuts.subtract(arcs)
            for arc in sorted(arcs):
                if not self._cuts[arc]:
                    self._network.restore(*arc, one_way=True)

        return repair

    def _change(self, id: int, kind: str) -> Repair:
        arcs = [arc for peer in self._network.graph[id] for arc in ((id, peer), (peer, id))]
        changes: dict[Arc, dict[str, Any]] = {}
        for arc in arcs:
            low, high = self._usual.setdefault(arc, self._network.link(*arc)).delay
            changes[arc] = {"delay": (low, SLOWDOWN * high)} if kind == "slow" else {kind: CHANCE}
            self._changes[arc].append(changes[arc])
            self._set_link(arc)

        def repair() -> None:
            for arc in arcs:
                self._changes[arc].remove(changes[arc])
                self._set_link(arc)

        return repair

    def _set_link(self, arc: Arc) -> None:
        settings = dataclasses.asdict(self._usual[arc])
        for change in self._changes[arc]:
            settings |= change
        self._network.set_link(*arc, one_way=True, **settings)
