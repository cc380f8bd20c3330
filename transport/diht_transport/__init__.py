"""Bytes between two peers: frames, the msgpack codec, TCP links, TLS and counters.

This package serves `diht_actors`. What programs may rely on is listed in `__all__`.
"""

from diht_transport.frames import PeerError
from diht_transport.message import Message, Tally

__all__ = ["Message", "PeerError", "Tally"]
