"""Following a run on this machine."""

import asyncio
import time

from diht.errors import InputError
from diht.result import Result, Update
from diht.run.clusters import Simulated
from diht.run.run import Run
from diht.settings import Options
from diht.watch.picture import Picture

LOOK_EVERY = 0.1
ROUND_PACE = 0.1
# Seconds per iteration. Pursuit often needs only two, and the rivals need hundreds.
PACES = {"pursuit": 4.0, "d-admm": 0.05, "subgradient": 0.02}
USUAL_PACE = 0.5


def watchable_pace(options: Options) -> dict[str, float]:
    """The option that slows a run enough for a person, or none if the user has set one."""
    if options.model_fields_set & {"pace", "round_pace"}:
        return {}
    if options.links != "static":
        return {"round_pace": ROUND_PACE}
    return {"pace": PACES.get(options.algorithm.lower(), USUAL_PACE)}


class LocalFeed:
    def __init__(self, run: Run, title: str, live: bool) -> None:
        scenario, self._run = run.scenario, run
        topology, options = scenario.topology, scenario.options
        if scenario.observer.config.algorithm.collective == "memory":
            self.picture = Picture(title, options, {1: ()}, {}, {})
        else:
            self.picture = Picture(
                title, options, topology.neighbors, scenario.agent_names, topology.positions
            )
        if isinstance(run.cluster, Simulated):
            run.cluster.real_time = live and bool(options.pace or options.round_pace)
        run.recorder.listeners.append(self._on_update)
        run.on_decided = self._look
        self._started: float | None = None

    async def execute(self) -> Result:
        self._started = time.perf_counter()
        looking = asyncio.create_task(self._keep_looking())
        try:
            result = await self._run.execute()
        finally:
            looking.cancel()
        self.picture.count(self._seconds(), result.traffic.bytes)
        self.picture.conclude(result)
        return result

    async def set_link(self, a: int, b: int, up: bool) -> None:
        if self._started is None or self.picture.status:
            raise InputError("The run is not under way.")
        self._run.set_link(a, b, up)

    async def _keep_looking(self) -> None:
        while True:
            self._look()
            await asyncio.sleep(LOOK_EVERY)

    def _seconds(self) -> float:
        return time.perf_counter() - (self._started or 0.0)

    def _look(self) -> None:
        run, seconds = self._run, self._seconds()
        self.picture.see(seconds, run.cluster.reports(), run.cuts)
        self.picture.count(seconds, run.cluster.traffic.bytes)

    def _on_update(self, update: Update) -> None:
        observer = self._run.scenario.observer
        names = observer.names and [observer.names[index] for index in update.support]
        column = update.column if observer.columns > 1 else None
        self.picture.step(update.iteration, update.change, update.error)
        self.picture.show_x(update.n, update.support, update.values, names, column)
        self._look()
