"""What the actor API promises, on both runtimes."""

import asyncio

import numpy as np
import pytest

from diht_actors import Actor, ActorError, Message, PeerError, Simulation, TcpNetwork

PAIR = {1: [2]}


class Number(Message):
    value: int


class Scripted(Actor):
    messages = (Number,)

    def __init__(self):
        self.log = []

    def on_failure(self, error):
        self.log.append(error)

    def on_stop(self):
        self.log.append("stopped")

    def on_disconnect(self, peer):
        self.stop()


@pytest.fixture(params=["sim", "tcp"])
def run(request):
    def run(*kinds, graph=PAIR):
        network = (Simulation if request.param == "sim" else TcpNetwork)(
            graph, lambda id: kinds[id - 1]()
        )
        run.actors = network.actors
        if request.param == "sim":
            assert network.run(60)
        else:
            asyncio.run(network.run())
        return network

    return run


def test_messages_told_before_the_link_is_up_arrive_in_order(run):
    class Sender(Scripted):
        def on_start(self):
            for value in range(100):
                self.tell(2, Number(value))

        def on_connect(self, peer):
            self.stop()

    class Receiver(Scripted):
        def on_message(self, sender, message):
            self.log.append((sender, message.value))

    network = run(Sender, Receiver)
    assert network.actors[2].log == [*((1, value) for value in range(100)), "stopped"]
    assert network.traffic.messages == 102  # with two for the handshake


class Vector(Message):
    entries: np.ndarray


def test_a_message_that_waits_for_its_link_keeps_what_it_held_when_told(run):
    class Sender(Scripted):
        messages = (Number, Vector)

        def on_start(self):
            entries = np.ones(2)
            self.tell(2, Vector(entries))
            entries[:] = 7

    class Receiver(Sender):
        def on_start(self):
            pass

        def on_message(self, sender, message):
            self.log.append(message.entries.tolist())
            self.stop()

    assert run(Sender, Receiver).actors[2].log[0] == [1, 1]


def test_actors_that_list_messages_in_different_orders_fail(run):
    class One(Scripted):
        messages = (Number, Vector)

    class Other(Scripted):
        messages = (Vector, Number)

    with pytest.raises(ActorError, match="in another order"):
        run(One, Other)


def test_so_do_actors_whose_fields_are_in_different_orders(run):
    def listing(*fields):
        span = type("Span", (Message,), {"__annotations__": dict.fromkeys(fields, int)})
        return type("Lister", (Scripted,), {"messages": (span,)})

    with pytest.raises(ActorError, match="in another order"):
        run(listing("low", "high"), listing("high", "low"))


def test_a_message_told_again_carries_what_its_array_holds_by_then(run):
    class Repeater(Scripted):
        messages = (Vector,)

        def on_connect(self, peer):
            if self.id == 1:
                message = Vector(np.zeros(1))
                self.tell(peer, message)
                message.entries[0] = 1
                self.tell(peer, message)
                self.stop()

        def on_message(self, sender, message):
            self.log.append(message.entries[0])

    assert run(Repeater, Repeater).actors[2].log == [0, 1, "stopped"]


class Asker(Scripted):
    timeout = 30

    def on_start(self):
        self.ask(2, Number(7), self.answered, self.timeout)

    def answered(self, reply):
        self.log.append(reply)
        self.stop()


def test_ask_gets_what_the_handler_returns(run):
    class Squarer(Scripted):
        def on_message(self, sender, message):
            return Number(message.value**2)

    assert run(Asker, Squarer).actors[1].log == [Number(49), "stopped"]


def test_ask_gets_none_from_a_peer_that_is_gone(run):
    class Impatient(Asker):
        timeout = 0.05

        def on_disconnect(self, peer):
            pass

    class Gone(Scripted):
        def on_start(self):
            self.stop()

    assert run(Impatient, Gone).actors[1].log == [None, "stopped"]


def test_timers_fire_in_order_unless_cancelled(run):
    class Timed(Scripted):
        def on_start(self):
            self.after(0.01, lambda: self.log.append("first"))
            self.after(0.02, lambda: self.log.append("cancelled")).cancel()
            self.after(0.03, self.stop)
            self.after(0.04, lambda: self.log.append("too late"))

    assert run(Timed, graph={1: []}).actors[1].log == ["first", "stopped"]


@pytest.mark.parametrize("hook", ["on_start", "on_connect", "on_stop"])
def test_an_exception_is_never_swallowed(run, hook):
    def fail(self, *_):
        raise KeyError("planted")

    faulty = type("Faulty", (Scripted,), {"on_connect": lambda self, _: self.stop(), hook: fail})
    with pytest.raises(ActorError, match="actor 1 failed: KeyError") as caught:
        run(faulty, Scripted)
    if hook != "on_stop":
        assert run.actors[1].log == [caught.value.__cause__, "stopped"]


def test_telling_a_stranger_is_an_error(run):
    class Lost(Scripted):
        def on_start(self):
            self.tell(9, Number(1))

    with pytest.raises(ActorError, match="9 is not a neighbour of 1"):
        run(Lost, Scripted)


def test_the_oldest_messages_for_an_absent_neighbour_are_dropped_and_reported(run):
    class Flood(Scripted):
        def on_start(self):
            for value in range(1100):
                self.tell(2, Number(value))

        def on_dropped(self, peer, message):
            self.log.append((peer, message.value))

    class Counter(Scripted):
        def on_message(self, sender, message):
            self.log.append(message.value)
            if message.value == 1099:
                self.stop()

    flood, counter = run(Flood, Counter).actors.values()
    assert flood.log == [*((2, value) for value in range(76)), "stopped"]
    assert counter.log == [*range(76, 1100), "stopped"]


def test_a_peer_error_costs_the_connection_and_not_the_actor(run):
    class Rude(Scripted):
        def on_start(self):
            self.tell(2, Number(-1))
            self.tell(2, Number(1))

    class Strict(Scripted):
        def on_message(self, sender, message):
            self.log.append(message.value)
            raise PeerError("a negative number")

    assert run(Rude, Strict).actors[2].log == [-1, "stopped"]


def test_common_slips_in_a_class_are_named():
    with pytest.raises(TypeError, match="must be a tuple"):
        type("Slip", (Actor,), {"messages": Number})
