"""`--links`: from an option, or a file of timed changes, to a checked schedule."""

import os
from collections.abc import Iterable
from pathlib import Path

from diht.errors import InputError
from diht.files import read_rows
from diht.files.numerals import is_grouped
from diht.settings import Linking
from diht_actors.control.schedule import Arc, Schedule, Timetable, check_connected, make_schedule

COLUMNS = ["round", "from", "to", "up"]
STATES = {
    **dict.fromkeys(("1", "true", "up", "yes", "on"), True),
    **dict.fromkeys(("0", "false", "down", "no", "off"), False),
}


def is_schedule_file(links: object) -> bool:
    return not (isinstance(links, str) and links.partition(":")[0] in ("static", "cycle", "random"))


def load_schedule(
    linking: Linking, edges: Iterable[Arc], ids: Iterable[int], seed: int
) -> Schedule | None:
    """None for static links."""
    links, edges = linking.links, list(edges)
    if isinstance(links, str) and links == "static":
        if linking.directed:
            raise InputError("--directed needs a schedule, such as --links cycle:10.")
        return None
    try:
        if not is_schedule_file(links):
            schedule = make_schedule(links, edges, directed=linking.directed, seed=seed)
        elif isinstance(links, str | os.PathLike) and Path(links).exists():
            schedule = Timetable(edges, linking.directed, _read_changes(Path(links), edges))
        else:
            raise ValueError(f"{links} is not static, cycle:N, random:P or a file that exists")
        check_connected(schedule, ids)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"--links: {error}.") from None
    return schedule


def _read_changes(path: Path, edges: list[Arc]) -> list[tuple[int, int, int, bool]]:
    rows, order, width = read_rows(path), [0, 1, 2, 3], len(COLUMNS)
    if not rows:
        raise InputError(f"{path} is empty. A schedule has the columns {','.join(COLUMNS)}.")
    for place, (_, cells) in enumerate(rows):
        if set(heading := [cell.lower() for cell in cells]).issuperset(COLUMNS):
            rows, order = rows[place + 1 :], [heading.index(name) for name in COLUMNS]
            width = len(heading)
            break
    known = {frozenset(edge) for edge in edges}
    changes = []
    for line, cells in rows:
        try:
            step, a, b, state = (cells[place] for place in order)
            change = _whole(step), _whole(a), _whole(b), STATES[state.lower().removesuffix(".0")]
            if len(cells) > width:
                raise ValueError
        except (ValueError, IndexError, KeyError):
            raise InputError(
                f"{path}, line {line}: {','.join(cells)[:60]!r} is not round,from,to,up. "
                "A line such as 40,1,2,0 drops the link 1-2 in round 40."
            ) from None
        if frozenset(change[1:3]) not in known:
            raise InputError(f"{path}, line {line}: the graph has no link {a}-{b}.")
        changes.append(change)
    return changes


def _whole(text: str) -> int:
    if not (number := float(text)).is_integer() or number < 0 or is_grouped(text):
        raise ValueError
    return int(number)
