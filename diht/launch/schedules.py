"""The options for links: from `--links` to a checked schedule, and their delay and rate."""

import math
from collections.abc import Iterable

from diht.errors import InputError
from diht.files import read_rows
from diht.settings import Linking, Options
from diht.settings.section import flag
from diht_actors.control.links import ScheduleFileError, choose_schedule, is_schedule_file
from diht_actors.control.schedule import Arc, Schedule

__all__ = ["check_link_model", "is_schedule_file", "load_schedule"]

HELLO_BITS = 400  # about what each side sends to open a connection
HANDSHAKE_SHARE = 0.75  # of failure_timeout, in which an answer to a call is sure to be in time


def check_link_model(options: Options) -> None:
    """Refuse a delay or a rate that would be ignored, or over which nobody could connect."""
    given = [name for name in ("link_delay", "link_rate") if getattr(options, name) is not None]
    if given and options.runtime != "sim":
        raise InputError(
            f"{flag(given[0])} is for simulated links, but the runtime {options.runtime} has real "
            "ones. Add --runtime sim."
        )
    round_trip = 2 * ((options.link_delay or 0) + HELLO_BITS / (options.link_rate or math.inf))
    if round_trip > HANDSHAKE_SHARE * options.failure_timeout:
        raise InputError(
            f"On such links a greeting and its answer take {round_trip:.3g} s, so every agent "
            f"would count as lost. Give --failure-timeout {2 * round_trip:.3g} or more."
        )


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
