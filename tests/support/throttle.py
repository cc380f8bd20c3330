"""A proxy on loopback that passes bytes with a delay and at a rate, in each direction."""

import asyncio
import contextlib
import socket

PACKET = 1460  # bytes that travel together


class Throttle:
    """`delay` is in seconds, and `rate` in bits a second."""

    def __init__(self, target, delay, rate):
        self._target, self._delay, self._rate = target, delay, rate
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = self._listener.getsockname()
        self._calls = set()

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._accept, sock=self._listener)
        return self

    async def __aexit__(self, *_):
        self._server.close()
        for call in self._calls:
            call.cancel()
        await asyncio.gather(*self._calls, return_exceptions=True)

    def _accept(self, reader, writer):
        self._calls.add(asyncio.create_task(self._serve(reader, writer)))

    async def _serve(self, reader, writer):
        """A reset at either end loses what is on its way, as it would in a kernel's buffer."""
        with contextlib.suppress(OSError), contextlib.closing(writer):
            far_reader, far_writer = await asyncio.open_connection(*self._target)
            with contextlib.closing(far_writer):
                try:
                    async with asyncio.TaskGroup() as group:
                        for source, sink in ((reader, far_writer), (far_reader, writer)):
                            flight = asyncio.Queue()
                            group.create_task(self._take(source, flight))
                            group.create_task(self._deliver(flight, sink))
                except* OSError:
                    pass

    async def _take(self, source, flight):
        clock, free, packet = asyncio.get_running_loop().time, 0.0, True
        while packet:
            packet = await source.read(PACKET)
            free = max(free, clock()) + 8 * len(packet) / self._rate
            flight.put_nowait((free + self._delay, packet))

    async def _deliver(self, flight, sink):
        clock = asyncio.get_running_loop().time
        while True:
            due, packet = await flight.get()
            await asyncio.sleep(due - clock())
            if not packet:
                sink.write_eof()
                return
            sink.write(packet)
            await sink.drain()
