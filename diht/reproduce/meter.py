"""The paper's four measures, counted from the messages that agents send in the simulator.

- Values: the entries of every array sent, coded or not. A sparse vector has two, so it counts 2K.
- Broadcasts: the same, but an array that goes to several neighbours at once counts once.
- Time steps: a link carries one value in each direction in a step. A message leaves when its
  sender has all that reached it before; a synchronous round lasts as long as its longest message.
- Rounds: steps of the link schedule, or rounds of consensus, from the end of the election.
"""

import functools
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from diht.reproduce.outcome import Cost
from diht_actors import Message
from diht_actors.control.controller import Step
from diht_actors.member.channel import Bundle
from diht_actors.member.rounds import Datagram
from diht_actors.runtime.simulation import Simulation
from diht_transport.message import Tally, fields_of

Arc = tuple[int, int]
_SCALARS = frozenset({int, float, bool, str, bytes, type(None)})
_fields_of: Callable[[type], dict[str, object]] = functools.cache(fields_of)


class Meter:
    """Taps `network`. Messages of the `ignored` kinds are left out of every measure."""

    def __init__(self, network: Simulation, ignored: tuple[type[Message], ...] = ()) -> None:
        self.began: int | None = None  # the step of the schedule in which the election ended
        self._step = 0
        self._network, self._ignored = network, ignored
        self._values = self._broadcasts = self._rounds = 0
        self._said: dict[int, tuple[float, dict[int, tuple[object, set[int]]]]] = {}
        self._datagrams: Counter[Arc] = Counter()
        self._longest: Counter[int] = Counter()  # message in each round
        self._in_rounds = self._latest = 0  # time steps, in rounds and outside them
        self._clocks: Counter[int] = Counter()
        self._free_from: Counter[Arc] = Counter()
        self._arrivals: defaultdict[Arc, deque[int]] = defaultdict(deque)
        network.on_send, network.on_deliver = self._sent, self._delivered

    def begin(self) -> None:
        if self.began is None:
            self.began = self._step

    def cost(self, iterations: int) -> Cost:
        time_steps = self._in_rounds + self._latest
        return Cost(iterations, self._values, time_steps, self._broadcasts, self._rounds)

    def _sent(self, sender: int, receiver: int, message: Message, _: int) -> None:
        size, arc = 0, (sender, receiver)
        for array, entries in self._arrays(message):
            size += entries
            self._broadcasts += entries * self._is_new(sender, receiver, array)
        self._values += size
        if type(message) is Step:
            self._step = message.number
        if type(message) in (Step, Bundle):
            if self.began is not None:
                self._in_round(self._step - self.began, size)
        elif type(message) is Datagram:
            self._datagrams[arc] += 1
            self._in_round(self._datagrams[arc], size)
        else:
            self._free_from[arc] = max(self._free_from[arc], self._clocks[sender]) + size
            self._arrivals[arc].append(self._free_from[arc] if size else 0)
            self._latest = max(self._latest, self._free_from[arc])

    def _delivered(self, sender: int, receiver: int, message: Message, _: int) -> None:
        if type(message) not in (Step, Bundle, Datagram):
            arrival = self._arrivals[sender, receiver].popleft()
            self._clocks[receiver] = max(self._clocks[receiver], arrival)

    def _in_round(self, number: int, size: int) -> None:
        self._rounds = max(self._rounds, number)
        if size > self._longest[number]:
            self._in_rounds += size - self._longest[number]
            self._longest[number] = size

    def _is_new(self, sender: int, receiver: int, array: object) -> bool:
        """Whether a radio would have to send `array` afresh."""
        when, said = self._said.get(sender, (None, {}))
        if when != self._network.now:
            said = {}
            self._said[sender] = self._network.now, said
        _, hearers = said.setdefault(
            id(array), (array, set())
        )  # held, so that its id stays its own
        if receiver in hearers:
            hearers.clear()
        hearers.add(receiver)
        return len(hearers) == 1

    def _arrays(self, part: object) -> Iterator[tuple[object, int]]:
        """Each array, or message that holds one in a coding of its own, with its size."""
        inside: Iterable[object] = ()
        if isinstance(part, np.ndarray):
            yield part, part.size
        elif isinstance(part, tuple | list):
            inside = part
        elif isinstance(part, dict):
            inside = part.values()
        elif isinstance(part, Message) and not isinstance(part, self._ignored):
            hints = _fields_of(type(part))
            yield from ((part, getattr(part, name)) for name in hints if hints[name] is Tally)
            inside = (getattr(part, name) for name in hints)
        for item in inside:
            if type(item) not in _SCALARS:
                yield from self._arrays(item)
