"""A mistake in a call is named where it is made."""

import asyncio
import math

import pytest

from diht_actors import Actor, ActorError, Node, Simulation
from support.actors import Logging, Number


async def never_awaited(*_):
    pass


def make(id):
    return Actor()


@pytest.mark.parametrize(
    ("mistake", "complaint"),
    [
        (lambda on: on.build({1: []}, make, on_event=never_awaited), "on_event must not be async"),
        (lambda on: on.build({1: []}, make).subscribe(never_awaited), "must not be async"),
        (lambda on: on.build({1: []}, make).at(1, never_awaited), "`at` must not be async"),
        (lambda on: on.run(on.build({1: []}, make), never_awaited), "`until` must not be async"),
        (lambda on: on.build({1: []}, make).at(math.nan, print), "seconds, not NaN"),
        (lambda on: on.build({1: []}, make, failure_timeout=0), "must be above 0"),
        (lambda on: on.build({1: ["b"]}, make), "ids must be integers, but one is 'b'"),
        (lambda on: on.build({1: []}, Actor()), "a function from an id to a new actor"),
        (lambda _: Node(Actor(), 1, {}, None, on_event=never_awaited), "must not be async"),
        (lambda _: Node(Actor(), 1, {}, None, failure_timeout=-1), "must be above 0"),
    ],
)
def test_a_runtime_refuses_what_could_not_work(runtime, mistake, complaint):
    with pytest.raises((TypeError, ValueError), match=complaint):
        mistake(runtime)


@pytest.mark.parametrize(
    ("hook", "complaint"),
    [
        (lambda self: self.after("1", print), "`after` must be a number of seconds, not '1'"),
        (lambda self: self.sleep(math.nan), "`sleep` must be a number of seconds, not NaN"),
        (lambda self: self.ask(1, Number(1), timeout="1"), "timeout must be a number of seconds"),
        (lambda self: asyncio.get_running_loop(), "A plain handler has none: make it `async def`"),
    ],
)
def test_a_slip_in_a_handler_is_named(hook, complaint):
    with pytest.raises(ActorError, match=complaint):
        Simulation({1: []}, lambda id: type("Slip", (Logging,), {"on_start": hook})()).run(1)


@pytest.mark.parametrize("name", ["id", "neighbors", "now", "random"])
def test_what_the_runtime_gives_is_said_to_be_missing_before_the_start(name):
    with pytest.raises(AttributeError, match="from on_start on, not in __init__"):
        getattr(Actor(), name)


def test_a_fault_on_a_link_that_does_not_exist_does_not_pass_in_silence(runtime, caplog):
    network = runtime.build({1: [2], 2: [3]}, make)
    with pytest.raises(ValueError, match="no link between 1 and 3"):
        network.at(1, network.reset, 1, 3)
    network.cut(1, 3)
    assert caplog.messages == ["there is no link between 1 and 3, so cutting it does nothing"]


def test_messages_that_a_schedule_drops_are_logged_once(caplog):
    class Flood(Logging):
        def on_step(self, step, up):
            if self.id == 1 and step > 20 and not (up or self.log):
                self.log = [self.tell(2, Number(number)) for number in range(1100)]

    Simulation({1: [2]}, lambda id: Flood(), links="cycle:10").run(1)
    assert [line[:38] for line in caplog.messages] == ["actor 1 drops its oldest messages to 2"]


def test_an_answer_that_is_no_message_is_blamed_on_its_hook(runtime):
    class Blunt(Logging):
        def on_start(self):
            self.ask(1, Number(1), print)

        def on_message(self, sender, message):
            return True

    with pytest.raises(ActorError, match="on_message must answer with a Message or None, not True"):
        runtime(Blunt)
