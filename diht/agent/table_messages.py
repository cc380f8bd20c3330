"""What travels, unmasked, while sites agree on their tables' columns, levels and fills.

Upward go only the columns' names and kinds, and the spellings of levels and labels. Downward go
those, and what follows from totals. Every count and sum goes up as the answer to `TableCount`.
"""

import json
import zlib
from typing import Any

from diht.model.questions import Want
from diht.vectors import Array
from diht_actors import Message, PeerError

MOST_UNPACKED = 256 << 20  # bytes of JSON


class TableCard(Message):
    """A site's part in the roll."""

    layout: bytes  # a digest of the columns of A, as it holds them now
    ready: bool  # it could go on with those, if all sites had the same
    content: bool  # and it would gain nothing from an agreement
    settled: bytes  # the contributors and data that its last agreement was for


class TableTerms(Message):
    """The columns that a result's x refers to."""

    layout: bytes
    agreed: bytes = b""  # packed; empty where no agreement was needed


class TableAsk(Message):
    """Down the tree. With `votes`, it holds the agreement; otherwise it asks for descriptions."""

    epoch: int
    leader: int
    packed: bytes
    key: bytes = b""
    votes: Array | None = None


class TableReply(Message):
    epoch: int
    leader: int
    packed: bytes  # a subtree's descriptions, merged; or the layout that it has adopted


class TableCount(Want):
    """Asks for a site's counts and sums, given all sites' descriptions."""

    packed: bytes

    @property
    def ignores_x(self) -> bool:
        return True


class TableRead(Message):
    """An event: from now on, this agent reads its table in this way."""

    agreed: bytes
    order: Array | None  # where its own file has each column of A
    notes: tuple[str, ...]  # about this site alone
    final: bool  # otherwise an agreement is still to come


MESSAGES = (TableCard, TableTerms, TableAsk, TableReply, TableCount)


def pack(plain: Any) -> bytes:
    return zlib.compress(json.dumps(plain, sort_keys=True, separators=(",", ":")).encode())


def unpack(packed: bytes) -> Any:
    try:
        return json.loads(zlib.decompressobj().decompress(packed, MOST_UNPACKED))
    except (zlib.error, ValueError, RecursionError):
        raise PeerError("a description of a table that cannot be read") from None
