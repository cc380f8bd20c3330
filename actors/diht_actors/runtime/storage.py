"""An actor's saved state: one message, which outlives the actor.

It is kept as a header, a line that describes each class in it, and the payload. The header has a
checksum and the actor's id, so that a damaged file, or another actor's, is never taken for its own.
Nothing depends on the order of the actor's `messages`, which its next version may change.
"""

import os
import re
import struct
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from diht_actors.actor import State
from diht_actors.runtime.envelopes import description, make_schema
from diht_transport import Message, PeerError

MAGIC = b"diht actor state 1\n"
_CHECKSUM = struct.Struct(">I")
_HEADER = struct.Struct(">qI")  # the id, and the length of the descriptions
_ANY_MESSAGE = re.compile(r"\bMessage\b")  # in a description: a field that may hold any class


def _classes_in(value: object) -> set[type]:
    """Of the messages in a value that has been decoded."""
    if isinstance(value, Message):
        return {type(value)} | _classes_in(list(vars(value).values()))
    if isinstance(value, dict):
        return _classes_in(list(value.items()))
    return set().union(*map(_classes_in, value)) if isinstance(value, list | tuple) else set()


class Storage:
    """Keeps the state in memory, for a network whose actors all live in one process."""

    place = "its storage"

    def __init__(self) -> None:
        self._data: bytes | None = None

    def read(self) -> bytes | None:
        return self._data

    def write(self, data: bytes) -> None:
        self._data = data

    def save(self, id: int, state: Message, messages: Iterable[Any]) -> None:
        if not isinstance(state, Message):
            raise TypeError(f"the state to save must be a Message, not {type(state).__name__}")
        kinds = [type(state)]
        if _ANY_MESSAGE.search(description(type(state))):
            schema = make_schema((*kinds, *messages))
            used = _classes_in(schema.decode(schema.encode(state)[0]))
            kinds += [kind for kind in messages if kind in used]
        payload, _ = make_schema(kinds).encode(state)
        fields = "\n".join(map(description, kinds)).encode()
        body = _HEADER.pack(id, len(fields)) + fields + payload
        self.write(MAGIC + _CHECKSUM.pack(zlib.crc32(body)) + body)

    def load(self, id: int, kind: type[State], messages: Iterable[Any]) -> State | None:
        if (data := self.read()) is None:
            return None
        body = data[len(MAGIC) + _CHECKSUM.size :]
        if len(body) < _HEADER.size or data != MAGIC + _CHECKSUM.pack(zlib.crc32(body)) + body:
            raise ValueError(f"{self.place} is damaged, or no actor's state. Restore or remove it")
        owner, length = _HEADER.unpack_from(body)
        if owner != id:
            raise ValueError(f"{self.place} is actor {owner}'s. Give actor {id} a file of its own")
        fields, *inner = body[_HEADER.size :][:length].decode().split("\n")
        if fields != description(kind):
            raise ValueError(f"{self.place} holds {fields}, not {description(kind)}")
        listed = {description(one): one for one in messages}
        if gone := [one for one in inner if one not in listed]:
            raise ValueError(f"{self.place} holds {gone[0]}, which is no longer in `messages`")
        try:
            state = make_schema((kind, *map(listed.get, inner))).decode(
                body[_HEADER.size + length :]
            )
        except PeerError as error:  # which would be blamed on the sender of the current message
            raise ValueError(f"{self.place} no longer fits {kind.__name__}: {error}") from None
        assert isinstance(state, kind)
        return state


class FileStorage(Storage):
    """Keeps it in a file, which is replaced whole and synced to the disk."""

    def __init__(self, path: Path) -> None:
        self._path = path.resolve()
        self.place = str(path)
        if self._path.is_dir():
            raise ValueError(f"storage must name a file, but {path} is a folder")
        self._path.parent.mkdir(parents=True, exist_ok=True)

    def read(self) -> bytes | None:
        try:
            return self._path.read_bytes()
        except FileNotFoundError:
            return None

    def write(self, data: bytes) -> None:
        draft = self._path.with_name(self._path.name + ".draft")
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self._path)
        if os.name == "posix":  # the new name lasts only once the folder is synced too
            folder = os.open(self._path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)


class NoStorage(Storage):
    """Refuses, since state that is believed safe and is not would be worse."""

    _REASON = "this Node has nowhere to keep state. Give it a file, as in storage='actor-1.state'"

    def read(self) -> bytes | None:
        raise RuntimeError(self._REASON)

    def write(self, data: bytes) -> None:
        raise RuntimeError(self._REASON)
