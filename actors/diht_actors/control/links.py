"""`links=`: from a name, a file or a table of chances to a checked schedule."""

import csv
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

from diht_actors.control.schedule import (
    Arc,
    Chances,
    Schedule,
    Timetable,
    check_connected,
    make_schedule,
)

Links = str | os.PathLike[str] | Mapping[Arc, float] | Schedule | None
Rows = Sequence[tuple[int, Sequence[str]]]  # each with its line's number

CHANGES = ("round", "from", "to", "up")
CHANCES = ("from", "to", "chance")
STATES = {
    **dict.fromkeys(("1", "true", "up", "yes", "on"), True),
    **dict.fromkeys(("0", "false", "down", "no", "off"), False),
}
_EXAMPLES = {
    CHANGES: "A line such as 40,1,2,0 drops the link 1-2 in round 40",
    CHANCES: "A line such as 1,2,0.8 has the direction from 1 to 2 up in 80% of the steps",
}


class ScheduleFileError(ValueError):
    """Its text begins with the file's name."""


def is_schedule_file(links: object) -> bool:
    if isinstance(links, str):
        return links.partition(":")[0] not in ("static", "cycle", "random")
    return isinstance(links, os.PathLike)


def read_csv(path: Path) -> Rows:
    try:
        lines = enumerate(csv.reader(path.read_text("utf-8-sig").splitlines()), 1)
        rows = [(line, [cell.strip() for cell in cells]) for line, cells in lines]
    except (OSError, UnicodeError, csv.Error) as error:
        raise ScheduleFileError(f"{path} cannot be read as CSV in UTF-8: {error}") from None
    return [(line, cells) for line, cells in rows if any(cells) and not cells[0].startswith("#")]


def choose_schedule(
    links: Links,
    graph: Mapping[int, Iterable[int]],
    *,
    directed: bool,
    seed: int,
    read: Callable[[Path], Rows] = read_csv,
) -> Schedule | None:
    """None for static links. Raises ValueError, with the reason, for links that cannot work."""
    if links is None or (isinstance(links, str) and links == "static"):
        if directed:
            raise ValueError("`directed` needs a schedule, such as links='cycle:10'")
        return None
    if isinstance(links, Schedule):
        return links
    edges = [(a, b) for a in graph for b in graph[a]]
    if isinstance(links, Mapping):
        schedule: Schedule = Chances(edges, directed, seed, links)
    elif isinstance(links, str) and not is_schedule_file(links):
        schedule = make_schedule(links, edges, directed=directed, seed=seed)
    elif is_schedule_file(links) and Path(links).exists():
        schedule = _from_rows(Path(links), read(Path(links)), edges, directed, seed)
    else:
        raise ValueError(f"{links} is not static, cycle:N, random:P or a file that exists")
    check_connected(schedule, {*graph, *(b for _, b in edges)})
    return schedule


def _from_rows(path: Path, rows: Rows, edges: list[Arc], directed: bool, seed: int) -> Schedule:
    columns, order, width, rows = _find_columns(path, rows)
    known = {frozenset(edge) for edge in edges}
    changes: list[tuple[int, int, int, bool]] = []
    chances: dict[Arc, float] = {}
    for line, cells in rows:
        place = f"{path}, line {line}"
        try:
            *numbers, last = (cells[column] for column in order)
            *step, a, b = map(_whole, numbers)
            value = STATES[last.lower().removesuffix(".0")] if step else _number(last)
            if len(cells) > width or not 0 <= value <= 1:
                raise ValueError
        except (ValueError, IndexError, KeyError):
            raise ScheduleFileError(
                f"{place}: {','.join(cells)[:60]!r} is not {','.join(columns)}. "
                + _EXAMPLES[columns]
            ) from None
        if frozenset((a, b)) not in known:
            raise ScheduleFileError(f"{place}: the graph has no link {a}-{b}")
        if step:
            changes.append((step[0], a, b, bool(value)))
        elif chances.setdefault((a, b), value) != value:
            raise ScheduleFileError(f"{place}: an earlier line gives {a} to {b} another chance")
    if columns == CHANCES:
        return Chances(edges, directed, seed, chances)
    return Timetable(edges, directed, changes)


def _find_columns(path: Path, rows: Rows) -> tuple[tuple[str, ...], list[int], int, Rows]:
    """Which kind of table it is, where its columns are, its width, and its rows of data."""
    if not rows:
        kinds = f"{','.join(CHANGES)} or {','.join(CHANCES)}"
        raise ScheduleFileError(f"{path} is empty. A schedule has the columns {kinds}")
    for place, (_, cells) in enumerate(rows):
        heading = [cell.lower() for cell in cells]
        for columns in (CHANGES, CHANCES):
            if set(heading).issuperset(columns):
                return columns, list(map(heading.index, columns)), len(heading), rows[place + 1 :]
    # Without a heading, three whole numbers are more likely a change that lacks a column.
    narrow = all(len(cells) == len(CHANCES) for _, cells in rows)
    bare = CHANCES if narrow and not all(cells[-1].isdecimal() for _, cells in rows) else CHANGES
    return bare, list(range(len(bare))), len(bare), rows


def _number(text: str) -> float:
    if "_" in text:  # Python would read 1_0 as ten
        raise ValueError
    return float(text)


def _whole(text: str) -> int:
    grouped = re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", text)  # 1.000 may be a thousand
    if not (number := _number(text)).is_integer() or number < 0 or grouped:
        raise ValueError
    return int(number)
