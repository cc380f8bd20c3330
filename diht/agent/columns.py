"""Solved columns of b, kept by the leader and by two of its children, so that they outlive it."""

import itertools
from collections.abc import Callable

from diht.agent.cards import Columns
from diht.solvers.solution import Solution
from diht_actors import PeerError
from diht_transport.codec import Schema

KEEPERS = 2
MOST_KEYS = 4  # sets of contributors; the one with the fewest columns is forgotten
_SCHEMA = Schema([Solution])


class Archive:
    def __init__(self, columns: int) -> None:
        self._columns = columns
        self._held: dict[bytes, dict[int, bytes]] = {}

    def add(self, key: bytes, number: int, solution: Solution) -> Columns:
        """Keep a column that was solved here. Returns it as other agents keep it."""
        columns = Columns(key, (number,), (_SCHEMA.encode(solution)[0],))
        self.keep(columns)
        return columns

    def check(self, columns: Columns) -> None:
        inside = all(0 <= number < self._columns for number in columns.numbers)
        if not inside or len(columns.numbers) != len(columns.solutions):
            raise PeerError("solutions for columns that b lacks")

    def keep(self, columns: Columns) -> None:
        if columns.key not in self._held and len(self._held) == MOST_KEYS:
            del self._held[min(self._held, key=lambda key: len(self._held[key]))]
        held = self._held.setdefault(columns.key, {})
        held.update(zip(columns.numbers, columns.solutions, strict=True))

    def everything(self) -> tuple[Columns, ...]:
        return tuple(
            Columns(key, tuple(held), tuple(held.values())) for key, held in self._held.items()
        )

    def solved(self, key: bytes, check: Callable[[Solution], object]) -> list[Solution]:
        """The first columns, up to a gap or one that `check` refuses."""
        held, found = self._held.get(key, {}), []
        for number in itertools.takewhile(held.__contains__, itertools.count()):
            try:
                solution = _SCHEMA.decode(held[number])
                assert isinstance(solution, Solution)
                check(solution)
            except PeerError:
                break
            found.append(solution)
        return found
