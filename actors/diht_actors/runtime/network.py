"""What the two runtimes that hold a whole network offer alike."""

import functools
from collections.abc import Iterable

from diht_actors.actor import ActorError
from diht_actors.checks import check_plain
from diht_actors.runtime.lives import Lives, OnEvent


class Network:
    """The base of `Simulation` and `TcpNetwork`. Under a schedule, the controller's id is 0.

    Attributes:
        actors: The latest actor of each id that has started, running or not.
    """

    def __init__(self, lives: Lives, on_event: OnEvent | None) -> None:
        self.actors = lives.actors
        self.__lives = lives
        if on_event:
            check_plain("on_event", on_event)
            lives.listeners.append(on_event)

    # Cached, so that a subclass can assign to these names.

    @functools.cached_property
    def graph(self) -> dict[int, set[int]]:
        """Each id's neighbours."""
        return self.__lives.graph

    @functools.cached_property
    def failures(self) -> list[ActorError]:
        """Each failure that was followed by a restart."""
        return self.__lives.failures

    def subscribe(self, listener: OnEvent) -> None:
        """Have `listener` get (id, event) for each `emit`, ahead of `on_event`."""
        check_plain("a listener", listener)
        self.__lives.listeners.insert(0, listener)

    def cut(self, a: int, b: int) -> None:
        raise NotImplementedError

    def restore(self, a: int, b: int) -> None:
        raise NotImplementedError

    def partition(self, *groups: Iterable[int]) -> None:
        """Cut every link between two groups of ids. Those that are not named form one more."""
        sides, graph = self.__lives.sides(groups), self.__lives.graph
        for a in sorted(graph):
            for b in sorted(graph[a]):
                if a < b and sides.get(a) != sides.get(b):
                    self.cut(a, b)

    def heal(self) -> None:
        """Restore every link that is cut."""
        for a, b in sorted(self.__lives.cut_arcs):
            self.restore(a, b)
