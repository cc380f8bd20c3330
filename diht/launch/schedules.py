"""`--links`: from an option, or a table of changes or of chances, to a checked schedule."""

from collections.abc import Iterable

from diht.errors import InputError
from diht.files import read_rows
from diht.settings import Linking
from diht_actors.control.links import ScheduleFileError, choose_schedule, is_schedule_file
from diht_actors.control.schedule import Arc, Schedule

__all__ = ["is_schedule_file", "load_schedule"]


def load_schedule(
    linking: Linking, edges: Iterable[Arc], ids: Iterable[int], seed: int
) -> Schedule | None:
    """None for static links."""
    links, directed = linking.links, linking.directed
    if directed and isinstance(links, str) and links == "static":
        raise InputError("--directed needs a schedule, such as --links cycle:10.")
    graph: dict[int, list[int]] = {id: [] for id in ids}
    for a, b in edges:
        graph[a].append(b)
    try:
        return choose_schedule(links, graph, directed=directed, seed=seed, read=read_rows)
    except InputError:
        raise
    except ScheduleFileError as error:
        raise InputError(f"{error}.") from None
    except ValueError as error:
        raise InputError(f"--links: {error}.") from None
