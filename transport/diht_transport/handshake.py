"""The first frame in each direction: who speaks, to whom, and in which version."""

import msgpack

from diht_transport.codec import Message, Schema, unpack
from diht_transport.frames import PeerError

VERSION = 2
HANDSHAKE_LIMIT = 256


class Hello(Message):
    version: int
    sender: int
    receiver: int
    session: int  # drawn by the dialler; tells this connection from the one before
    note: bytes  # the application's


class Refusal(Message):
    version: int
    reason: str


_SCHEMA = Schema([Hello, Refusal])


def encode_hello(hello: Hello) -> bytes:
    payload: bytes = msgpack.packb([0, *vars(hello).values()])
    return payload


def encode_refusal(reason: str) -> bytes:
    payload: bytes = msgpack.packb([1, VERSION, reason.encode()[:200].decode(errors="ignore")])
    return payload


def decode_hello(payload: bytes | memoryview) -> Hello:
    """Every version keeps its number in second place, so that a mismatch can be named."""
    try:
        version = unpack(payload)[1]
    except (ValueError, TypeError, IndexError):
        raise PeerError("it does not speak this protocol") from None
    if type(version) is int and version != VERSION:
        raise PeerError(f"it speaks protocol version {version}, and this side {VERSION}")
    message = _SCHEMA.decode(payload)
    if isinstance(message, Refusal):
        raise PeerError(f"it refused: {message.reason!r}")
    assert isinstance(message, Hello)
    return message
