"""What the two runtimes that hold a whole network offer alike."""

from collections.abc import Callable, Iterable
from typing import Any

from diht_actors.control.controller import Controller
from diht_actors.runtime.lives import Lives

OnEvent = Callable[[int, Any], object]


class Network:
    """The base of `Simulation` and `TcpNetwork`.

    Attributes:
        graph: Each id's neighbours.
        actors: The latest actor of each id that has started, running or not.
        failures: The ActorError of each failure that was followed by a restart.
        on_event: Gets (id, event) for each `emit`.
    """

    def __init__(self, lives: Lives, on_event: OnEvent | None) -> None:
        self.graph = lives.graph
        self.actors = lives.actors
        self.failures = lives.failures
        self.on_event = on_event
        self._all = lives

    @property
    def controller(self) -> Controller | None:
        """The topology controller that `links` has started. To the faults, its id is 0."""
        return self._all.controller

    def cut(self, a: int, b: int) -> None:
        raise NotImplementedError

    def restore(self, a: int, b: int) -> None:
        raise NotImplementedError

    def partition(self, *groups: Iterable[int]) -> None:
        """Cut every link between two groups of ids. Those that are not named form one more."""
        sides = self._all.sides(groups)
        for a in sorted(self.graph):
            for b in sorted(self.graph[a]):
                if a < b and sides.get(a) != sides.get(b):
                    self.cut(a, b)

    def heal(self) -> None:
        """Restore every link that is cut."""
        for a, b in sorted(self._all.cut_arcs):
            self.restore(a, b)
