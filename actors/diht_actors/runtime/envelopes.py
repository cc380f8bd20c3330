"""What an actor's messages travel in: the schema, and the wrappers of `ask`."""

import binascii
import functools
from collections.abc import Callable, Iterable
from typing import Any

from diht_transport import Message
from diht_transport.codec import Schema, describe

FINGERPRINTED = 100  # message classes, as many as fit in a handshake


class Ask(Message):
    number: int
    body: Message


class Reply(Message):
    number: int
    body: Message | None


_compile = functools.lru_cache(maxsize=64)(Schema)
description: Callable[[Any], str] = functools.lru_cache(maxsize=1024)(describe)


def make_schema(messages: Iterable[Any]) -> Schema:
    return _compile((Ask, Reply, *messages))


def fingerprint(messages: Iterable[Any]) -> bytes:
    """Two bytes for each class, from its name and its fields' names and types."""
    kinds = list(dict.fromkeys(messages))[:FINGERPRINTED]
    return b"".join(binascii.crc_hqx(description(kind).encode(), 0).to_bytes(2) for kind in kinds)


def check_size(payload: bytes, limit: int) -> None:
    if len(payload) > limit:
        raise ValueError(f"a message of {len(payload):,} bytes; the limit is {limit:,}")
