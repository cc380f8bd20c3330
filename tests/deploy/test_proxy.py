"""Every link runs through a faulty proxy: agents advertise its address, and listen on another."""

import asyncio
import contextlib
import itertools
import socket
import struct
import threading

import pytest

from deploy.rig import LINE
from diht.deploy.address import parse_address

FAULTS = ["delay", "reset", "black hole", "one byte at a time"]
STRUCK_FRAME = 5  # of a dialler's: past the handshake and the election
STRIKES = 2  # for each proxy; later connections get through


class Proxy:
    def __init__(self, fault, target):
        self.fault, self.target, self.strikes = fault, target, 0

    async def serve(self, reader, writer):
        with contextlib.suppress(OSError), contextlib.closing(writer):
            far_reader, far_writer = await asyncio.open_connection(*self.target)
            swallowed = asyncio.Event()
            with contextlib.closing(far_writer):
                await asyncio.gather(
                    self.pump(reader, far_writer, swallowed, STRUCK_FRAME),
                    self.pump(far_reader, writer, swallowed, 0),
                )

    async def pump(self, reader, writer, swallowed, countdown):
        with contextlib.suppress(OSError, asyncio.IncompleteReadError):
            while True:
                header = await reader.readexactly(4)
                frame = header + await reader.readexactly(int.from_bytes(header))
                countdown -= len(frame) > 4
                if self.fault in ("reset", "black hole") and len(frame) > 4 and countdown == 0:
                    frame = self.strike(frame, writer, swallowed)
                if not swallowed.is_set():
                    await self.forward(frame, writer)
        if not swallowed.is_set():  # a black hole does not even pass on the end
            writer.close()

    def strike(self, frame, writer, swallowed):
        if self.strikes == STRIKES:
            return frame
        self.strikes += 1
        writer.write(frame[: 4 + (len(frame) - 4) // 2])
        if self.fault == "black hole":
            swallowed.set()
            return b""
        linger = struct.pack("ii", 1, 0)  # closing then sends a reset
        writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, linger)
        raise ConnectionResetError

    async def forward(self, frame, writer):
        self.strikes += self.fault in ("delay", "one byte at a time")
        if self.fault == "delay":
            await asyncio.sleep(0.01)
        size = 1 if self.fault == "one byte at a time" else len(frame)
        for start in range(0, len(frame), size):
            writer.write(frame[start : start + size])
            await writer.drain()
            await asyncio.sleep(0)


@contextlib.contextmanager
def serving(proxies):
    listeners = {socket.create_server(address): proxy for address, proxy in proxies.items()}
    done = threading.Event()

    async def run():
        servers = [await asyncio.start_server(one.serve, sock=at) for at, one in listeners.items()]
        await asyncio.to_thread(done.wait)
        for server in servers:
            server.close()

    thread = threading.Thread(target=asyncio.run, args=(run(),))
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


@pytest.mark.parametrize(
    ("algorithm", "fault"),
    [
        *itertools.product(["pursuit", "diht"], FAULTS),
        *itertools.product(["cb-diht"], FAULTS[:-1]),  # it sends too many bytes for the last
    ],
)
def test_a_faulty_proxy_leaves_the_result_unchanged(rig, algorithm, fault):
    rig.lay_out(LINE, None, {"failure_timeout": 0.6, "partition_timeout": 20}, algorithm=algorithm)
    proxies = {}
    for entry in rig.entry(1), rig.entry(2):  # the higher id dials, so nobody calls agent 3
        entry["listen"] = rig.address()
        proxies[parse_address(entry["address"])] = Proxy(fault, parse_address(entry["listen"]))
    rig.write()
    with serving(proxies):
        rig.start()
        rig.check()
    assert all(proxy.strikes for proxy in proxies.values())
