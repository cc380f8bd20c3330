"""How much a file may ask of this machine. Each limit is checked before the memory is taken."""

from __future__ import annotations

from diht.errors import InputError

MIB = 1 << 20
GIB = 1 << 30

SMALL_TEXT_BYTES = 32 * MIB  # graph, schedule and network files
TEXT_BYTES = 256 * MIB  # workbooks, libsvm and Matrix Market
TABLE_BYTES = 8 * GIB  # a table that is not packed, which is read piece by piece
PACKED_TABLE_BYTES = 1 * GIB  # lower, so that a small file cannot keep us busy for long
ARRAY_BYTES = 2 * GIB  # what one binary file may put in memory
MAPPED_BYTES = 32 * GIB  # a .npy file, which stays on disk
MAP_FROM_BYTES = 64 * MIB
LINES = 2_000_000  # where each line or cell becomes a Python object
CELLS = 25_000_000
TABLE_LINES = 100_000_000
TABLE_CELLS = 500_000_000  # 4 GB as numbers
TABLE_COLUMNS = 1_000_000
LINE_BYTES = 32 * MIB
SPARSE_SIDE = 50_000_000  # costs nothing in the file, but every agent holds dense vectors this long

WAY_OUT = "Save a large matrix as .npy, or give each agent a file of its own rows."


def check_bytes(what: object, size: int, limit: int) -> None:
    if size > limit:
        amount = f"{limit // GIB} GiB" if limit >= GIB else f"{limit / MIB:g} MiB"
        way_out = "Is it the right file?" if limit <= SMALL_TEXT_BYTES else WAY_OUT
        raise InputError(f"{what} is too large: the limit for it is {amount}. {way_out}")


def check_count(what: object, count: int, limit: int, unit: str) -> None:
    if count > limit:
        raise InputError(f"{what} is too large: the limit is {limit:,} {unit}. {WAY_OUT}")


def check_sides(what: object, shape: tuple[int, ...]) -> None:
    if max(shape) > SPARSE_SIDE:
        raise InputError(
            f"{what} is too large: it has {max(shape):,} rows or columns, and the limit is "
            f"{SPARSE_SIDE:,}. Leave out the empty ones."
        )
