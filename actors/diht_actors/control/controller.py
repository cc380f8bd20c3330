"""The topology controller: it commands links and the clock, and never sees a vector.

Under a schedule, time moves in steps. The controller tells each agent which of its own links
are up, and waits until all have finished the step. No frame is in flight when a link drops.
"""

from diht_actors.actor import Actor, Timer, set_note
from diht_actors.control.graph import Graph, symmetric
from diht_actors.control.links import Links, choose_schedule
from diht_actors.counts import check_counts
from diht_transport import Message, PeerError

CONTROLLER = 0
IDLE_STEP = 0.02  # seconds per step while no agent has anything to send
LATE = 2.0  # seconds after which the agents hear who holds up a step


class Ready(Message):
    step: int  # the last one that this agent saw
    running: bool  # it no longer waits for the clock to start


class Step(Message):
    number: int
    outs: tuple[int, ...]
    ins: tuple[int, ...]
    loose: tuple[int, ...]  # neighbours without a controller, whose links count as up
    directed: bool


class Done(Message):
    busy: bool


class Loose(Message):
    """A neighbour has lost the controller in mid-step: do not wait for its frame."""

    peer: int


class Late(Message):
    """These have kept a step waiting for some seconds.

    One without ids goes first, to all that are late. Those who only wait for others send it back.
    """

    ids: tuple[int, ...]


class Release(Message):
    """There is no schedule, and so no clock."""


class Switch(Message):
    """Drop or restore one link, until further notice."""

    a: int
    b: int
    up: bool


class Leave(Message):
    """The run is over for the sender."""


class Verdict(Message):
    """The reply to a Switch: why it was refused, or nothing."""

    refusal: str


# The controller's whole vocabulary. None of it can hold an array.
CONTROL = (Ready, Step, Done, Loose, Release, Switch, Leave, Verdict, Late)


class Controller(Actor):
    """Runs a schedule for `Node`s that name it as their `controller`. Its own node's id is 0.

    It stops when the last of them has stopped, or after `patience` seconds without any.

    Args:
        graph: Each id's neighbours. A link needs naming at one end only.
        links: "static", "cycle:N", "random:P", a file, or chances by (from, to).
        directed: The schedule treats each direction on its own.
        seed: For the schedule.
        patience: Seconds to stay while nobody is connected.
        pace: The least seconds in a step.

    Attributes:
        step: The current step, counting from 1.
        ended: Whether an actor has said that its run is over.
    """

    messages = CONTROL
    message_limit = 1 << 20

    def __init__(
        self,
        graph: Graph,
        links: Links,
        *,
        directed: bool = False,
        seed: int = 0,
        patience: float = 70.0,
        pace: float = 0.0,
    ) -> None:
        set_note(self, b"")  # it talks to members of any kind
        self.step = 0
        self.ended = False
        self._graph = {id: sorted(peers) for id, peers in symmetric(graph).items()}
        self._schedule = choose_schedule(links, self._graph, directed=directed, seed=seed)
        self._patience = patience
        self._pace = pace
        self._connected: set[int] = set()
        self._ready: set[int] = set()
        self._owing: set[int] = set()
        self._silent: set[int] = set()  # those of them that have not answered `Late`
        self._dropped: set[tuple[int, int]] = set()
        self._ticking = False
        self._idle_steps = 0
        self._lonely: Timer | None = None

    def on_start(self) -> None:
        self._lonely = self.after(self._patience, self.stop)
        self._look_for_late((0, ()), 0)

    def _look_for_late(self, before: tuple[int, tuple[int, ...]], looks: int) -> None:
        """Twice in LATE seconds, which costs less than a timer for each step."""
        now = self.step, tuple(sorted(self._owing))
        looks = looks + 1 if now == before and self._owing else 0
        if looks == 1:
            self._silent = set(self._owing)
            for agent in now[1]:
                self.tell(agent, Late(()))
        elif looks > 1 and self._silent:
            for agent in sorted(self._ready - self._silent):
                self.tell(agent, Late(tuple(sorted(self._silent))))
        self.after(LATE / 2, lambda: self._look_for_late(now, looks))

    def on_connect(self, peer: int) -> None:
        if peer > 0:
            self._connected.add(peer)
            if self._lonely:
                self._lonely.cancel()
            for a, b in sorted(self._dropped):
                if peer in (a, b):
                    self.tell(peer, Switch(a, b, up=False))

    def on_disconnect(self, peer: int) -> None:
        if peer not in self._connected:
            return
        self._connected.remove(peer)
        self._ready.discard(peer)
        if peer in self._owing:
            for neighbor in self._ready.intersection(self._graph[peer]):
                self.tell(neighbor, Loose(peer))
            self._settle(peer)
        if not self._connected:
            self._lonely = self.after(0 if self.ended else self._patience, self.stop)

    def on_message(self, sender: int, message: Message) -> Message | None:
        match message:
            case Done(busy) if sender in self._owing:
                if busy:
                    self._idle_steps = 0
                self._settle(sender)
            case Ready(step, running) if sender > 0:
                check_counts(step)
                self._admit(sender, step, running)
            case Late() if sender > 0:
                self._silent.discard(sender)
            case Leave() if sender > 0:
                self.ended = True
            case Switch() if sender < 0:
                return self._switch(message)
            case _:
                raise PeerError(f"an unexpected {type(message).__name__}")
        return None

    def _admit(self, agent: int, step: int, running: bool) -> None:
        if self._schedule is None:
            self.tell(agent, Release())
            return
        self._ready.add(agent)
        self.step = max(self.step, step)
        if not self._ticking and (running or len(self._ready) == len(self._graph)):
            self._tick()

    def _switch(self, switch: Switch) -> Verdict:
        if switch.b not in self._graph.get(switch.a, ()):
            return Verdict(f"there is no link {switch.a}-{switch.b}")
        link = min(switch.a, switch.b), max(switch.a, switch.b)
        (self._dropped.discard if switch.up else self._dropped.add)(link)
        for end in self._connected.intersection(link):
            self.tell(end, switch)
        return Verdict("")

    def _settle(self, agent: int) -> None:
        self._owing.remove(agent)
        if self._owing or self._schedule is None:
            return
        idle = self._idle_steps > 2 * self._schedule.lull and self.step > self._schedule.last_change
        if pause := max(self._pace, IDLE_STEP if idle else 0):
            self.after(pause, self._tick)
        else:
            self._tick()

    def _tick(self) -> None:
        assert self._schedule is not None
        ready = self._ready
        self._ticking = bool(ready)
        self.step += 1
        self._idle_steps += 1
        outs: dict[int, list[int]] = {agent: [] for agent in sorted(ready)}
        ins: dict[int, list[int]] = {agent: [] for agent in ready}
        for a, b in sorted(self._schedule.up(self.step)):
            if a in ready and b in ready:
                outs[a].append(b)
                ins[b].append(a)
        self._owing = set(ready)
        complete, directed = len(ready) == len(self._graph), self._schedule.directed
        for agent, targets in outs.items():
            loose = () if complete else tuple(p for p in self._graph[agent] if p not in ready)
            self.tell(agent, Step(self.step, tuple(targets), tuple(ins[agent]), loose, directed))
