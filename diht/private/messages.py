"""What agents tell each other under `--private`, beside the messages of a plain run."""

from diht.agent.cards import Card
from diht_transport import Message, Tally


class Key(Message):
    """An agent's public key for one epoch. With TLS, its certificate vouches for it."""

    id: int
    public: bytes
    certificate: bytes = b""  # DER
    signature: bytes = b""


class Keyed(Message):
    """What a member tells the leader when the roll is called."""

    card: Card
    key: Key
    pinned: bytes  # names the contributors and data that it has added a share for; empty if none
    altered: tuple[int, ...]  # neighbours that have come back with other data since then


class Keys(Message):
    """The contributors, and some of their keys. `data` names them and their data."""

    ids: tuple[int, ...]
    data: bytes
    packed: bytes


class Pin(Message):
    """Down the tree, while the run waits: agents that have restarted learn what it began with."""

    data: bytes


class Widths(Message):
    """How many bits each number of a share gets. The leader chooses from earlier totals alone."""

    low: int  # exact numbers are multiples of 2^low,
    high: int  # and their totals are below 2^high
    bounds: tuple[int | None, ...]  # on each part's total, in quarters of an octave
    spare: int  # bits beyond those bounds
    peaks: tuple[int, ...] = ()  # `low` and `high` for peaks; without them, only peaks' sum is sent


class Sealed(Message):
    """A question that is to be answered under a mask."""

    question: Message | None  # None: the last answer again, at other widths
    widths: Widths
    keys: Keys | None = None  # with an epoch's first question


class Masked(Message):
    """A subtree's sum, which looks like noise unless the subtree is the whole network."""

    count: Tally
    data: bytes


MESSAGES = (Key, Keyed, Keys, Pin, Widths, Sealed, Masked)
