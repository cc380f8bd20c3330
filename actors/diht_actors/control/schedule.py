"""Which links are up in which step. Only the controller ever holds a schedule.

Steps count from 1. A schedule is a pure function of its seed and the step, so a controller
that restarts carries on where it left off.
"""

import bisect
import math
import random
import statistics
from collections.abc import Iterable, Mapping, Sequence

Arc = tuple[int, int]

LULL = 5  # mean outages; a random link stays down for longer in under 1% of them


class Schedule:
    """Every link, always. `lull` is how many steps a link may be expected to stay down."""

    def __init__(self, edges: Iterable[Arc], directed: bool = False) -> None:
        self.directed = directed
        self.lull = 0
        self.last_change = 0
        pairs = sorted({(min(edge), max(edge)) for edge in edges})
        self.arcs = frozenset(arc for a, b in pairs for arc in ((a, b), (b, a)))
        # What goes up and down as one: a direction, or both directions of an edge.
        self._units: list[tuple[Arc, ...]] = (
            [(arc,) for arc in sorted(self.arcs)]
            if directed
            else [((a, b), (b, a)) for a, b in pairs]
        )

    def up(self, step: int) -> frozenset[Arc]:
        """The (from, to) pairs that carry messages in `step`."""
        return self.arcs

    def recurring(self) -> frozenset[Arc]:
        """The arcs that are up in infinitely many steps."""
        return self.arcs


class Cycle(Schedule):
    """Each link belongs to one of `phases` subgraphs, drawn at random, which take turns."""

    def __init__(self, edges: Iterable[Arc], directed: bool, seed: int, phases: int) -> None:
        super().__init__(edges, directed)
        rng = random.Random(f"cycle {seed}")
        self._count = self.lull = phases
        self._phases: dict[int, frozenset[Arc]] = {}
        for unit in self._units:
            phase = rng.randrange(phases)
            self._phases[phase] = self._phases.get(phase, frozenset()).union(unit)

    def up(self, step: int) -> frozenset[Arc]:
        return self._phases.get((step - 1) % self._count, frozenset())


class Random(Schedule):
    """Each link is up with the same chance in each step."""

    def __init__(self, edges: Iterable[Arc], directed: bool, seed: int, chance: float) -> None:
        super().__init__(edges, directed)
        self._seed, self._chance = seed, chance
        self.lull = math.ceil(LULL / chance)

    def up(self, step: int) -> frozenset[Arc]:
        rng = random.Random(f"random {self._seed} {step}")
        return frozenset(arc for unit in self._units if rng.random() < self._chance for arc in unit)


class Chances(Schedule):
    """Each direction is up with a chance of its own in each step, as between radios.

    A link without a chance is always up. Where only one direction has one, the other has the
    same, or is never up if `directed`. The directions are drawn on their own either way.
    """

    def __init__(
        self, edges: Iterable[Arc], directed: bool, seed: int, chances: Mapping[Arc, float]
    ) -> None:
        super().__init__(edges, directed=True)
        for arc, chance in chances.items():
            if arc not in self.arcs:
                raise ValueError(f"there is a chance for {arc}, but the graph has no such link")
            if not 0 <= chance <= 1:
                raise ValueError(f"the chance for {arc} is {chance}, but it must be from 0 to 1")
        back = {(b, a): 0.0 if directed else chance for (a, b), chance in chances.items()}
        every = {**dict.fromkeys(self.arcs, 1.0), **back, **chances}
        self._seed = seed
        self._chances = sorted((arc, chance) for arc, chance in every.items() if chance)
        typical = statistics.median([chance for _, chance in self._chances] or [1.0])
        self.lull = math.ceil(LULL / typical)

    def up(self, step: int) -> frozenset[Arc]:
        draw = random.Random(f"chances {self._seed} {step}").random
        return frozenset(arc for arc, chance in self._chances if draw() < chance)

    def recurring(self) -> frozenset[Arc]:
        return frozenset(arc for arc, _ in self._chances)


class Timetable(Schedule):
    """Changes of the form (step, from, to, up). All links start up, and the last state stays."""

    def __init__(
        self, edges: Iterable[Arc], directed: bool, changes: Sequence[tuple[int, int, int, bool]]
    ) -> None:
        super().__init__(edges, directed)
        self._changes = sorted(changes, key=lambda change: change[0])
        self._steps = [change[0] for change in self._changes]
        self.last_change = max(self._steps, default=0)
        self._applied, self._state = 0, self.arcs

    def up(self, step: int) -> frozenset[Arc]:
        due = bisect.bisect_right(self._steps, step)
        if due < self._applied:
            self._applied, self._state = 0, self.arcs
        if due > self._applied:
            state = set(self._state)
            for _, a, b, up in self._changes[self._applied : due]:
                unit = [(a, b)] if self.directed else [(a, b), (b, a)]
                (state.update if up else state.difference_update)(unit)
            self._applied, self._state = due, frozenset(state)
        return self._state

    def recurring(self) -> frozenset[Arc]:
        return self.up(self.last_change)


def make_schedule(
    spec: str, edges: Iterable[Arc], *, directed: bool = False, seed: int = 0
) -> Schedule:
    """`cycle:N` or `random:P`. Raises ValueError, with the reason, for anything else."""
    kind, _, argument = spec.partition(":")
    try:
        number = float(argument)
    except ValueError:
        number = math.nan
    if kind == "cycle":
        if not (number >= 1 and number.is_integer()):
            raise ValueError(f"{spec!r} needs a whole number of phases from 1, as in cycle:10")
        return Cycle(edges, directed, seed, int(number))
    if kind == "random":
        if not 0 < number <= 1:
            raise ValueError(
                f"{spec!r} needs a chance above 0 and at most 1, as in random:0.3; "
                "links that are never up leave the agents not connected"
            )
        return Random(edges, directed, seed, number)
    raise ValueError(f"{spec!r} is neither cycle:N nor random:P")


def check_connected(schedule: Schedule, ids: Iterable[int]) -> None:
    """Raise ValueError unless the links that keep coming up join everyone, in both directions."""
    first, *others = sorted(ids)
    arcs = schedule.recurring()
    for forward in (True, False):
        successors: dict[int, list[int]] = {}
        for a, b in arcs:
            successors.setdefault(a if forward else b, []).append(b if forward else a)
        reached, frontier = {first}, [first]
        while frontier:
            fresh = set(successors.get(frontier.pop(), ())) - reached
            reached |= fresh
            frontier.extend(fresh)
        if cut_off := [other for other in others if other not in reached]:
            named = ", ".join(map(str, cut_off[:10])) + (", ..." if cut_off[10:] else "")
            ends = (first, named) if forward else (named, first)
            raise ValueError(
                "the schedule's links are not strongly connected: after round "
                f"{schedule.last_change}, nothing leads from agent {ends[0]} to agent {ends[1]}"
            )
