"""The contributors' keys on their way down the tree: each branch gets only those that it needs.

They travel compressed, because certificates of one authority have most of their bytes in common.
"""

import zlib
from collections.abc import Iterable, Mapping

import msgpack

from diht.private.keys import partners_of
from diht.private.messages import Key, Keys
from diht_transport import PeerError

MOST_KEY_BYTES = 4096  # with its certificate and signature


def for_branch(keys: Keys, known: Mapping[int, Key], branch: Iterable[int]) -> Keys:
    """`keys`, with those of the agents in `branch` and of their partners."""
    wanted = {one for id in branch if id in keys.ids for one in (id, *partners_of(id, keys.ids))}
    return pack(keys.ids, keys.data, [known[id] for id in sorted(wanted & known.keys())])


def pack(ids: tuple[int, ...], data: bytes, keys: Iterable[Key]) -> Keys:
    rows = [(key.id, key.public, key.certificate, key.signature) for key in keys]
    return Keys(ids, data, zlib.compress(msgpack.packb(rows)))


def unpack(keys: Keys) -> dict[int, Key]:
    try:
        plain = zlib.decompressobj().decompress(keys.packed, MOST_KEY_BYTES * (len(keys.ids) + 1))
        rows = msgpack.unpackb(plain, max_array_len=max(len(keys.ids), 4), max_map_len=0)
        if all(list(map(type, row)) == [int, bytes, bytes, bytes] for row in rows):
            return {row[0]: Key(*row) for row in rows}
    except (zlib.error, ValueError, TypeError):
        pass
    raise PeerError("keys that cannot be read")
