"""Typed messages, to and from msgpack.

A message is the list [tag, field, ...], where the tag is its class's place in the schema. It
arrives equal to what was sent, or is refused at the sender: whatever the decoder would refuse,
the encoder refuses first. Decoding checks every field against its annotation.
"""

import threading
from collections.abc import Callable, Iterable
from typing import Any, NoReturn

import msgpack

from diht_transport.arrays import is_finite
from diht_transport.compiler import Compiler, Reader, Writer
from diht_transport.frames import FRAME_LIMIT, PeerError
from diht_transport.message import Message, describe
from diht_transport.values import LIST_LIMIT, wrong

__all__ = ["LIST_LIMIT", "Message", "Schema", "describe", "is_finite", "unpack"]

ITEM_LIMIT = 262_144  # in a message of more bytes than that; a list counts as one more
SHORT_LIST = 256  # items; headers that promise no more can claim 2 MB at most, however they nest


class _Packer(threading.local):
    """One for each thread. It keeps its buffer, so it is renewed after a large message."""

    def __init__(self) -> None:
        self.renew()

    def renew(self) -> None:
        self.pack = msgpack.Packer().pack


_packer = _Packer()


def _no_maps(*_: object) -> NoReturn:
    raise ValueError("maps and extension types are not used")


def unpack(payload: bytes | memoryview) -> Any:
    """Unpack untrusted msgpack, in memory proportional to its size."""
    try:
        return _unpack(payload, SHORT_LIST)
    except ValueError:
        # msgpack makes room for a list on its header's word. So first see that the items are there.
        skipper = msgpack.Unpacker(max_buffer_size=len(payload) or 1)
        skipper.feed(payload)
        try:
            skipper.skip()
        except msgpack.OutOfData:
            raise ValueError("it is cut short") from None
        return _unpack(payload, LIST_LIMIT)


def _unpack(payload: bytes | memoryview, longest: int) -> Any:
    return msgpack.unpackb(
        payload,
        use_list=False,
        max_array_len=longest,
        max_map_len=0,
        max_ext_len=0,
        list_hook=_counter() if len(payload) > ITEM_LIMIT else None,
        object_hook=_no_maps,
        ext_hook=_no_maps,
    )


def _counter() -> Callable[[tuple[Any, ...]], tuple[Any, ...]]:
    items = 0

    def count(unpacked: tuple[Any, ...]) -> tuple[Any, ...]:
        nonlocal items
        items += len(unpacked) + 1
        if items > ITEM_LIMIT:
            raise ValueError(f"more than {ITEM_LIMIT:,} items")
        return unpacked

    return count


def _count_items(part: Any) -> int:
    """As the decoder will."""
    inner = (item for item in part if type(item) in (tuple, list))
    return len(part) + 1 + sum(map(_count_items, inner))


class Schema:
    """The message classes that two peers have agreed on, in order."""

    def __init__(self, kinds: Iterable[type[Message]]) -> None:
        compiler = Compiler(self._write_any, self._read_any)
        self._writers: dict[type, Writer] = {}
        self._readers: list[Reader] = []
        for tag, kind in enumerate(dict.fromkeys(kinds)):
            self._writers[kind], reader = compiler.compile(kind, tag)
            self._readers.append(reader)

    def encode(self, message: Message) -> tuple[bytes, int]:
        """The payload, and the number of array elements in it."""
        sizes: list[int] = []
        fields = self._write_any(message, sizes, 0, "what is sent")
        payload = _packer.pack(fields)
        if len(payload) > ITEM_LIMIT:
            if len(payload) > FRAME_LIMIT:
                _packer.renew()
            if (items := _count_items(fields)) > ITEM_LIMIT:
                raise ValueError(
                    f"{type(message).__name__} holds {items:,} items in all; the limit is "
                    f"{ITEM_LIMIT:,}. Send more as an array"
                )
        return payload, sum(sizes)

    def decode(self, payload: bytes | memoryview) -> Message:
        try:
            return self._read_any(unpack(payload))
        except (ValueError, TypeError, IndexError, OverflowError, RecursionError) as error:
            raise PeerError(f"a malformed message ({str(error)[:80] or 'not msgpack'})") from None

    def _write_any(self, message: Any, sizes: list[int], depth: int, place: str) -> Any:
        if (write := self._writers.get(type(message))) is None:
            if not isinstance(message, Message):
                wrong(message, place, "a Message")
            raise TypeError(f"{type(message).__name__} is not listed in the actor's `messages`")
        return write(message, sizes, depth)

    def _read_any(self, value: Any) -> Message:
        if type(value) is not tuple or type(value[0]) is not int or value[0] < 0:
            raise ValueError("no tag")
        return self._readers[value[0]](value)
