"""Finding out whom the network waits for, when nothing moves.

Heartbeats pass a handler that never returns, but only a handler answers a Ping. Each answer
also names whom the agents behind it wait for, so the whole tree learns of it.
"""

from collections.abc import Set
from typing import Protocol

from diht_actors.member.position import Position
from diht_transport import Message, PeerError

OVERDUE = 2  # ticks without an answer; after one, it may be this agent that was busy


class Ping(Message):
    pass


class Pong(Message):
    behind: tuple[int, ...]


class StallEvents(Protocol):
    position: Position
    usable: set[int]

    def send(self, peer: int, message: Message) -> None: ...


class Stall:
    def __init__(self, events: StallEvents, everyone: Set[int]) -> None:
        self._events, self._everyone = events, everyone
        self._mark: object = None
        self._unanswered: dict[int, int] = {}  # for so many ticks
        self._behind: dict[int, tuple[int, ...]] = {}

    def culprits(self, mark: object, but: int | None = None) -> tuple[int, ...]:
        """Whom the work at `mark` waits for, leaving out those on the side of `but`."""
        if mark != self._mark:
            return ()
        found = {peer for peer, ticks in self._unanswered.items() if ticks >= OVERDUE}
        found.update(*(ids for peer, ids in self._behind.items() if peer != but))
        return tuple(sorted(found - {but}))

    def tick(self, mark: object, ask: bool) -> None:
        """`mark` changes whenever the work moves on."""
        if mark != self._mark:
            self._mark, self._unanswered, self._behind = mark, {}, {}
        elif ask:
            for peer in sorted(self._watched()):
                if peer in self._unanswered:
                    self._unanswered[peer] += 1
                else:
                    self._unanswered[peer] = 0
                    self._events.send(peer, Ping())

    def blame(self, mark: object, source: int, ids: tuple[int, ...]) -> None:
        if not self._everyone >= set(ids):
            raise PeerError("a wait for agents that are not in this network")
        self.tick(mark, ask=False)
        self._behind[source] = ids

    def receive(self, sender: int, message: Ping | Pong, mark: object) -> None:
        if isinstance(message, Ping):
            # Only on a tree can what is passed on never come back.
            behind = self.culprits(mark, sender) if self._events.position.settled else ()
            self._events.send(sender, Pong(behind))
        elif self._unanswered.pop(sender, None) is not None:
            self.blame(mark, sender, message.behind)

    def _watched(self) -> Set[int]:
        position = self._events.position
        if not position.settled:
            return self._events.usable
        return {*position.children, *filter(None, [position.parent])}
