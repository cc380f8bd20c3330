"""What diht's own members add to `Member`: they check and shorten what travels.

These names are kept apart, so that every other subclass of `Member` is free to use them.
"""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from diht_actors.actor import context_of
from diht_actors.member.adder import Share
from diht_actors.member.rounds import Stepper
from diht_actors.member.waves import Checkpoint, Membership
from diht_transport import Message, PeerError


class Hooks:
    """A `Member` that also inherits from this gets these calls, and its parts as `wiring`."""

    def wave_changed(self) -> None:
        """An election has begun: forget the epoch's state."""

    def on_settled(self) -> None:
        """This member knows its parent and children."""

    def elected(self, membership: Membership) -> None:
        raise NotImplementedError

    def on_stall(self, culprits: tuple[int, ...]) -> None:
        """Called at intervals, with the agents whose handlers everyone has been waiting for."""

    def on_standing(self, peer: int) -> None:
        """A link may have been barred, or admitted again."""

    def needs_link(self, peer: int) -> bool:
        """Whether the loss of this link must start a new epoch, even outside the tree."""
        return False

    def accept(self, question: Message) -> Message:
        """Raise PeerError for a bad question, before it is passed on; else return it in full."""
        return question

    def share(self, question: Any) -> Share | None:
        """This member's answer; or None, and `tree.contribute` later."""
        raise NotImplementedError

    def card(self, fresh: bool) -> Message | None:
        """What goes to the leader with the roll; `fresh` if it did not lead the epoch before."""
        return None

    def check_card(self, card: Message | None) -> None:
        pass

    def checkpoint(self) -> Checkpoint | None:
        return None

    def check_checkpoint(self, checkpoint: Checkpoint) -> None:
        pass

    def abridge(self, outcome: Message) -> Message:
        return outcome

    def restore(self, outcome: Message, abridged: bool) -> Message:
        return outcome

    def on_decision(self, outcome: Message) -> None:
        pass

    def before_leaving(self, leave: Callable[[], None]) -> None:
        """Call `leave`, now or when the member's own work is done."""
        leave()

    def make_stepper(self) -> Stepper:
        raise PeerError("a datagram, but this run has no rounds")

    def on_neighbor(self, sender: int, message: Message) -> None:
        """A message of the subclass's own, sent with `links.send`."""
        raise PeerError(f"an unexpected {type(message).__name__}")


class PlainHooks(Hooks):
    """For a `Member` that has only `on_elected`, `answer` and `on_decision`, async or not."""

    def __init__(self, member: Any, contribute: Callable[[Share], object]) -> None:
        self._member, self._contribute = member, contribute
        self._asked: object = None  # stands for the question whose answer is still wanted
        self._deciding = False
        self._leave: Callable[[], None] | None = None

    def wave_changed(self) -> None:
        self._asked = None

    def elected(self, membership: Membership) -> None:
        context_of(self._member).follow(self._member.on_elected(membership.members))

    def on_decision(self, outcome: Message) -> None:
        def done(_: object) -> None:
            self._deciding = False
            if self._leave:
                self._leave()

        self._deciding, self._asked = True, None
        context_of(self._member).follow(self._member.on_decision(outcome), done)

    def before_leaving(self, leave: Callable[[], None]) -> None:
        self._leave = leave
        if not self._deciding:
            leave()

    def share(self, question: Message) -> Share | None:
        def contribute(answer: Any) -> None:
            if self._asked is asked:
                self._contribute(_as_share(answer))

        self._asked = asked = object()
        if not inspect.iscoroutine(answer := self._member.answer(question)):
            return _as_share(answer)
        context_of(self._member).follow(answer, contribute)
        return None


def _as_share(answer: Any) -> Share:
    array = np.array(answer, ndmin=1)
    return Share(array.astype(np.result_type(array, np.float64)))
