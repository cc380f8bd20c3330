"""A member of a network that elects a leader, adds up answers and ends together."""

from collections.abc import Awaitable, Callable, Collection, Mapping
from typing import Any, ClassVar

from numpy.typing import ArrayLike, NDArray

from diht_actors.actor import Actor, context_of
from diht_actors.control.controller import CONTROL, CONTROLLER, Switch, Verdict
from diht_actors.member.adder import Floats, Share
from diht_actors.member.channel import Bundle, Detour, Receipt
from diht_actors.member.consensus import Initiate, Mix
from diht_actors.member.ending import Bye, Decision
from diht_actors.member.hooks import Hooks, PlainHooks
from diht_actors.member.rounds import Datagram
from diht_actors.member.routes import Choice, Times
from diht_actors.member.stall import Ping, Pong
from diht_actors.member.standing import Record
from diht_actors.member.tree import Partial, Query, Timed
from diht_actors.member.waves import ELECTION
from diht_actors.member.wiring import Wiring
from diht_transport import Message, PeerError

START_TIMEOUT = 60.0
PARTITION_TIMEOUT = 10.0


class Member(Actor):
    """An actor that knows `everyone`'s ids, and talks to its neighbours only.

    Programs use `leader`, `epoch`, `parent`, `children`, `total` and `finish`, and override
    `on_elected`, `answer` and `on_decision`. One that overrides a hook of `Actor` must call it.
    """

    messages: ClassVar[tuple[type[Message], ...]] = (
        *CONTROL,
        *(Bundle, Detour, Receipt),
        *(*ELECTION, Record, Ping, Pong, Times, Choice, Timed),
        *(Query, Partial, Floats, Datagram, Initiate, Mix, Decision, Bye),
    )

    def __init__(
        self,
        everyone: Collection[int],
        *,
        start_timeout: float = START_TIMEOUT,
        partition_timeout: float = PARTITION_TIMEOUT,
    ) -> None:
        self.everyone = frozenset(everyone)
        if isinstance(everyone, Mapping):  # a graph, which may name an id as a neighbour only
            self.everyone = self.everyone.union(*everyone.values())
        self.start_timeout = start_timeout
        plain = PlainHooks(self, lambda share: self.__wiring.tree.contribute(share))
        hooks = self if isinstance(self, Hooks) else plain
        self.__wiring: Wiring = Wiring(self, hooks, self.everyone, partition_timeout)
        self.partition_timeout = partition_timeout
        if isinstance(self, Hooks):
            self.wiring = self.__wiring

    @property
    def leader(self) -> int | None:
        """The leader's id, or None during an election."""
        position = self.__wiring.position
        return position.leader if position.settled else None

    @property
    def epoch(self) -> int:
        """Counts the elections, from 1."""
        return self.__wiring.position.epoch

    @property
    def parent(self) -> int | None:
        """The neighbour toward the leader. None at the leader, and during an election."""
        return self.__wiring.position.parent

    @property
    def children(self) -> tuple[int, ...]:
        """The neighbours whose parent this member is."""
        return self.__wiring.position.children

    def total(self, question: Message, then: Callable[[NDArray[Any]], object]) -> None:
        """At the leader: add up every member's `answer`. A new epoch abandons the sum."""
        if not self.__wiring.position.members:
            raise RuntimeError("only the leader asks for totals, from on_elected on")

        def deliver(share: Share | None) -> None:
            if share is None:
                raise FloatingPointError(f"the answers to {question} add up to NaN or infinity")
            context_of(self).follow(then(share.exact))

        self.__wiring.tree.ask(question, deliver)

    def finish(self, outcome: Message) -> None:
        """End the run: every member gets `on_decision(outcome)`, then stops."""
        self.__wiring.ending.decide(outcome)

    def on_elected(self, members: tuple[int, ...]) -> Any:
        """This member leads `members`. Called again after every repair of the tree."""

    def answer(self, question: Message) -> ArrayLike | Awaitable[ArrayLike]:
        """This member's part of a `total`: a number or an array."""
        raise NotImplementedError

    def on_decision(self, outcome: Message) -> Any:
        """The run is over. The member stops once its neighbours know."""

    def on_start(self) -> None:
        if unknown := {self.id, *self.__wiring.peers} - self.everyone:
            raise ValueError(f"{min(unknown)} is in the graph, but not in the member's `everyone`")
        self.__wiring.start(self.start_timeout)

    def on_connect(self, peer: int) -> None:
        if peer == CONTROLLER:
            self.__wiring.links.report()
        elif peer > 0:
            self.__wiring.links.connect(context_of(self).connections[peer])

    def on_disconnect(self, peer: int) -> None:
        wiring = self.__wiring
        if peer == CONTROLLER:
            for other in sorted(wiring.dropped):
                wiring.switch(Switch(self.id, other, up=True))
            wiring.links.lose_controller()
        elif peer > 0:
            wiring.disconnect(peer)

    def on_message(self, sender: int, message: Message) -> Message | None:
        if sender > 0:
            self.__wiring.links.receive(sender, message)
        elif type(message) is Switch:
            known = self.__wiring.switch(message)
            if sender < 0:
                return Verdict("" if known else f"there is no link {message.a}-{message.b}")
        elif sender < 0:
            raise PeerError(f"an unexpected {type(message).__name__}")
        else:
            self.__wiring.links.command(message)
        return None
