"""Length-prefixed frames.

A frame is a four-byte big-endian header and a body. The header's low 31 bits are the body's
length; its top bit says that the message goes on in the next frame. An empty frame is a
heartbeat, and a body of one byte is a signal between the links, since no message is so short.
Lengths are checked on the header alone, before any of the body is kept.
"""

import struct
from collections.abc import Iterable, Iterator

FRAME_LIMIT = 1 << 20
MESSAGE_LIMIT = 64 << 20
HEARTBEAT = bytes(4)
RECEIPT = b"\0"  # a heartbeat that also says: what you send is getting through
GOODBYE = b"\1"  # nothing follows: close the connection

_HEADER = struct.Struct(">I")
_MORE = 1 << 31


class PeerError(Exception):
    """The other side broke the protocol. It loses its connection; this side goes on."""


def encode_frames(payload: bytes) -> list[bytes]:
    """The frames that carry one message."""
    if len(payload) <= FRAME_LIMIT:
        return [_HEADER.pack(len(payload)) + payload]
    view = memoryview(payload)
    pieces = [view[start : start + FRAME_LIMIT] for start in range(0, len(view), FRAME_LIMIT)]
    return [
        _HEADER.pack(len(piece) | (0 if piece is pieces[-1] else _MORE)) + piece for piece in pieces
    ]


def framed_size(payload: bytes) -> int:
    """The bytes that `encode_frames` would make of `payload`."""
    return len(payload) + 4 * max(1, -(-len(payload) // FRAME_LIMIT))


class FrameDecoder:
    """Turns a byte stream, split anywhere, into whole messages of at most `limit` bytes."""

    def __init__(self, limit: int = MESSAGE_LIMIT) -> None:
        self.limit = limit
        self.heartbeats = 0
        self._partial = bytearray()
        self._wanted = 0
        self._pieces = bytearray()

    @property
    def midway(self) -> bool:
        """Whether part of a message has come, and the rest has not."""
        return bool(self._partial or self._pieces)

    def feed(self, data: bytes | memoryview) -> Iterable[bytes | memoryview]:
        """Each message that `data` completes. Use it before asking for the next."""
        size = len(data) - 4
        whole = 0 < size <= FRAME_LIMIT and _HEADER.unpack_from(data)[0] == size <= self.limit
        if whole and not (self._partial or self._pieces):
            return (data[4:],)  # the usual case: one read, one message
        return self._split(data)

    def _split(self, data: bytes | memoryview) -> Iterator[bytes | memoryview]:
        if self._partial:
            self._partial += data
            if len(self._partial) < self._wanted:
                return
            data = memoryview(self._partial)
            self._partial = bytearray()
        start, end = 0, len(data)
        while start < end:
            self._wanted = 4
            if end - start >= 4:
                (header,) = _HEADER.unpack_from(data, start)
                size = header & ~_MORE
                if size > FRAME_LIMIT:
                    raise PeerError(f"a frame of {size:,} bytes; the limit is {FRAME_LIMIT:,}")
                if size + len(self._pieces) > self.limit:
                    raise PeerError(f"a message beyond the limit of {self.limit:,} bytes")
                self._wanted += size
            if end - start < self._wanted:
                self._partial += data[start:]
                return
            body = data[start + 4 : start + self._wanted]
            start += self._wanted
            if header & _MORE:
                self._pieces += body
            elif size and self._pieces:
                self._pieces += body
                whole, self._pieces = self._pieces, bytearray()
                yield memoryview(whole)
            elif size:
                yield body
            else:
                self.heartbeats += 1
