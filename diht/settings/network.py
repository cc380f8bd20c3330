"""Options for the links, and for the runtime that carries them."""

from typing import Any, Literal

from diht.settings.section import Seconds, Section, Several, option


class Linking(Section):
    """Links that come and go"""

    links: Any = option("static", "static, cycle:10, random:0.3 or a schedule file.", "SCHEDULE")
    directed: bool = option(False, "The schedule treats each direction on its own.")
    round_pace: Seconds = option(0.0, "The least time per step of the schedule.", "SECONDS")


class Running(Section):
    """Runtime and faults"""

    runtime: Literal["tcp", "processes", "sim"] = option(
        "tcp", "tcp (one process, real sockets), processes or sim.", "NAME"
    )
    fault: Several = option(
        (), "crash:ID@I, restart:ID@I, cut:A-B@I or restore:A-B@I. Repeats.", "FAULT"
    )
