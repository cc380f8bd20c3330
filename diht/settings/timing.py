"""Options for waiting, and for going on without those who do not come."""

from diht.settings.section import Count, Positive, Section, option


class Timing(Section):
    """How long to wait for whom"""

    quorum: Count | None = option(
        None,
        "The fewest agents behind a result; by default more than half, or all if private.",
        "N",
    )
    start_timeout: Positive = option(
        60.0, "How long to wait for everyone before going on with a quorum.", "SECONDS"
    )
    failure_timeout: Positive = option(
        3.0, "Silence after which a neighbour counts as lost.", "SECONDS"
    )
    partition_timeout: Positive = option(
        10.0, "Time out of everyone's reach after which an agent is missing.", "SECONDS"
    )
    answer_timeout: Positive = option(
        3600.0,
        "How long an agent may work on one answer. Then it stops, and the others go on without it.",
        "SECONDS",
    )
