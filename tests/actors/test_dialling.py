"""Who calls whom, who is turned away, and how a slow link is closed."""

import asyncio
import contextlib
import socket

import msgpack
import pytest

from diht_actors import Actor, Message, Node
from diht_actors.actor import context_of, set_note
from diht_actors.runtime import shell, site
from diht_transport.frames import encode_frames
from support.actors import listeners
from support.throttle import Throttle


class Blob(Message):
    data: bytes


class Host(Actor):
    messages = (Blob,)

    def __init__(self, note=None):
        self.log = []
        if note is not None:
            set_note(self, note)

    def on_connect(self, peer):
        self.log.append("up")

    def on_disconnect(self, peer):
        self.log.append("down")

    def on_message(self, sender, message):
        self.log.append(len(message.data))


@contextlib.asynccontextmanager
async def running(*nodes):
    tasks = [asyncio.create_task(node.run()) for node in nodes]
    try:
        async with asyncio.timeout(30):
            yield
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)


async def until(condition):
    while not condition():
        await asyncio.sleep(0.01)


@pytest.mark.parametrize("hidden", [1, 2])
async def test_a_node_that_only_dials_out_joins_whatever_its_id(hidden):
    sockets, places = listeners([other := 3 - hidden])
    caller = Node(Host(), hidden, places, None)
    async with running(caller, Node(Host(), other, {hidden: None}, sockets[other])):
        await until(lambda: caller.actor.log == ["up"])


async def test_the_lower_id_calls_where_a_firewall_swallows_the_calls_to_it():
    sockets, places = listeners([1, 2, "firewall"])
    low = Node(Host(), 1, {2: places[2]}, sockets[1])
    high = Node(Host(), 2, {1: places["firewall"]}, sockets[2])
    with sockets["firewall"]:
        async with running(low, high):
            await until(lambda: low.actor.log == high.actor.log == ["up"])


async def test_calls_that_cross_leave_one_lasting_connection(monkeypatch):
    monkeypatch.setattr(site, "RIGHT_OF_WAY", 0)
    sockets, places = listeners([1, 2])
    async with Throttle(places[1], 0.1, 1e9) as to_low, Throttle(places[2], 0.1, 1e9) as to_high:
        low = Node(Host(), 1, {2: to_high.address}, sockets[1])
        high = Node(Host(), 2, {1: to_low.address}, sockets[2])
        async with running(low, high):
            await until(lambda: low.actor.log and high.actor.log)
            await asyncio.sleep(0.5)
            assert low.actor.log == high.actor.log == ["up"]


def test_two_nodes_without_an_address_are_refused():
    with pytest.raises(ValueError, match="neither 1 nor its neighbour 2 has an address"):
        Node(Host(), 1, {2: None}, None)


@pytest.mark.parametrize("first", ["ours", "left over"])
async def test_a_process_of_another_run_never_keeps_the_rightful_one_off_its_link(first, caplog):
    sockets, places = listeners([1])
    host = Node(Host(b"this run"), 1, {2: None}, sockets[1])
    ours, old = (Node(Host(note), 2, places, None) for note in (b"this run", b"last run"))
    async with running(host, early := ours if first == "ours" else old):
        await until(lambda: early.actor.log)
        async with running(old if early is ours else ours):
            await until(lambda: ours.actor.log and "refused" in caplog.text)
            assert "another agent-2 is connected" in caplog.text
            assert ours.actor.log == ["up"]


async def test_nodes_of_different_versions_refuse_each_other_and_name_both(caplog):
    released = encode_frames(msgpack.packb([0, 1, 2, 1, 0, b""]))[0]
    sockets, places = listeners([1, 2])
    async with running(node := Node(Host(), 1, {2: places[2]}, sockets[1])):
        reader, writer = await asyncio.open_connection(*places[1])
        writer.write(released)
        refusal = msgpack.unpackb((await reader.read())[4:])
        writer.close()
        assert refusal == [1, 2, "it speaks protocol version 1, and this side 2"]
        async with await asyncio.start_server(lambda _, to: to.write(released), sock=sockets[2]):
            await until(lambda: context_of(node.actor).refusals == {2: refusal[2]})
    assert refusal[2] in caplog.text


async def test_a_last_message_that_is_still_moving_is_not_cut_off(monkeypatch):
    class Parting(Host):
        def on_connect(self, peer):
            self.tell(peer, Blob(bytes(60_000)))
            self.stop()

    monkeypatch.setattr(shell, "CLOSE_TIMEOUT", 0.0)
    sockets, places = listeners([1])
    receiver = Node(Host(), 1, {2: None}, sockets[1], failure_timeout=0.9)
    async with Throttle(places[1], 0.01, 250_000) as slow, running(receiver):
        await Node(Parting(), 2, {1: slow.address}, None, failure_timeout=0.9).run()
        await until(lambda: "down" in receiver.actor.log)
    assert receiver.actor.log == ["up", 60_000, "down"]


async def test_a_peer_that_takes_nothing_does_not_hold_up_a_stop(monkeypatch):
    class Parting(Host):
        def on_connect(self, peer):
            receiver.pause()
            self.stop()

    monkeypatch.setattr(shell, "CLOSE_TIMEOUT", 0.0)
    listener = socket.create_server(("127.0.0.1", 0))
    places = {1: listener.getsockname()}
    async with running(receiver := Node(Host(), 1, {2: None}, listener)):
        await Node(Parting(), 2, places, None, threaded=False, failure_timeout=0.9).run()
