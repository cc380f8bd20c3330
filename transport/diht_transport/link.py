"""One TCP connection: optional TLS, the handshake, then frames.

A link tells its owner of each message as it arrives. It bounds what it holds: a small limit
until the peer is known, `limit` after that, and twice `limit` plus twice HIGH_WATER waiting to
be written. The slack is for what was on its way when the owner heard of the congestion.
"""

import asyncio
import socket
import ssl
import threading
from typing import Protocol, cast

from diht_transport.counters import Counters
from diht_transport.frames import (
    GOODBYE,
    HEARTBEAT,
    RECEIPT,
    FrameDecoder,
    PeerError,
    encode_frames,
    framed_size,
)
from diht_transport.handshake import (
    HANDSHAKE_LIMIT,
    Hello,
    decode_hello,
    encode_hello,
    encode_refusal,
)
from diht_transport.tls import Tls, common_name

HANDSHAKE_TIMEOUT = 5.0
HIGH_WATER = 4 << 20

_thread = threading.local()


class Owner(Protocol):
    def greeted(self, link: "Link", hello: Hello) -> Hello:
        """Accept the peer and return this side's Hello, or raise PeerError."""

    def opened(self, link: "Link", hello: Hello) -> None: ...

    def arrived(self, link: "Link", payload: bytes | memoryview) -> None:
        """`payload` is valid only during the call."""

    def congested(self, link: "Link") -> None: ...

    def drained(self) -> None: ...

    def closed(self, link: "Link") -> None: ...


class Link(asyncio.BufferedProtocol):
    """A dialler is made with its Hello; a listener gets one from its owner."""

    def __init__(self, owner: Owner, limit: int, tls: Tls | None, hello: Hello | None) -> None:
        self.limit = limit
        self.hello = hello
        self.dialled = hello is not None
        self.open = False
        self.greeted_at: float | None = None  # when a dialler sent its Hello, on the loop's clock
        self.congested = False
        self.received = 0
        self.sent = 0
        self.counters = Counters()
        self.fault = ""  # the peer's mistake, where that ended the link
        self.remote = ""
        self.ended: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._owner = owner
        self._tls = tls
        self._decoder = FrameDecoder(HANDSHAKE_LIMIT)
        self._early: bytearray | None = None
        self._securing: asyncio.Task[None] | None = None
        self._closing = False  # nothing more is sent or handed to the owner
        self._aborted = False
        self._receipts = 0
        self._acknowledged = 0  # bytes of messages that had come by the last receipt
        # Every read is used up before the next, so the links of one loop can share a buffer.
        if not hasattr(_thread, "buffer"):
            _thread.buffer = memoryview(bytearray(1 << 18))
        self._buffer: memoryview = _thread.buffer

    @property
    def certified_name(self) -> str | None:
        return common_name(self._transport.get_extra_info("peercert"))

    @property
    def midway(self) -> bool:
        return self._decoder.midway

    @property
    def progress(self) -> int:
        """The bytes that have come, but for heartbeats that say no more than "alive"."""
        return self.received - len(HEARTBEAT) * self._decoder.heartbeats

    def send(self, payload: bytes, values: int = 0) -> None:
        if len(payload) > self.limit:
            raise ValueError(f"a message of {len(payload):,} bytes; the limit is {self.limit:,}")
        if self._closing:
            return
        most = 2 * (self.limit + HIGH_WATER)
        if self.congested and self._transport.get_write_buffer_size() > most:
            self.abort("it does not read what it is sent")
            return
        for frame in encode_frames(payload):
            self._write(frame)
        self.counters.messages += 1
        self.counters.values += values

    def beat(self) -> None:
        if not self._closing:
            heard = self.progress - framed_size(RECEIPT) * self._receipts
            self._write(encode_frames(RECEIPT)[0] if heard > self._acknowledged else HEARTBEAT)
            self._acknowledged = heard

    def set_reading(self, reading: bool) -> None:
        if not self.ended.done() and not self._transport.is_closing():
            (self._transport.resume_reading if reading else self._transport.pause_reading)()

    def close(self) -> None:
        """Send what is waiting, then let the peer close: closing first could reset it."""
        if self._closing:
            return
        self._closing = True
        self.set_reading(True)
        try:
            if self._transport.can_write_eof():
                self._transport.write_eof()
            else:  # TLS: its own way to close fails at the peer's next heartbeat
                self._transport.write(encode_frames(GOODBYE)[0])
        except OSError:
            self.abort()

    def abort(self, fault: str = "") -> None:
        self.fault = self.fault or fault
        self._closing = self._aborted = True
        if self._securing:
            self._securing.cancel()
        if hasattr(self, "_transport"):
            self._transport.abort()
        asyncio.get_running_loop().call_soon(self.connection_lost, None)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        if self._closing:
            self._transport.abort()
            return
        self.remote = str((transport.get_extra_info("peername") or ["?"])[0])
        try:
            transport.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except OSError:
            self.abort()
            return
        if self._tls:
            self._transport.pause_reading()
            self._early = bytearray()
            self._securing = asyncio.create_task(self._secure(self._tls))
        else:
            self._begin()

    async def _secure(self, tls: Tls) -> None:
        try:
            secured = await asyncio.get_running_loop().start_tls(
                self._transport,
                self,
                tls.client if self.dialled else tls.server,
                server_side=not self.dialled,
            )
        except OSError as error:
            self._securing = None
            self.abort(_tls_fault(error))
            return
        self._securing = None
        if secured is None:
            self.abort()
            return
        self._transport = secured
        # The peer's Hello can arrive before start_tls has returned the new transport.
        early, self._early = self._early or b"", None
        self._begin()
        self._read(bytes(early))

    def _begin(self) -> None:
        self._transport.set_write_buffer_limits(HIGH_WATER)
        if self.hello:
            self.greeted_at = asyncio.get_running_loop().time()
            self.send(encode_hello(self.hello))

    def _write(self, frame: bytes) -> None:
        if not self._transport.is_closing():
            self._transport.write(frame)
            self.sent += len(frame)
            self.counters.bytes += len(frame)

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._buffer

    def buffer_updated(self, nbytes: int) -> None:
        self.received += nbytes
        if self._early is None:
            self._read(self._buffer[:nbytes])
        else:
            self._early += self._buffer[:nbytes]

    def _read(self, data: bytes | memoryview) -> None:
        if self._aborted:
            return
        try:
            for payload in self._decoder.feed(data):
                if not self.open:
                    self._shake(decode_hello(payload))
                elif len(payload) == 1:
                    self._signalled(bytes(payload))
                elif not self._closing:
                    self._owner.arrived(self, payload)
                if self._aborted:
                    return
        except PeerError as error:
            if not self.open and not self.dialled:
                self.send(encode_refusal(str(error)))
            self.abort(str(error))

    def _signalled(self, signal: bytes) -> None:
        if signal == RECEIPT:
            self._receipts += 1
        else:
            self.abort("" if signal == GOODBYE else "a malformed message (a single byte)")

    def _shake(self, theirs: Hello) -> None:
        ours = self._owner.greeted(self, theirs)
        if self._aborted:  # the owner has declined the call
            return
        if not self.dialled:
            self.hello = ours
            self.send(encode_hello(ours))
        self._decoder.limit = self.limit
        self.open = True
        self._owner.opened(self, theirs)

    def pause_writing(self) -> None:
        self.congested = True
        self._owner.congested(self)

    def resume_writing(self) -> None:
        self.congested = False
        asyncio.get_running_loop().call_soon(self._owner.drained)

    def connection_lost(self, exc: Exception | None) -> None:
        if self.ended.done():
            return
        self._closing = self._aborted = True
        self.congested = False
        self.fault = self.fault or _tls_fault(exc)
        self.ended.set_result(None)
        self._owner.closed(self)


def _tls_fault(error: Exception | None) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not from this network's authority ({error.verify_message})"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed ({str(error.reason).lower().replace('_', ' ')})"
    return ""
