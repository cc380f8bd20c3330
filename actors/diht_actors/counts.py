"""Numbers that an actor takes from a peer and goes on counting from."""

from diht_transport import PeerError
from diht_transport.values import INTEGER_LIMIT

COUNT_LIMIT = INTEGER_LIMIT // 2  # so that what follows from one still fits in a message


def check_counts(*counts: int) -> None:
    """Raise PeerError for one that is below 0, or that no run reaches."""
    for count in counts:
        if not 0 <= count <= COUNT_LIMIT:
            raise PeerError(f"a count of {count:,}, which no run reaches")
