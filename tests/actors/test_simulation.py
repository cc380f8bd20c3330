"""Simulated links, and the faults of both networks."""

import pytest

from diht_actors import Actor, Message, Simulation
from support.actors import Number

COUNT = 400


class Blob(Message):
    data: bytes


class Recorder(Actor):
    messages = (Number, Blob)

    def on_start(self):
        self.got, self.lost = [], []

    def on_message(self, sender, message):
        self.got.append((message, self.now))

    def on_disconnect(self, peer):
        self.lost.append(peer)


def connected(graph=None, **options):
    network = Simulation(graph or {1: [2]}, lambda id: Recorder(), **options)
    network.run(1)
    return network


def arrivals(**options):
    network = connected(**options)
    for value in range(COUNT):
        network.actors[1].tell(2, Number(value))
    network.run(60)
    return [message.value for message, _ in network.actors[2].got]


def test_each_direction_has_its_own_delay_and_rate():
    network = connected(delay=0.1)
    network.set_link(1, 2, one_way=True, delay=0.3, rate=80_000)
    for _ in range(2):
        network.actors[1].tell(2, Blob(bytes(10_000)))
        network.actors[2].tell(1, Blob(bytes(10_000)))
    network.run(5)
    assert [time for _, time in network.actors[2].got] == pytest.approx([2.3, 3.3], abs=0.01)
    assert [time for _, time in network.actors[1].got] == pytest.approx([1.1, 1.1])


def test_a_long_message_on_a_slow_link_is_no_silence():
    network = connected(rate=80_000)
    network.actors[1].tell(2, Blob(bytes(300_000)))
    network.run(40)
    assert (len(network.actors[2].got), network.actors[1].lost) == (1, [])


def test_a_link_is_reliable_unless_asked_to_be_otherwise():
    in_order = list(range(COUNT))
    assert arrivals() == arrivals(stall=0.1) == in_order
    assert (lossy := arrivals(loss=0.25)) == sorted(set(lossy))
    assert len(lossy) == pytest.approx(0.75 * COUNT, rel=0.1)
    assert sorted(set(doubled := arrivals(duplication=0.25))) == in_order
    assert len(doubled) == pytest.approx(1.25 * COUNT, rel=0.1)
    assert (shuffled := arrivals(reordering=0.25)) != sorted(shuffled) == in_order


def test_a_partition_cuts_only_between_its_groups_until_it_heals():
    network = connected(dict.fromkeys(range(1, 5), range(1, 5)))
    network.partition([1, 2])
    network.run(5)
    network.actors[1].tell(3, Number(1))
    assert [sorted(actor.lost) for actor in network.actors.values()] == [[3, 4]] * 2 + [[1, 2]] * 2
    network.run(5)
    assert not network.actors[3].got
    network.heal()
    network.run(5)
    assert len(network.actors[3].got) == 1


def test_at_takes_keywords():
    network = connected()
    network.at(1.1, network.cut, 1, 2, one_way=True)
    for id, actor in network.actors.items():
        network.at(1.2, actor.tell, peer=3 - id, message=Number(id))
    network.run(1)
    assert [len(actor.got) for actor in network.actors.values()] == [1, 0]


@pytest.mark.parametrize(("fault", "noticed"), [("hang", []), ("pause", [2])])
def test_a_hung_actor_keeps_its_heartbeat_and_a_frozen_one_does_not(runtime, fault, noticed):
    class Caller(Recorder):
        def on_connect(self, peer):
            self.after(0, self.call)

        async def call(self):
            with pytest.raises(TimeoutError):
                while True:
                    await self.ask(2, Number(1), timeout=0.9)
            self.stop()

    def strike(time):
        if getattr(network.actors[2], "got", None):
            getattr(network, fault)(2)
        else:
            network.at(time + 0.01, strike, time + 0.01)

    kinds = {1: Caller, 2: Recorder}
    network = runtime.build({1: [2]}, lambda id: kinds[id](), failure_timeout=0.45)
    network.at(0.01, strike, 0.01)
    runtime.run(network, lambda: 1 not in network.running)
    assert network.actors[1].lost == noticed


def test_an_unknown_id_is_an_error_at_once(runtime):
    network = runtime.build({1: [2]}, lambda id: Recorder())
    for fault, *ids in [
        ("crash", 7),
        ("restart", 7),
        ("hang", 7),
        ("cut", 1, 7),
        ("partition", [7]),
    ]:
        with pytest.raises(ValueError, match=r"there is no actor 7\. The ids are 1, 2"):
            network.at(5, getattr(network, fault), *ids)
        with pytest.raises(ValueError, match="there is no actor 7"):
            getattr(network, fault)(*ids)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"loss": 2}, "a chance is from 0 to 1"),
        ({"delay": -1}, "seconds from 0"),
        ({"rate": 0}, "bits a second"),
        ({"bandwidth": 1}, "a link has no 'bandwidth'"),
    ],
)
def test_a_link_that_cannot_be_is_refused_where_it_is_written(change, complaint):
    network = Simulation({1: [2]}, lambda id: Recorder())
    with pytest.raises((TypeError, ValueError), match=complaint):
        network.at(5, network.set_link, 1, 2, **change)
