"""How a run can end."""

from enum import StrEnum


class Status(StrEnum):
    """Each equals its string, so `result.status == "converged"` holds."""

    CONVERGED = "converged"
    PARTIAL = "partial"  # converged without some agents' data
    LIMIT = "limit"
    STALLED = "stalled"
    DIVERGED = "diverged"
    NO_QUORUM = "no-quorum"
    TIMEOUT = "timeout"
    REFUSED = "refused"  # the agents disagree on what to solve; raised as an InputError

    __repr__ = str.__repr__


WITH_RESULT = (Status.CONVERGED, Status.PARTIAL, Status.LIMIT, Status.STALLED)
WITHOUT_RESULT = (Status.DIVERGED, Status.NO_QUORUM, Status.TIMEOUT)
EXIT_CAVEAT, EXIT_NO_RESULT = 3, 4
