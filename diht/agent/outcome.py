"""What agents tell each other at the end, and what they tell those who watch."""

from diht.agent.table_messages import TableTerms
from diht.solvers.solution import Solution
from diht.vectors import SparseVector
from diht_actors import Message


class Absence(Message):
    id: int
    reason: str


class Source(Message):
    id: int
    fingerprint: bytes  # of that agent's data


class Outcome(Message):
    status: str
    cause: str  # where there is no result
    leader: int
    epoch: int
    missing: tuple[int, ...]
    iterations: int
    began: int  # the step of the clock at which the election ended
    rounds: int | None  # without a clock
    solutions: tuple[Solution, ...]
    sums: int = 0
    reasons: tuple[Absence, ...] = ()  # for those missing
    rows: tuple[int, ...] = ()  # in pairs: so many contributors in turn have so many rows each
    sources: tuple[Source, ...] = ()  # some of the data that the solutions rest on
    table: TableTerms | None = None  # where each site has read a table of its own
    life: int = 0  # the leader's, which tells this epoch from one of a former life


class Progress(Message):
    """The latest x, which a new leader goes on from."""

    column: int
    x: SparseVector
    sums: int = 0
    layout: bytes = b""  # the columns that x refers to, where sites agree on them


# Events, which reach the runtime's observer and no other agent.


class Began(Message):
    iteration: int


class Iterated(Message):
    """At the leader."""

    iteration: int
    column: int
    x: SparseVector


class Estimated(Message):
    """This agent has heard of a new x. Only from agents with `report_estimates` set."""

    iteration: int
    x: SparseVector


class Own(Message):
    """What an agent of a private run keeps to itself: its rows, and solutions with its score."""

    rows: int
    solutions: tuple[Solution, ...]


class Decided(Message):
    outcome: Outcome
    step: int
    own: Own | None = None


class Notice(Message):
    text: str


# For visitors.


class Inquiry(Message):
    with_x: bool


class Report(Message):
    id: int
    state: str  # waiting, electing, working, or the final status
    leader: int | None
    epoch: int
    parent: int | None
    connected: tuple[int, ...]
    up: tuple[int, ...]  # those that it can send to in this step
    awaited: tuple[int, ...]
    step: int
    iteration: int
    column: int
    values: int
    bytes: int
    messages: int
    x: SparseVector | None
    n: int = 0
    names: tuple[str, ...] = ()  # of x's entries, where it has few
    waiting_for: tuple[int, ...] = ()  # agents whose handlers hold up the work
    reasons: tuple[Absence, ...] = ()
    children: tuple[int, ...] = ()  # a visitor cannot ask one that only dials out for its parent


EVENTS = (Began, Iterated, Estimated, Decided, Notice, Report)
