"""Following the network of a network file, as a visitor. Agents come and go as they like."""

import asyncio
import time
from collections.abc import Mapping
from typing import NoReturn

from diht.agent.outcome import Report
from diht.deploy.overview import ACTIVE, stand_ins
from diht.deploy.visit import Visitor
from diht.status import WITH_RESULT
from diht.vectors import SparseVector
from diht.watch.picture import Link, Picture

LOOK_EVERY = 0.25


class RemoteFeed:
    def __init__(self, visitor: Visitor) -> None:
        network, self._visitor = visitor.network, visitor
        self.picture = Picture(
            network.path.name, network.recovery, network.neighbors, network.names, {}
        )
        self._cuts: set[Link] = set()  # made from this page; others show as links that are down
        self._begin()

    def _begin(self) -> None:
        self.picture.clear()
        self._started: float | None = None
        self._last: dict[int, Report] = {}
        self._sent = 0
        self._x: SparseVector | None = None
        self._deserted = False

    async def follow(self) -> NoReturn:
        visitor = self._visitor
        while True:
            reports = await visitor.reports(with_x=True)
            farewells, visitor.farewells = visitor.farewells, {}
            self.take(time.monotonic(), reports | farewells)
            await asyncio.sleep(LOOK_EVERY)

    async def set_link(self, a: int, b: int, up: bool) -> None:
        await self._visitor.set_link(a, b, up)
        (self._cuts.discard if up else self._cuts.add)((a, b))

    def take(self, now: float, reports: Mapping[int, Report]) -> None:
        picture = self.picture
        active = [report for report in reports.values() if report.state in ACTIVE]
        behind = all(report.iteration < picture.iteration for report in active)
        if active and (picture.status or (self._deserted and behind)):  # the agents start anew
            self._cuts.clear()
            self._begin()
        self._deserted = not reports
        if self._started is None and reports:
            self._started = now
        if self._started is None or (picture.status and not reports):
            return
        for a, b in list(self._cuts):  # restored from elsewhere, or forgotten in a restart
            looks = (self._last.get(a), reports.get(a))
            if all(report and b in report.connected for report in looks):
                self._cuts.remove((a, b))
        for id, report in reports.items():
            before = self._last[id].bytes if id in self._last else 0
            self._sent += report.bytes - (before if before <= report.bytes else 0)
        self._last.update(reports)
        # One that only dials out cannot be asked, and one in a long computation cannot answer.
        unasked = self._visitor.network.dialling_out | self._visitor.connected
        picture.see(now - self._started, {**reports, **stand_ins(reports, unasked)}, self._cuts)
        if reports:
            picture.count(now - self._started, self._sent)
            self._take_x(max(reports.values(), key=_freshness))
        decided = [report for report in self._last.values() if report.state not in ACTIVE]
        if decided and not active and not picture.status:
            picture.end(max(decided, key=_freshness).state)

    def _take_x(self, report: Report) -> None:
        x, picture = report.x, self.picture
        if x is None or not report.iteration or report.iteration < picture.iteration:
            return
        if report.iteration > picture.iteration:
            change = x.distance(self._x) / (x.norm() or 1.0) if self._x else None
            picture.step(report.iteration, change, None)
        self._x, inner = x, x.indices < report.n
        names = report.names if len(report.names) == inner.sum() else None
        picture.show_x(report.n, x.support[inner], x.values[inner], names, report.column or None)


def _freshness(report: Report) -> tuple[bool, int, bool]:
    return report.state in WITH_RESULT, report.iteration, report.leader == report.id
