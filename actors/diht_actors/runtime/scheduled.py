"""The cell of an actor that runs under a topology controller, and knows nothing of it.

The cell talks to the controller in the actor's place. A message leaves only in a step in which
its link is up, and waits in the backlog until then. Without a controller, every link is up. An
actor that lists the controller's messages, as a `Member` does, keeps the clock by itself.
"""

import dataclasses
import logging

from diht_actors.connection import Connection
from diht_actors.control import controller as control
from diht_actors.control.controller import CONTROL, CONTROLLER
from diht_actors.later_names import later_hook
from diht_actors.runtime.cell import Cell, Life
from diht_actors.runtime.envelopes import make_schema
from diht_actors.runtime.supervisor import Host
from diht_transport import Message
from diht_transport.codec import Schema

START_PATIENCE = 5.0  # seconds to wait for the controller, and for the others to reach it
STOP_PATIENCE = 10.0  # seconds without a message leaving, after which a stopped actor gives up

log = logging.getLogger("diht_actors")


def make_cell(life: Life, host: Host) -> Cell:
    if not life.scheduled:
        return Cell(life, host)
    if tuple(life.actor.messages[: len(CONTROL)]) == CONTROL:
        return Cell(dataclasses.replace(life, neighbors={*life.neighbors, CONTROLLER}), host)
    return ScheduledCell(life, host)


class ScheduledCell(Cell):
    def __init__(self, life: Life, host: Host) -> None:
        super().__init__(life, host)
        self.peers = (CONTROLLER, *self.neighbors)
        self.writable = {}
        self._controller: Connection | None = None
        self._up: set[int] = set()
        self._switched_off: set[int] = set()
        self._on_step = later_hook(life.actor, "on_step")
        self._step = 0
        self._running = False  # it no longer waits for the clock to start
        self._busy = False  # the actor has told someone something since the last step
        self._give_up: float | None = None  # once the actor has stopped

    def schema_for(self, peer: int) -> Schema:
        return make_schema(CONTROL) if peer == CONTROLLER else self.schema

    def start(self) -> None:
        self.host.schedule(START_PATIENCE, self._lose_patience)
        super().start()

    def connect(self, connection: Connection) -> None:
        if connection.peer == CONTROLLER:
            self._controller = connection
            connection.send(control.Ready(self._step, self._running))
        else:
            super().connect(connection)

    def disconnect(self, connection: Connection) -> None:
        peer = connection.peer
        if connection is self._controller:
            self._controller = None
            while self._switched_off:
                self.set_blocked(self._switched_off.pop(), False)
            self._set_up(*self.neighbors)
        elif self.connections.get(peer) is connection:
            self.writable.pop(peer, None)
            if peer in self.backlogs:
                self.backlogs[peer].forget_replies()
            super().disconnect(connection)
            self._leave_if_done()

    def receive(self, connection: Connection, message: Message) -> None:
        if connection is not self._controller:
            super().receive(connection, message)
            return
        match message:
            case control.Step():
                self._begin(connection, message)
            case control.Loose(peer):
                self._set_up(*self._up, peer)
            case control.Release():
                self._set_up(*self.neighbors)
            case control.Switch(a, b, up) if (peer := a + b - self.id) in self.neighbors:
                (self._switched_off.discard if up else self._switched_off.add)(peer)
                self.set_blocked(peer, not up)
            case control.Late():
                pass
            case _:
                connection.close(f"an unexpected {type(message).__name__}")

    def tell(self, peer: int, message: Message) -> None:
        self._busy = True
        super().tell(peer, message)

    def flush(self, peer: int) -> None:
        if peer in self.connections and (peer in self._up or peer < 0):  # visitors have no link
            self.writable[peer] = self.connections[peer]
            if self._give_up is not None and peer in self.backlogs:
                self._give_up = self.now() + STOP_PATIENCE
            super().flush(peer)

    def finish(self) -> None:
        """Stay until what was told to connected peers has had its step."""
        self._give_up = self.now() + STOP_PATIENCE
        self._check_patience()

    def _begin(self, controller: Connection, step: control.Step) -> None:
        self._step, busy, self._busy = step.number, self._busy, False
        # Said first, but it takes effect after the hook: the next step queues behind this one.
        controller.send(control.Done(busy or self._is_holding()))
        self._set_up(*step.outs, *step.loose)
        up = tuple(sorted(self._up.intersection(self.connections)))
        self.call(self._on_step, step.number, up)

    def _set_up(self, *peers: int) -> None:
        self._running, self._up = True, set(peers)
        self.writable.clear()
        for peer in self.connections:
            self.flush(peer)
        self._leave_if_done()

    def _lose_patience(self) -> None:
        if self._running:
            return
        if self._controller:
            self._running = True
            self._controller.send(control.Ready(self._step, running=True))
        else:
            log.warning("actor %s cannot reach its controller, so every link is up", self.id)
            self._set_up(*self.neighbors)

    def _is_holding(self) -> bool:
        return any(peer in self.connections for peer in self.backlogs)

    def _check_patience(self) -> None:
        self._leave_if_done()
        if self._give_up is not None:
            self.host.schedule(STOP_PATIENCE / 10, self._check_patience)

    def _leave_if_done(self) -> None:
        if self._give_up is None:
            return
        if self.error or not self._is_holding() or self.now() >= self._give_up:
            if self._controller and not self.error:
                self._controller.send(control.Leave())
            self.host.post(super().finish)
            self._give_up = None
