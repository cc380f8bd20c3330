"""How good a link is under the clock, judged from the steps in which it has been up.

No agent is told the schedule. Both ends of a link count the same steps, so they judge it alike.
"""

import math
from collections.abc import Collection

from diht_actors.member.channel import Channel

SURE = 5.0  # standard deviations; links that are all alike differ by this once in millions
SPARE_BEYOND = 2.5  # times the wait on an agent's best link


def expected_wait(channel: Channel, step: int) -> float:
    """Steps for a message to cross and an answer to come back."""
    if channel.free:
        return 2.0
    steps = step - channel.counted_from + 1
    return steps / (channel.ups_out + 0.5) + steps / (channel.ups_in + 0.5)


def are_uneven(channels: Collection[Channel], step: int) -> bool:
    """Whether one link is surely up at least twice as often as another, in its worse direction."""
    counts = [
        (min(channel.ups_out, channel.ups_in), step - channel.counted_from)
        for channel in channels
        if not channel.free and step > channel.counted_from
    ]
    if len(counts) < 2:
        return False
    counts.sort(key=lambda count: count[0] / count[1])
    (few, n), (many, m) = counts[0], counts[-1]
    rate = (few + many) / (n + m)
    deviation = math.sqrt(max(0.0, rate * (1 - rate)) * (1 / n + 1 / m))
    return many / m > 2 * few / n and many / m - few / n > SURE * deviation
