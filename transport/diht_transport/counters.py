"""What has been sent."""

from dataclasses import dataclass


@dataclass(slots=True)
class Counters:
    """`bytes` covers headers, handshakes and heartbeats; `values` counts array elements."""

    values: int = 0
    bytes: int = 0
    messages: int = 0

    def add(self, other: "Counters") -> None:
        self.values += other.values
        self.bytes += other.bytes
        self.messages += other.messages
