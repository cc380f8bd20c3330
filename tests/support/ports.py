"""Ports for processes that are started later, and that others may dial before then."""

import contextlib
import random
import socket


@contextlib.contextmanager
def claimed_port():
    """A free one, below those that the system hands to outgoing connections."""
    while True:
        port = random.SystemRandom().randrange(12_000, 32_000)
        # The UDP port of the same number keeps parallel tests from choosing it too.
        with socket.socket(type=socket.SOCK_DGRAM) as claim:
            try:
                claim.bind(("127.0.0.1", port))
                socket.create_server(("127.0.0.1", port)).close()
            except OSError:
                continue
            yield port
            return
