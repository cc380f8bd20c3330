"""Strikes a run's faults, and knows whom they have left unable to report."""

import math
from collections.abc import Callable, Sequence

from diht.launch.faults import AT_LINK, Fault
from diht.run.clusters import Cluster

REVIVALS = ("restart", "thaw")


class Injector:
    """`struck` is called after each timed fault."""

    def __init__(
        self, cluster: Cluster, faults: Sequence[Fault], struck: Callable[[], object]
    ) -> None:
        self.cuts: set[tuple[int, int]] = set()
        self.unfired = sorted(faults, key=lambda fault: (fault.iteration or 0, fault.time))
        self.decided: set[int] = set()  # in their present lives
        self._cluster, self._struck = cluster, struck
        self._timed = [fault for fault in faults if fault.iteration is None]
        self._times = [fault.time for fault in self._timed]  # when each is next due
        self._frozen: set[int] = set()
        self._hung: set[int] = set()
        self.disturbed = bool(self._timed)
        self._plan()

    def begin_iteration(self, iteration: int) -> None:
        for fault in list(self.unfired):
            if fault.iteration is not None and fault.iteration <= iteration:
                self._strike(fault)

    def set_link(self, a: int, b: int, up: bool) -> None:
        self.disturbed = True
        (self.cuts.discard if up else self.cuts.add)((min(a, b), max(a, b)))
        (self._cluster.restore if up else self._cluster.cut)(a, b)

    def awaited(self, solved: bool, anyone_decided: bool) -> set[int]:
        """The agents that may yet decide. Once the problem is `solved`, no revival is awaited."""
        awaited = self._cluster.running - self.decided - self._frozen - self._hung
        for fault in self._timed:
            to_come = not solved if fault in self.unfired else fault.repeats and not anyone_decided
            if fault.kind in REVIVALS and to_come:
                awaited.update(fault.agents)
            elif fault.kind == "restart" and fault.repeats:
                awaited.difference_update(fault.agents)  # it may never live to hear of the end
        return awaited

    def _plan(self) -> None:
        if (due := min(self._times, default=math.inf)) < math.inf:
            self._cluster.at(due, self._strike_timed, due)

    def _strike_timed(self, now: float) -> None:
        for place, fault in enumerate(self._timed):
            if self._times[place] <= now:
                self._times[place] += fault.period
                self._strike(fault)
        self._plan()
        self._struck()

    def _strike(self, fault: Fault) -> None:
        cluster, kind, id = self._cluster, fault.kind, fault.agents[0]
        self.disturbed = True
        if fault in self.unfired:
            self.unfired.remove(fault)
        if kind in AT_LINK:
            self.set_link(id, fault.agents[1], up=kind == "restore")
        elif kind == "freeze":
            self._frozen.add(id)
            cluster.pause(id)
        elif kind == "thaw":
            self._frozen.discard(id)
            cluster.resume(id)
        elif kind == "hang":
            self._hung.add(id)
            cluster.hang(id)
        else:
            for before in (self._frozen, self._hung, self.decided):
                before.discard(id)
            (cluster.restart if kind == "restart" else cluster.crash)(id)
