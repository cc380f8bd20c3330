"""Options for the links, and for the runtime that carries them."""

from typing import Any, Literal

from diht.settings.section import Positive, Seconds, Section, Several, option


class Linking(Section):
    """Links that come and go"""

    links: Any = option(
        "static", "static, cycle:10, random:0.3, or a file of changes or of chances.", "SCHEDULE"
    )
    directed: bool = option(False, "The schedule treats each direction on its own.")
    round_pace: Seconds = option(0.0, "The least time per step of the schedule.", "SECONDS")


class Running(Section):
    """Runtime and faults"""

    runtime: Literal["tcp", "processes", "sim"] = option(
        "tcp", "tcp (one process, real sockets), processes or sim.", "NAME"
    )
    fault: Several = option(
        (),
        "crash:ID@I, restart:ID@I, freeze:ID@I, thaw:ID@I, hang:ID@I, cut:A-B@I or restore:A-B@I. "
        "I is an iteration, a time such as 2.5s, or a repeat such as 1s/4s. Repeats.",
        "FAULT",
    )
    link_delay: Seconds | None = option(
        None, "The time that a message takes, each way, on each link of --runtime sim.", "SECONDS"
    )
    link_rate: Positive | None = option(
        None, "Bits a second, each way, on each link of --runtime sim.", "BITS"
    )
