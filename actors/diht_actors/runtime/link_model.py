"""How one direction of a simulated link behaves."""

import dataclasses
import math
import numbers
from dataclasses import dataclass
from typing import Any

CHANCES = ("loss", "duplication", "reordering", "stall")
FIRST_STALL = 0.2  # seconds, as Linux waits before it sends a packet again; then doubling
LEAST_LAG = 0.05  # seconds by which a reordered message may fall behind, on the fastest link
LAG_IN_DELAYS = 4  # and on slower ones, so that later messages do overtake it


@dataclass(frozen=True)
class LinkModel:
    """One direction of a simulated link.

    Attributes:
        delay: Each message takes between these two numbers of seconds.
        rate: Bits a second, or None for no limit. Messages queue behind each other.
        loss: The chance that a message vanishes, while the connection stays open.
        duplication: The chance that it arrives twice.
        reordering: The chance that it falls behind later ones.
        stall: The chance that it is lost and sent again, as TCP does, and holds up the rest.
    """

    delay: tuple[float, float] = (0.0005, 0.002)
    rate: float | None = None
    loss: float = 0.0
    duplication: float = 0.0
    reordering: float = 0.0
    stall: float = 0.0

    def changed(self, **changes: Any) -> "LinkModel":
        """A copy with these changes, checked. A single number is a delay without jitter."""
        known = [field.name for field in dataclasses.fields(self)]
        if unknown := [name for name in changes if name not in known]:
            raise TypeError(f"a link has no {unknown[0]!r}. It has {', '.join(known)}")
        if "delay" in changes:
            delay = changes["delay"]
            changes["delay"] = (delay, delay) if isinstance(delay, numbers.Real) else tuple(delay)
        link = dataclasses.replace(self, **changes)
        if len(link.delay) != 2 or not 0 <= link.delay[0] <= link.delay[1] < math.inf:
            raise ValueError(
                f"delay is {link.delay}, but it must be seconds from 0, or (low, high)"
            )
        if link.rate is not None and not link.rate > 0:
            raise ValueError(f"rate is {link.rate}, but it must be bits a second above 0, or None")
        for name in CHANCES:
            if not 0 <= getattr(link, name) <= 1:
                raise ValueError(f"{name} is {getattr(link, name)}, but a chance is from 0 to 1")
        if link.stall == 1:
            raise ValueError("with a stall of 1, nothing would ever arrive. Use `cut` for that")
        return link
