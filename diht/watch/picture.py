"""What the page draws, worked out from agents' reports. It does no I/O.

`scene` is what never changes, and `state` the rest. Both are plain JSON.
"""

import collections
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from diht.agent.outcome import Report
from diht.deploy.overview import ACTIVE, absences, holding_up, leading
from diht.result import Result
from diht.settings import Recovery
from diht.vectors import Array, largest
from diht.watch import layout

Link = tuple[int, int]

MOST_POINTS = 400
MOST_ENTRIES = 400
MOST_EVENTS = 50
MOST_REASONS = 3  # above the drawing; each agent shows its own when pointed at


class Series:
    """Evenly thinned to MOST_POINTS, and always with its latest point."""

    def __init__(self) -> None:
        self.points: list[list[float | None]] = []
        self._count, self._stride = 0, 1

    def add(self, *point: float | None) -> None:
        if (self._count - 1) % self._stride:
            self.points.pop()
        if len(self.points) >= MOST_POINTS:
            self.points, self._stride = self.points[::2], 2 * self._stride
        self.points.append([_finite(value) for value in point])
        self._count += 1


class Picture:
    def __init__(
        self,
        title: str,
        settings: Recovery,
        neighbors: Mapping[int, Sequence[int]],
        names: Mapping[int, str],
        positions: layout.Positions,
    ) -> None:
        self.links = [(a, b) for a in sorted(neighbors) for b in neighbors[a] if a < b]
        self._names = {id: str(names.get(id, id)) for id in sorted(neighbors)}
        places = layout.place(neighbors, positions)
        self.scene = {
            "title": title,
            "algorithm": settings.algorithm,
            "tolerance": settings.tolerance,
            "size": [layout.WIDTH, layout.HEIGHT],
            "radius": layout.radius(len(neighbors)),
            "agents": [
                {"id": id, "name": name, "at": places[id]} for id, name in self._names.items()
            ],
            "links": self.links,
            "bends": layout.bends(places, self.links),
        }
        self.clear()

    def clear(self) -> None:
        """Forget the run, for another one on the same network."""
        self.status: str | None = None  # once the run has ended
        self.iteration = 0
        self._cause: str | None = None
        self._seconds = 0.0
        self._reports: dict[int, Report] = {}  # the last from each agent
        self._lost: set[int] = set()
        self._awaited: list[int] = []  # their answers hold up the work
        self._reasons: dict[int, str] = {}  # why agents are missing
        self._cuts: set[Link] = set()
        self._down: set[Link] = set()
        self._leading: tuple[int, int] | None = None  # leader and epoch
        self._x: dict[str, Any] | None = None
        self._validation: dict[str, Any] | None = None
        self._convergence, self._traffic = Series(), Series()
        self._events: collections.deque[tuple[float, str]] = collections.deque(maxlen=MOST_EVENTS)

    def see(self, seconds: float, reports: Mapping[int, Report], cuts: Collection[Link]) -> None:
        """`reports` are from those who answer now. An agent that has decided may leave."""
        self._seconds = seconds
        for id in sorted(self._lost.intersection(reports)):
            self._note(f"{self._call(id)} is back")
        self._reports.update(reports)
        active = {id for id, report in self._reports.items() if report.state in ACTIVE}
        for id in sorted(active.difference(reports, self._lost)):
            self._note(f"{self._call(id)} is lost")
        self._lost = active.difference(reports)
        for a, b in sorted(self._cuts.symmetric_difference(cuts)):
            what = "cut" if (a, b) in cuts else "restored"
            self._note(f"link {self._names[a]} – {self._names[b]} is {what}")
            self._down.discard((a, b))
        self._cuts = set(cuts)
        for a, b in self.links:
            if {a, b} <= active - self._lost:
                joined = b in reports[a].connected or a in reports[b].connected
                (self._down.discard if joined else self._down.add)((a, b))
            elif any(id in reports and b + a - id in reports[id].connected for id in (a, b)):
                self._down.discard((a, b))
        present = {id: one for id, one in self._reports.items() if id not in self._lost}
        wave = leading(one for one in present.values() if one.leader not in self._lost)
        if wave and wave != self._leading:
            self._leading = wave
            self._note(f"{self._call(wave[0])} leads epoch {wave[1]}")
        self._explain(holding_up(reports), absences(present))

    def _explain(self, awaited: list[int], reasons: Mapping[int, str]) -> None:
        awaited = [id for id in awaited if id in self._names]
        reasons = {id: reason for id, reason in reasons.items() if id in self._names}
        if awaited and awaited != self._awaited:
            self._note(f"waiting for an answer from {self._call(*awaited)}")
        for id, reason in reasons.items():
            if self._reasons.get(id) != reason:
                self._note(f"{self._call(id)} is missing: {reason}")
        self._awaited, self._reasons = awaited, reasons

    def count(self, seconds: float, sent: int) -> None:
        self._traffic.add(round(seconds, 3), sent)

    def step(self, iteration: int, change: float | None, error: float | None) -> None:
        self.iteration = iteration
        self._convergence.add(iteration, change, error)

    def show_x(
        self, n: int, support: Array, values: Array, names: Sequence[str] | None, column: int | None
    ) -> None:
        """`names` are those of the support. `column` is None where b has only one."""
        is_complex = np.iscomplexobj(values)
        heights = np.abs(values) if is_complex else values
        entries = [
            [int(support[at]), _finite(float(heights[at])), names[at] if names else None]
            for at in largest(np.abs(heights), MOST_ENTRIES)
        ]
        self._x = {
            "n": n,
            "k": len(support),
            "complex": is_complex,
            "column": column,
            "entries": entries,
        }

    def end(self, status: str, cause: str | None = None) -> None:
        self.status, self._cause = status, cause
        self._note(f"the run has ended: {status}")

    def conclude(self, result: Result) -> None:
        last = result.columns[-1] if result.columns else result
        column = len(result.columns) - 1 if result.columns else None
        self.show_x(last.n, last.support, last.values, last.names, column)
        self.iteration = result.iterations
        self._validation = last.validation.to_dict() if last.validation else None
        if result.leader is not None:
            self._leading = result.leader, result.epoch
        self._lost.update(result.missing)
        self._explain([], result.reasons or {})
        self.end(result.status, result.cause or " ".join(result.warnings))

    def state(self) -> dict[str, Any]:
        present = {id: one for id, one in self._reports.items() if id not in self._lost}
        states = {report.state for report in present.values()}
        absent = "unreachable" if self._reports else "waiting"
        phase = next((state for state in ACTIVE if state in states), absent)
        tree = {
            (min(id, report.parent), max(id, report.parent))
            for id, report in present.items()
            if report.parent is not None and report.leader is not None
        }
        return {
            "status": self.status or phase,
            "ended": self.status is not None,
            "cause": self._cause or self._trouble(),
            "leader": self._leading and self._leading[0],
            "epoch": self._leading and self._leading[1],
            "iteration": self.iteration,
            "agents": [self._agent(id, present.get(id)) for id in self._names],
            "links": [self._link(link, present) for link in self.links],
            "tree": [number for number, link in enumerate(self.links) if link in tree],
            "convergence": self._convergence.points,
            "traffic": self._traffic.points,
            "x": self._x,
            "validation": self._validation,
            "events": list(self._events),
        }

    def _trouble(self) -> str | None:
        lines = [f"{self._call(id)} is missing: {why}" for id, why in self._reasons.items()]
        if lines[MOST_REASONS:]:
            lines[MOST_REASONS:] = [f"and {len(lines) - MOST_REASONS:,} more are missing"]
        if self._awaited:
            lines.insert(0, f"Waiting for an answer from {self._call(*self._awaited)}")
        return "\n".join(lines) or None

    def _agent(self, id: int, report: Report | None) -> dict[str, Any]:
        about = {"reason": self._reasons[id]} if id in self._reasons else {}
        if report is None:
            return {"state": "lost" if id in self._lost or about else "absent", **about}
        state = "awaited" if id in self._awaited else report.state
        return {"state": state, "leads": report.leader == id, "sent": report.bytes, **about}

    def _link(self, link: Link, present: Mapping[int, Report]) -> str:
        a, b = link
        if link in self._cuts:
            return "cut"
        if a not in present or b not in present:
            return "gone"
        if link in self._down:
            return "gone" if "waiting" in (present[a].state, present[b].state) else "down"
        running = present[a].state in ACTIVE and present[b].state in ACTIVE
        scheduled = running and present[a].step and present[b].step
        return "resting" if scheduled and not (b in present[a].up or a in present[b].up) else "up"

    def _call(self, *ids: int) -> str:
        return ", ".join(
            f"agent {id}" + f" ({self._names[id]})" * (self._names[id] != str(id)) for id in ids
        )

    def _note(self, text: str) -> None:
        self._events.append((round(self._seconds, 1), text))


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None
