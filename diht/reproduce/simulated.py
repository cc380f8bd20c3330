"""A run of the real agents in the simulator, with a meter on their messages."""

from collections import deque
from typing import Any

import numpy as np

from diht.agent.outcome import Began, Decided, Estimated
from diht.errors import InputError
from diht.files import Dataset
from diht.launch.agents import build_agent
from diht.launch.observer import Observer
from diht.reproduce.experiment import Experiment
from diht.reproduce.forward import Forwarder
from diht.reproduce.grid import FORWARD, STATIC
from diht.reproduce.meter import Meter
from diht.reproduce.outcome import Cost, Iterates
from diht.settings import Recovery, Timing
from diht.status import Status
from diht_actors import Actor, Message
from diht_actors.control.controller import CONTROLLER, Controller
from diht_actors.control.schedule import make_schedule
from diht_actors.runtime.simulation import Simulation

# No agent fails here, and heartbeats would only slow the simulator down.
_NEVER = 1e6


class Trial:
    """`options` are those of `diht.recover`. `events` holds what agents emit, until it is taken."""

    def __init__(
        self, experiment: Experiment, ignored: tuple[type[Message], ...] = (), **options: Any
    ) -> None:
        self.events: deque[tuple[int, Any, Cost]] = deque()
        self._experiment, self._shards = experiment, experiment.shards()
        self._topology = experiment.topology()
        graph = dict(self._topology.neighbors)
        self._forward = options["algorithm"] == FORWARD
        if not self._forward:
            settings, timing = (
                Recovery(k=experiment.problem.k, **options),
                Timing(start_timeout=_NEVER),
            )
            self._observer = Observer(settings, timing, graph, *self._shards[0])
            self._observer.config.check(changing_links=experiment.links != STATIC)
        if experiment.links != STATIC:
            graph[CONTROLLER] = tuple(graph)
        self.network = Simulation(
            graph, self._make, seed=experiment.seed, failure_timeout=_NEVER, on_event=self._observe
        )
        self.meter = Meter(self.network, ignored)

    def _make(self, id: int) -> Actor:
        experiment = self._experiment
        if id == CONTROLLER:
            schedule = make_schedule(experiment.links, self._topology.edges, seed=experiment.seed)
            return Controller(self._topology.neighbors, schedule)
        if self._forward:
            everyone = frozenset(self._topology.neighbors)
            return Forwarder(everyone, experiment.problem.k, *self._shards[id - 1])
        agent = build_agent(self._observer, Dataset(*self._shards[id - 1]))
        agent.report_estimates = True
        return agent

    def _observe(self, agent: int, event: object) -> None:
        if isinstance(event, Began):
            self.meter.begin()
        self.events.append((agent, event, self.meter.cost(getattr(event, "iteration", 0))))

    def iterates(self) -> Iterates:
        """Yields whenever any agent's x changes."""
        problem, iterations = self._experiment.problem, 0
        X = np.zeros((problem.agents, problem.x.size))
        while self.network.run(until=lambda: self.events) and self.events:
            agent, event, cost = self.events.popleft()
            if isinstance(event, Estimated):
                iterations = max(iterations, event.iteration)
                X[agent - 1] = event.x.dense(problem.x.size)
                yield cost._replace(iterations=iterations), X
            elif isinstance(event, Decided) and event.outcome.status == Status.REFUSED:
                raise InputError(event.outcome.cause)
            elif isinstance(event, Decided) and not event.outcome.solutions:
                yield cost._replace(iterations=iterations), np.full_like(X, np.inf)
