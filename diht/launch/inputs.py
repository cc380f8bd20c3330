"""From what a user passes as data, to each site's checked rows. Nothing passed in is changed."""

import functools
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from diht.errors import InputError
from diht.files import Dataset
from diht.files.frames import in_order_of
from diht.files.load import file_table
from diht.files.memory import check_order, memory_table, sites_of, weights_of
from diht.files.request import Request
from diht.files.sites import site_files, with_one_spelling
from diht.model.rows import RowSubset, is_operator, row_chunks
from diht.settings import Options
from diht.tables import Table, agree
from diht.tables.table import spell, with_targets
from diht.tables.words import listing, quoted, refuse_all
from diht.vectors import is_sparse

# Squares of squares of the data must fit in a double.
SMALLEST, LARGEST = 1e-60, 1e60


@dataclass(frozen=True)
class Input:
    """One part for each site, or else one part that is still to be divided."""

    parts: list[Dataset]
    divided: bool = False
    sites: list[str] = field(default_factory=list)  # their names, if they have any
    summary: str = ""
    notes: tuple[str, ...] = ()


def read_input(data: Any, b: Any, options: Options, labels: bool) -> Input:
    request = Request.of(options, labels)
    sites: list[str] = []
    if _is_blocks(data, b):
        tables = _blocks(data, options, request)
    elif isinstance(data, str | os.PathLike) and os.path.isdir(os.path.expanduser(data)):
        tables, sites = _folder(data, b, options, request)
    else:
        table = read_table(data, b, options, labels)
        tables, sites = ([table], []) if table.groups is None else _by_site(table)
    if nowhere := sorted(set.intersection(*({*table.absent} for table in tables))):
        raise InputError(
            f"No site has a column {listing(nowhere)} (--ignore). {tables[0].place} has "
            f"{listing(tables[0].titles)}."
        )
    parts, agreed = agree(tables, options.private)
    weights = [part.weights for part in parts]
    if all(one is not None and not one.any() for one in weights):
        raise InputError("All the weights are zero. At least one row needs a weight above zero.")
    return Input(parts, bool(sites) or _is_blocks(data, b), sites, agreed.summary, agreed.notes)


def read_table(
    data: Any, b: Any, settings: Any, labels: bool, where: str = "", among_others: bool = False
) -> Table:
    """The rows of one file, frame or array that have a target. `settings` has those of Reading."""
    request = replace(Request.of(settings, labels), among_others=among_others)
    if not isinstance(data, str | os.PathLike):
        table = memory_table(data, b, request, where)
    elif b is None or isinstance(b, str | os.PathLike):
        table = file_table(data, b, request)
    else:
        raise InputError("Where A is a file, b must be in it or in a second file.")
    # An operator over the reals has two rows for each of the user's.
    twice = is_operator(data) and table.rows != data.shape[0]
    rows = table.rows // (1 + twice)
    for name, to, check in ("by", "groups", sites_of), ("weights", "weights", weights_of):
        if not isinstance(given := getattr(settings, name, None), str | None):
            check_order(data, given, f"`{name}`")
            change: dict[str, Any] = {to: check(given, rows).repeat(1 + twice)}
            table = replace(table, **change)
    return with_one_spelling(with_targets(table))


def _is_blocks(data: Any, b: Any) -> bool:
    if not isinstance(data, Sequence) or isinstance(data, str) or b is not None:
        return False
    return all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in data)


def _all_of(readers: Iterable[Callable[[], Table]]) -> list[Table]:
    """Read every site, so that one error tells what is wrong at each."""
    tables, faults = [], []
    for read in readers:
        try:
            tables.append(read())
        except InputError as error:
            faults.append(error)
    refuse_all(faults)
    return tables


def _blocks(blocks: Sequence[Any], options: Options, request: Request) -> list[Table]:
    if not blocks:
        raise InputError("The list of (A, b) blocks is empty.")
    if options.by is not None:
        raise InputError("Give either blocks or `by`, not both.")
    blocks = [(A, in_order_of(blocks[0][1], b)) for A, b in blocks]
    unweighed = options.model_copy(update={"weights": request.weights})
    tables = (
        _all_of(
            functools.partial(read_table, A, b, unweighed, request.labels, f" of block {i}", True)
            for i, (A, b) in enumerate(blocks, 1)
        )
        if isinstance(options.weights, str | None)
        else _weighed(blocks, options, request.labels)
    )
    # Beside a frame, an array has the frame's columns in their order.
    names = next((table.names for table in tables if table.names), None)
    if names and all(name.isdecimal() for name in names):  # then 0, 1, 2… are names too
        tables = [replace(one, names=one.names or one.numbered) for one in tables]
    lacking = [
        table.names is None and table.numbers.shape[1] == len(names or ()) for table in tables
    ]
    return [
        replace(one, names=names) if lacks else one
        for one, lacks in zip(tables, lacking, strict=True)
    ]


def _weighed(blocks: Sequence[Any], options: Options, labels: bool) -> list[Table]:
    """The weights are one array for all rows, or a list with an array for each block."""
    given, sizes = options.weights, [np.shape(A)[0] for A, _ in blocks]
    each = isinstance(given, list | tuple) and len(given) == len(blocks) and np.ndim(given[0])
    weights = given if each else np.split(weights_of(given, sum(sizes)), np.cumsum(sizes)[:-1])
    return [
        read_table(
            A, b, options.model_copy(update={"weights": own}), labels, f" of block {i}", True
        )
        for i, ((A, b), own) in enumerate(zip(blocks, weights, strict=True), 1)
    ]


def _folder(
    folder: Any, b: Any, options: Options, request: Request
) -> tuple[list[Table], list[str]]:
    if b is not None or options.by is not None or not isinstance(options.weights, str | None):
        raise InputError(
            f"{folder} is a folder, so each file in it is one site, with its own b and weights. "
            "Name their columns with --target and --weights, and leave out --by."
        )
    files, notes = site_files(folder)
    read = [
        functools.partial(read_table, file, None, options, request.labels, among_others=True)
        for file in files.values()
    ]
    tables = [replace(one, site=site) for one, site in zip(_all_of(read), files, strict=True)]
    notes += _copies(tables)
    tables[0] = replace(tables[0], notes=(*notes, *tables[0].notes))
    return tables, list(files)


def _copies(tables: Sequence[Table]) -> Iterator[str]:
    firsts: dict[bytes, Table] = {}
    for table in tables:
        first = firsts.setdefault(table.b.tobytes(), table)
        dense = first is not table and first.has_cells and table.has_cells
        if dense and np.array_equal(first.numbers, table.numbers, equal_nan=True):
            yield f"{table.place} has the same numbers as {first.place}. Remove any copy."


def _by_site(whole: Table) -> tuple[list[Table], list[str]]:
    assert whole.groups is not None
    values, which, counts = np.unique(whole.groups, return_inverse=True, return_counts=True)
    sites = [spell(site) if isinstance(site, float) else str(site) for site in values.tolist()]
    tables = []
    for site, rows in zip(
        sites, np.split(which.argsort(kind="stable"), counts.cumsum()), strict=False
    ):
        part = whole.take(rows, select(whole.numbers, rows))
        tables.append(replace(part, place=f"{whole.place}, site {quoted(site)}", groups=None))
    tables[0] = replace(tables[0], without_target=whole.without_target, notes=whole.notes)
    return tables, sites


def select(A: Any, rows: Any) -> Any:
    return RowSubset(A, rows) if is_operator(A) else A[rows]


def check_scale(parts: Sequence[Dataset]) -> None:
    """Refuse data so large or small that its squares are lost. A sample of A is enough."""
    for what in ("A", "b"):
        size = 0.0
        for part in parts:
            array = getattr(part, what)
            if isinstance(array, np.ndarray) or is_sparse(array):
                array = array.data if is_sparse(array) else array
                sample = array[next(row_chunks(len(array) or 1, 16 * array[:1].size))]
                if sample.dtype.kind in "fc":
                    size = max(size, float(np.abs(sample).max(initial=0)))
        if size and not SMALLEST <= size <= LARGEST:
            raise InputError(
                f"{what} has entries of size {size:.0e}, outside {SMALLEST:.0e}…{LARGEST:.0e}. "
                "Rescale it."
            )
