"""What each member tells the leader when the roll is called, and what the leader makes of it."""

import hashlib
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from diht.agent.outcome import Absence
from diht.agent.table_messages import TableCard
from diht.model.rows import is_operator, row_chunks
from diht.model.shard import Shard
from diht.vectors import is_sparse
from diht_actors import Message

FINGERPRINT_BYTES = 6  # it need only tell one agent's data from that agent's earlier data
UNSEEN = "none of its neighbours is in reach"
UNHEARD, LINK, LOST, STUCK, SET_ASIDE, TURNED_AWAY = range(6)  # how telling a reason is


class Sighting(Message):
    """Why a neighbour is out of reach. Of several about one agent, the most `telling` counts."""

    id: int
    telling: int
    reason: str


class Columns(Message):
    """Solutions for some columns of b, each encoded, that rest on the data called `key`."""

    key: bytes
    numbers: tuple[int, ...]
    solutions: tuple[bytes, ...]


class News(Message):
    sightings: tuple[Sighting, ...] = ()
    changed: bool = False  # a neighbour has come back with other data
    columns: tuple[Columns, ...] = ()


class Card(Message):
    fingerprint: bytes
    rows: int
    news: News | None = None
    table: TableCard | None = None


def fingerprint(shard: Shard, salt: bytes = b"", seal: Callable[[bytes], bytes] = bytes) -> bytes:
    """Changes with any number in `shard`. If `seal` has a secret key, no guess can be tested."""
    A, digest = shard.A, hashlib.sha256(salt)
    arrays: Iterable[Any]
    if is_operator(A):  # known only by what it does
        probe = np.random.default_rng(0).standard_normal(A.shape[1])
        arrays = [A.matvec(probe)]
    elif is_sparse(A):
        held = A if A.format in ("csr", "csc") else A.tocsr()
        arrays = [held.data, held.indices, held.indptr]
    else:
        held = A.T if A.flags.f_contiguous else A
        arrays = (held[rows] for rows in row_chunks(*held.shape))
    weights = [] if shard.weights is None else [shard.weights]
    for some in (arrays, [shard.b, *weights, *shard.gaps.values()]):
        for array in some:
            digest.update(np.ascontiguousarray(array).data)
    return seal(digest.digest())[:FINGERPRINT_BYTES]


def data_key(cards: Mapping[int, Card]) -> bytes:
    """Names the contributors and their data. A sum stays true for as long as this is the same."""
    listed = repr([(id, card.fingerprint) for id, card in cards.items()])
    return hashlib.blake2b(listed.encode(), digest_size=8).digest()


def explain(missing: Iterable[int], sightings: Iterable[Sighting]) -> tuple[Absence, ...]:
    best = {one.id: one.reason for one in sorted(sightings, key=lambda one: one.telling)}
    return tuple(Absence(id, best.get(id, UNSEEN)) for id in missing)
