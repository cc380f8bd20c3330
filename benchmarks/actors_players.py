"""One process of `actors.py`. Each line of input is a call, and gets one line of output.

A hub and its spokes exchange numbers. In a ping-pong, one spoke and the hub take turns. In a
fan-in, each spoke sends as fast as it may. The hub times it, from when all are connected, and
checks that every number came. It also runs on the first release.
"""

import asyncio
import json
import sys
import time

from diht_actors import Actor, Message, Node, Simulation, TcpNetwork

HOST = "127.0.0.1"
HUB = 1


class Score:
    """Each of `spokes` sends the numbers below `count`."""

    def __init__(self, spokes, count):
        self.missing, self.owed = spokes * count, spokes * sum(range(count))
        self.began = self.seconds = None

    def add(self, number):
        """Whether that was the last."""
        self.missing -= 1
        self.owed -= number
        if self.missing:
            return False
        self.seconds = time.perf_counter() - self.began
        assert not self.owed, "the numbers that came are not those that were sent"
        return True


class Number(Message):
    value: int


class Hub(Actor):
    messages = (Number,)

    def __init__(self, spokes, count):
        self.score, self.absent, self.replies = Score(spokes, count), spokes, spokes == 1

    def on_connect(self, peer):
        self.absent -= 1
        if not self.absent:
            self.score.began = time.perf_counter()
            for spoke in self.neighbors:
                self.tell(spoke, Number(0))

    def on_message(self, sender, message):
        if self.score.add(message.value):
            self.stop()
        elif self.replies:
            self.tell(sender, Number(message.value + 1))


class Spoke(Actor):
    messages = (Number,)

    def __init__(self, spokes, count):
        self.burst = 1 if spokes == 1 else count

    def on_message(self, sender, message):
        for number in range(message.value, message.value + self.burst):
            self.tell(HUB, Number(number))

    def on_disconnect(self, peer):
        self.stop()


def spoke_ids(spokes):
    return range(HUB + 1, HUB + 1 + spokes)


async def node(spokes, count, id, port, threaded=True, kinds=(Hub, Spoke)):
    actor, address = kinds[id != HUB](spokes, count), (HOST, port)
    if id != HUB:
        return await Node(actor, id, {HUB: address}, None, threaded=threaded).run()
    # The first release wants an address for each neighbour, but never dials a higher id.
    peers = dict.fromkeys(spoke_ids(spokes), None if hasattr(Actor, "sleep") else address)
    await Node(actor, id, peers, address, threaded=threaded).run()
    return actor.score.seconds


async def node_on_loop(*arguments):
    return await node(*arguments, threaded=False)


async def node_async(*arguments):
    class AsyncHub(Hub):  # here, since the first release would refuse them
        async def on_message(self, sender, message):
            super().on_message(sender, message)

    class AsyncSpoke(Spoke):
        async def on_message(self, sender, message):
            super().on_message(sender, message)

    return await node(*arguments, threaded=False, kinds=(AsyncHub, AsyncSpoke))


def star(runtime, spokes, count):
    graph = {HUB: list(spoke_ids(spokes))}
    return runtime(graph, lambda id: (Hub if id == HUB else Spoke)(spokes, count))


async def tcp_network(spokes, count):
    await (network := star(TcpNetwork, spokes, count)).run()
    return network.actors[HUB].score.seconds


async def simulation(spokes, count):
    (network := star(Simulation, spokes, count)).run()
    return network.actors[HUB].score.seconds


async def patiently(connect):
    """The hub's process may not be listening yet."""
    while True:
        try:
            return await connect()
        except ConnectionError:
            await asyncio.sleep(0.01)


async def streams(spokes, count, id, port):
    """Bare asyncio: eight bytes a message, with no framing, checks, mailbox or heartbeats."""
    if id != HUB:
        reader, writer = await patiently(lambda: asyncio.open_connection(HOST, port))
        for number in range(count):
            if spokes == 1 or not number:
                await reader.readexactly(8)
            writer.write(number.to_bytes(8))
            await writer.drain()
        await reader.read()
        return writer.close()

    async def serve(reader, writer):
        for number in range(count):
            if spokes == 1 or not number:
                writer.write(number.to_bytes(8))
            score.add(int.from_bytes(await reader.readexactly(8)))
        writer.close()

    score, calls = Score(spokes, count), asyncio.Queue()
    async with await asyncio.start_server(lambda *call: calls.put_nowait(call), HOST, port):
        everyone = [await calls.get() for _ in range(spokes)]
        score.began = time.perf_counter()
        await asyncio.gather(*(serve(*call) for call in everyone))
    return score.seconds


async def xoscar(spokes, count, id, port):
    """The hub's pool listens on loopback alone. Even `tell` gets a receipt."""
    import xoscar as xo

    address = f"{HOST}:{port}"
    if id != HUB:
        hub = await patiently(lambda: xo.actor_ref(address=address, uid="hub"))
        while not await xo.has_actor(hub):
            await asyncio.sleep(0.01)
        await hub.join()
        send = hub.add if spokes == 1 else hub.add.tell
        for number in range(count):
            await send(number)
        return await hub.leave()

    class Counter(xo.Actor):
        @xo.no_lock
        async def join(self):
            await gate.wait()
            score.began = score.began or time.perf_counter()

        def add(self, number):
            score.add(number)
            return number + 1

        def leave(self):
            leavers.put_nowait(None)

    score, gate, leavers = Score(spokes, count), asyncio.Barrier(spokes), asyncio.Queue()
    async with await xo.create_actor_pool(address, 0, enable_internal_addresses=[False]):
        await xo.create_actor(Counter, address=address, uid="hub")
        for _ in range(spokes):
            await leavers.get()
        await asyncio.sleep(0.1)  # for the last receipt to leave
    return score.seconds


if __name__ == "__main__":
    for line in sys.stdin:
        name, *arguments = json.loads(line)
        before = time.process_time()
        seconds = asyncio.run(globals()[name](*arguments))
        print(json.dumps([seconds, time.process_time() - before]), flush=True)
