"""The messages that wait for one neighbour. Where there are too many, the oldest go."""

import collections
from collections.abc import Iterator

from diht_actors.runtime.envelopes import Reply
from diht_transport import Message

WAITING_LIMIT = 1024
WAITING_BYTES = 64 << 20  # as a mailbox holds; the newest message stays, whatever its size


class Backlog:
    def __init__(self) -> None:
        self._waiting: collections.deque[tuple[Message, int]] = collections.deque()
        self._bytes = 0

    def __iter__(self) -> Iterator[Message]:
        return (message for message, _ in self._waiting)

    def add(self, message: Message, size: int) -> list[Message]:
        """Returns the messages that were dropped to make room."""
        waiting, dropped = self._waiting, []
        waiting.append((message, size))
        self._bytes += size
        while len(waiting) > WAITING_LIMIT or (self._bytes > WAITING_BYTES and len(waiting) > 1):
            oldest, freed = waiting.popleft()
            self._bytes -= freed
            dropped.append(oldest)
        return dropped

    def forget_replies(self) -> None:
        """A peer that has restarted would take them for the answers to its own questions."""
        self._waiting = collections.deque(one for one in self._waiting if type(one[0]) is not Reply)
        self._bytes = sum(size for _, size in self._waiting)
