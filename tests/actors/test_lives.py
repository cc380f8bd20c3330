"""What protocols need: telling oneself, chance, saved state and restarts."""

import dataclasses
import os

import pytest

from diht_actors import Actor, ActorError, Message, Node, Simulation
from diht_actors.runtime.storage import Storage
from support.actors import Logging, Number


def test_an_actor_tells_and_asks_itself_in_order_and_by_copy(runtime):
    class Items(Message):
        values: list[int]

    class Solitary(Logging):
        messages = (Items,)

        async def on_start(self):
            self.tell(self.id, Items(values := [1]))
            values.append(2)
            self.log.append("told")
            self.log.append(await self.ask(self.id, Items([3])))
            self.stop()

        def on_message(self, sender, message):
            self.log.append((sender, message.values))
            return Items([4])

    assert runtime(Solitary).actors[1].log == ["told", (1, [1]), (1, [3]), Items([4])]


def test_a_leader_outlives_any_number_of_heartbeats_to_a_dead_neighbour():
    class Leader(Actor):
        messages = (Number,)
        dropped = 0

        def on_start(self):
            self.tell(3 - self.id, Number(0))
            self.after(0.01, self.on_start)

        def on_dropped(self, peer, message):
            self.dropped += 1

    network = Simulation({1: [2]}, lambda id: Leader())
    network.at(0, network.crash, 2)
    network.run(19.995)
    assert (network.running, network.actors[1].dropped) == ({1}, 2000 - 1024)


class Gambler(Actor):
    def on_start(self):
        self.emit(self.random.random())
        self.stop()


async def test_chance_follows_the_seed_the_id_and_the_life_on_every_runtime():
    def draws(seed):
        network = Simulation({1: [2]}, lambda id: Gambler(), seed=seed)
        network.subscribe(lambda _, number: drawn.append(number))
        network.at(1, network.restart, 1)
        drawn = []
        network.run()
        return drawn

    assert draws(7) == draws(7)
    assert len({*draws(7), *draws(8)}) == 6
    drawn = []
    await Node(Gambler(), 1, {}, None, seed=7, on_event=lambda _, one: drawn.append(one)).run()
    assert drawn == draws(7)[:1]


class Fragile(Actor):
    """It counts its lives, and fails in the first two."""

    def on_start(self):
        self.lives = (self.load(Number) or Number(0)).value + 1
        self.save(Number(self.lives))
        assert self.lives > 2, "too young"
        self.stop()


def test_a_failed_actor_restarts_with_its_saved_state_a_bounded_number_of_times(runtime):
    network = runtime(Fragile, max_restarts=2)
    assert (network.actors[1].lives, len(network.failures)) == (3, 2)
    with pytest.raises(ActorError, match="too young"):
        runtime(Fragile, max_restarts=1)


def test_a_restart_can_forget_the_saved_state():
    network = Simulation({1: []}, lambda id: Fragile(), max_restarts=4)
    network.at(1, network.restart, 1, forget=True)
    network.run()
    assert (network.actors[1].lives, len(network.failures)) == (3, 4)


async def lives(file, id=1, **options):
    node = Node(lambda id: Fragile(), id, {}, ("127.0.0.1", 0), storage=file, **options)
    await node.run()
    return node.actor.lives


async def test_a_node_keeps_its_state_in_a_file(tmp_path):
    assert await lives(tmp_path / "state", max_restarts=2) == 3
    assert await lives(tmp_path / "state") == 4


async def test_a_save_that_fails_halfway_leaves_the_old_state(tmp_path, monkeypatch):
    def full(_):
        raise OSError("the disk is full")

    await lives(tmp_path / "state", max_restarts=2)
    with monkeypatch.context() as patch, pytest.raises(ActorError, match="disk is full"):
        patch.setattr(os, "fsync", full)
        await lives(tmp_path / "state")
    assert await lives(tmp_path / "state") == 4


async def test_state_that_is_damaged_or_not_its_own_is_never_loaded(tmp_path):
    class Other(Actor):
        def on_start(self):
            self.load(type("Text", (Message,), {"__annotations__": {"value": str}}))

    await lives(file := tmp_path / "state", max_restarts=2)
    with pytest.raises(ActorError, match="is actor 1's"):
        await lives(file, id=2)
    with pytest.raises(ActorError, match=r"holds Number\(value: int\), not Text"):
        await Node(Other(), 1, {}, None, storage=file).run()
    file.write_bytes(file.read_bytes()[:-1] + b"\x09")
    with pytest.raises(ActorError, match="is damaged"):
        await lives(file)
    with pytest.raises(ActorError, match="nowhere to keep state"):
        await lives(None)


def test_a_released_subclass_keeps_its_own_meaning_of_the_later_names():
    class Journal:
        def save(self):
            return "the mixin's"

    @dataclasses.dataclass
    class Old(Actor, Journal):
        load: float
        size: int
        messages = (Number,)

        def on_start(self):
            self.random, self.sleep, self.on_dropped = 1, 2, 3
            for value in range(1100):
                self.tell(3 - self.id, Number(value))

        def on_step(self):
            raise AssertionError("a timer's callback, which nobody has started")

    class Rig(Simulation):
        def __init__(self):
            self.graph = self.failures = self.link = self.hang = self.controller = "the rig's"
            super().__init__({1: [2]}, lambda id: Old(0.5, id), links="cycle:2")

    (rig := Rig()).run(1)
    assert (rig.actors[1].load, rig.actors[1].save()) == (0.5, "the mixin's")
    assert (rig.running, rig.graph, rig.failures) == ({1, 2}, "the rig's", "the rig's")


def test_saved_messages_keep_their_classes_whatever_the_next_version_lists():
    class Put(Message):
        key: str

    class Delete(Message):
        key: str

    class Log(Message):
        entries: dict[int, tuple[Message, ...]]

    storage, log = Storage(), Log({1: (Put("a"),)})
    storage.save(1, log, (Put, Delete, Number))
    assert storage.load(1, Log, (Delete, Put)) == log
    with pytest.raises(ValueError, match=r"holds Put\(key: str\), which is no longer in"):
        storage.load(1, Log, (Delete, Number))
