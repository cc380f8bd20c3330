"""A simulated run in which everything that is sent is written down."""

import warnings
from typing import NamedTuple

from diht.agent.outcome import Decided
from diht.launch.scenario import make_scenario
from diht.run.clusters import lay_out
from diht.settings import Options
from diht_actors import Message, Simulation


class Sent(NamedTuple):
    sender: int
    receiver: int
    message: Message


class Tapped:
    """`data` is a list of (A, b). `self.make` may be replaced before `run`."""

    def __init__(self, data, **options):
        with warnings.catch_warnings(action="ignore"):
            self.scenario = make_scenario(data, None, Options(runtime="sim", **options))
        graph, self.make = lay_out(self.scenario)
        self.sent, self.outcomes, self.masks = [], {}, {}
        self.network = Simulation(graph, lambda id: self.make(id), on_event=self._on_event)
        self.network.on_send = self._on_send

    def _on_send(self, sender, receiver, message, _):
        self.sent.append(Sent(sender, receiver, message))
        if masks := getattr(self.network.actors[sender], "masks", None):
            self.masks[sender] = masks

    def _on_event(self, id, event):
        if isinstance(event, Decided):
            self.outcomes[id] = event.outcome

    def run(self):
        assert self.network.run(1000)
        return self

    def of_kind(self, kind, sender):
        return [m for by, _, m in self.sent if by == sender and isinstance(m, kind)]
