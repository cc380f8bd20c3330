"""The actors of a network in one process: their ids, and what outlasts each of their lives."""

import collections
import inspect
import logging
from collections.abc import Callable, Iterable
from typing import Any

from diht_actors.actor import Actor, ActorError
from diht_actors.checks import check_plain, check_seconds
from diht_actors.control.controller import CONTROLLER, Controller
from diht_actors.control.graph import Graph, symmetric
from diht_actors.control.links import Links, choose_schedule
from diht_actors.runtime.cell import Life
from diht_actors.runtime.storage import Storage

OnEvent = Callable[[int, Any], object]

log = logging.getLogger("diht_actors")


def may_restart(error: ActorError, failures: int, max_restarts: int) -> bool:
    """Whether an actor starts again after this, its latest of so many failures."""
    if failures <= max_restarts:
        log.warning("%s; restart %s of %s", error, failures, max_restarts)
    return failures <= max_restarts


class Lives:
    def __init__(
        self,
        graph: Graph,
        make: Callable[[int], Actor],
        seed: int,
        links: Links,
        directed: bool,
        round_pace: float,
        max_restarts: int,
    ) -> None:
        if not callable(make):
            raise TypeError(f"`make` must be a function from an id to a new actor, not {make!r}")
        self.graph = symmetric(graph)
        self._schedule = choose_schedule(links, self.graph, directed=directed, seed=seed)
        self.scheduled = self._schedule is not None
        if self.scheduled and CONTROLLER in self.graph:
            raise ValueError("under a schedule, 0 is the controller's id. Count the actors from 1")
        self.ids = sorted({*self.graph, *([CONTROLLER] if self.scheduled else [])})
        self.actors: dict[int, Actor] = {}
        self.listeners: list[OnEvent] = []
        self.failures: list[ActorError] = []
        self.cut_arcs: set[tuple[int, int]] = set()
        self._make = make
        self._seed = seed
        self._round_pace = round_pace
        self._max_restarts = max_restarts
        self._storage: dict[int, Storage] = collections.defaultdict(Storage)
        self._count: collections.Counter[int] = collections.Counter()
        self._failed: collections.Counter[int] = collections.Counter()

    def emit(self, id: int, event: object) -> None:
        for listener in self.listeners:
            listener(id, event)

    def sides(self, groups: Iterable[Iterable[int]]) -> dict[int, int]:
        sides: dict[int, int] = {}
        for side, group in enumerate(groups):
            if not isinstance(group, Iterable):
                raise TypeError("partition takes groups of ids, as in partition([1, 2], [3])")
            for id in group:
                self.check(id)
                if sides.setdefault(id, side) != side:
                    raise ValueError(f"{id} is in two groups of the partition")
        return sides

    def check(self, *ids: int) -> None:
        for id in ids:
            if id not in self.graph and not (id == CONTROLLER and self.scheduled):
                known = ", ".join(map(str, self.ids[:10])) + ", ..." * (len(self.ids) > 10)
                raise ValueError(f"there is no actor {id!r}. The ids are {known}")

    def is_link(self, a: int, b: int) -> bool:
        self.check(a, b)
        return b in self.graph.get(a, ()) or (self.scheduled and a != b and CONTROLLER in (a, b))

    def check_link(self, a: int, b: int) -> None:
        if not self.is_link(a, b):
            raise ValueError(f"there is no link between {a} and {b}")

    def check_cut(self, a: int, b: int) -> None:
        """No error: a program may well cut every pair of ids between two groups."""
        if not self.is_link(a, b):
            log.warning("there is no link between %s and %s, so cutting it does nothing", a, b)

    def check_call(
        self,
        network: object,
        time: float,
        action: Callable[..., object],
        arguments: Any,
        keywords: Any,
    ) -> None:
        """For `at`: a mistake in a fault shows where it was written, not when it strikes."""
        if not callable(action):
            raise TypeError(f"`at` needs a function, as in at(1, network.crash, 2), not {action!r}")
        check_seconds("the time of `at`", time)
        check_plain("the action of `at`", action)
        if getattr(action, "__self__", None) is network and action.__module__.startswith(
            __package__
        ):
            given = inspect.signature(action).bind(*arguments, **keywords).arguments
            self.check(*(given[name] for name in ("id", "a", "b") if name in given))
            if action.__name__ in ("reset", "set_link"):
                self.check_link(given["a"], given["b"])
            self.sides(one for one in given.get("groups", ()) if not inspect.isgenerator(one))

    def new_life(self, id: int, forget: bool) -> Life:
        if forget:
            self._storage.pop(id, None)
        self._count[id] += 1
        seed, storage = f"{self._seed} {id} {self._count[id]}", self._storage[id]
        if id == CONTROLLER and self.scheduled:
            controller = Controller(self.graph, self._schedule, pace=self._round_pace)
            return Life(controller, id, self.graph, seed, storage)
        actor = self._make(id)
        if not isinstance(actor, Actor):
            raise TypeError(f"make({id}) must return an Actor, but returned {actor!r}")
        self.actors[id] = actor
        return Life(actor, id, self.graph[id], seed, storage, self.scheduled)

    def survives(self, id: int, error: ActorError) -> bool:
        self._failed[id] += 1
        if again := may_restart(error, self._failed[id], self._max_restarts):
            self.failures.append(error)
        return again
