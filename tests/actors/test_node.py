"""What only the TCP shell does: back-pressure, heartbeats and descriptors."""

import asyncio
import resource
import socket
import subprocess
import sys
import threading

import pytest

from diht_actors import Actor, ActorError, Message, Node, TcpNetwork
from diht_actors.runtime.mailbox import MAILBOX_BYTES

MEGABYTE = bytes(1 << 20)


class Blob(Message):
    data: bytes


class Producer(Actor):
    messages = (Blob,)
    sent = losses = 0

    def __init__(self, total):
        self.total = total

    def on_connect(self, peer):
        self.tell(2, Blob(MEGABYTE))
        self.sent += 1
        if self.sent < self.total:
            self.after(0, lambda: self.on_connect(peer))

    def on_disconnect(self, peer):
        self.losses += 1
        self.stop()


class Consumer(Actor):
    messages = (Blob,)
    received = 0

    def __init__(self, total):
        self.total, self.busy, self.gate = total, threading.Event(), threading.Event()

    def on_message(self, sender, message):
        self.busy.set()
        self.gate.wait(60)
        self.received += 1
        if self.received == self.total:
            self.stop()


def start(total, failure_timeout):
    producer, consumer = Producer(total), Consumer(total)
    listener = socket.create_server(("127.0.0.1", 0))
    address = listener.getsockname()
    nodes = (
        Node(producer, 1, {2: address}, listener, failure_timeout=failure_timeout),
        Node(consumer, 2, {1: address}, None, failure_timeout=failure_timeout),
    )
    return producer, consumer, asyncio.gather(*(node.run() for node in nodes))


async def test_a_slow_reader_holds_back_its_sender_and_loses_nothing():
    producer, consumer, both = start(300, failure_timeout=30)
    before = -1
    while producer.sent != before or producer.sent < MAILBOX_BYTES >> 20:
        before = producer.sent
        await asyncio.sleep(0.3)
    assert producer.sent < 150
    consumer.gate.set()
    await both
    assert consumer.received == 300


async def test_heartbeats_flow_through_a_long_handler():
    producer, consumer, both = start(1, failure_timeout=0.2)
    await asyncio.to_thread(consumer.busy.wait)
    await asyncio.sleep(1)
    assert producer.losses == 0
    consumer.gate.set()
    await both
    assert producer.losses == 1


def run_with_descriptors(soft, hard):
    return subprocess.run(
        [sys.executable, "-m", "diht", "run", "sparco902", "--graph", "er:0.25"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard)),
        capture_output=True,
        text=True,
    )


def test_the_descriptor_limit_is_raised_when_needed():
    assert run_with_descriptors(128, 4096).returncode == 0


def test_a_descriptor_limit_that_cannot_be_raised_is_explained():
    done = run_with_descriptors(128, 128)
    assert done.returncode == 2
    assert "ulimit -n" in done.stderr


class Flooder(Actor):
    """Every message that it gets makes it send 100 kB, and all of them come at once."""

    messages = (Blob,)
    message_limit = 1 << 20
    received = 0

    def on_connect(self, peer):
        for _ in range(1000 * (self.id == 1)):
            self.tell(peer, Blob(b""))

    def on_message(self, sender, message):
        self.received += 1
        if self.id == 2:
            self.tell(sender, Blob(MEGABYTE[:100_000]))
        elif self.received == 1000:
            self.stop()

    def on_disconnect(self, peer):
        self.stop()


async def test_congestion_holds_back_a_mailbox_in_the_middle_of_a_batch():
    network = TcpNetwork({1: [2]}, lambda id: Flooder())
    await network.run()
    assert network.actors[1].received == 1000


@pytest.mark.parametrize("threaded", [True, False])
async def test_a_timer_with_a_bad_delay_fails_its_actor(threaded):
    class Careless(Actor):
        def on_start(self):
            self.after("soon", self.stop)

    with pytest.raises(ActorError, match="TypeError"):
        await Node(Careless(), 1, {}, None, threaded=threaded).run()


@pytest.mark.parametrize(
    ("threaded", "error"),
    [(True, SystemExit), (True, asyncio.CancelledError), (False, asyncio.CancelledError)],
)
async def test_what_is_no_exception_fails_its_actor_too(threaded, error):
    class Abrupt(Actor):
        def on_start(self):
            raise error

    with pytest.raises(ActorError, match=error.__name__):
        await Node(Abrupt(), 1, {}, None, threaded=threaded).run()


@pytest.mark.parametrize("threaded", [False, True])
@pytest.mark.parametrize("hook", ["on_failure", "on_stop"])
async def test_a_last_hook_that_exits_runs_once_and_fails_its_actor(threaded, hook):
    calls = []

    def leave(*_):
        calls.append(hook)
        raise SystemExit

    actor = type("Leaver", (Actor,), {"on_start": lambda self: 1 / 0, hook: leave})()
    with pytest.raises(ActorError, match="SystemExit"):
        await asyncio.wait_for(Node(actor, 1, {}, None, threaded=threaded).run(), 30)
    assert calls == [hook]


async def test_a_visitor_with_other_messages_is_turned_away_and_the_actor_goes_on():
    class Other(Message):
        pass

    class Host(Actor):
        messages = (Blob,)

        def on_connect(self, peer):
            self.welcomed = peer
            self.stop()

    class Stranger(Actor):
        messages = (Other,)

    host, listener = Host(), socket.create_server(("127.0.0.1", 0))
    address = {1: listener.getsockname()}
    async with asyncio.timeout(30):
        serving = asyncio.create_task(Node(host, 1, {}, listener).run())
        with pytest.raises(ActorError, match="lists other"):
            await Node(Stranger(), -1, address, None).run()
        await asyncio.gather(serving, Node(Host(), -2, address, None).run())
    assert host.welcomed == -2


async def test_a_message_beyond_the_limit_of_its_connection_fails_its_sender():
    class Fickle(Actor):
        messages = (Blob,)
        message_limit = 1000

        def on_connect(self, peer):
            self.message_limit *= 10
            self.tell(peer, Blob(bytes(2000)))

    with pytest.raises(ActorError, match="the limit is 1,000"):
        await TcpNetwork({1: [2]}, lambda id: Fickle()).run()


async def test_what_an_actor_sent_before_its_crash_arrives():
    class Echo(Actor):
        messages = (Blob,)

        def on_connect(self, peer):
            for number in range(5 * (self.id == 1)):
                self.tell(peer, Blob(bytes(number)))

        def on_message(self, sender, message):
            if self.id == 1:
                echoes.append(len(message.data))
            elif len(message.data) == 3:
                network.crash(2)
            else:
                self.tell(sender, message)

        def on_disconnect(self, peer):
            self.stop()

    echoes, network = [], TcpNetwork({1: [2]}, lambda id: Echo())
    await network.run()
    assert echoes == [0, 1, 2]
