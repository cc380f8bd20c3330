"""Sites that each hold a table agree on its columns, levels and fills, before the search.

The leader gathers the sites' descriptions, which merge on the way up; asks for one sum; and
sends down what follows from the two. Each site then makes its A afresh. An agreement holds for
one set of contributors and their data, as a sum does, so a repair alone does not repeat it.
"""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from diht.agent import table_messages as m
from diht.agent.config import AgentConfig
from diht.errors import InputError
from diht.model import questions as q
from diht.model.shard import Shard
from diht.tables import Agreed, Description, check_description, merge, settle, wants_more
from diht.vectors import Array
from diht_actors import Message, PeerError
from diht_actors.member.adder import Share
from diht_actors.member.position import Position


class Site(Protocol):
    """One site's table. Its methods raise InputError where it does not fit the others'."""

    ready: bool
    content: bool
    private: bool
    layout: bytes
    reading: m.TableRead | None

    def describe(self, merged: Description | None) -> Any:
        """A Description; or, if its A is made already, {"fixed": how}."""

    def tally(self, merged: Description) -> Array: ...
    def adopt(self, agreed: Agreed) -> tuple[AgentConfig, Shard]: ...


class TableEvents(NamedTuple):
    """All that the agreement needs of its agent."""

    position: Callable[[], Position]
    send: Callable[[int, Message], None]
    emit: Callable[[object], None]
    add_up: Callable[[m.TableCount, Callable[[Share | None], object]], None]
    take_rows: Callable[[AgentConfig, Shard], None]
    refuse: Callable[[str, bool], None]  # the cause, and whether it lies in this site's table


class Tables:
    def __init__(self, events: TableEvents, site: Site) -> None:
        self._events, self._site = events, site
        self.terms = m.TableTerms(site.layout)
        self._settled = b""
        self.reset()

    def reset(self) -> None:
        """A new epoch drops the step that was under way."""
        self._awaited: set[int] = set()
        self._held: Any = None
        self._adopting = False
        self._then: Callable[[Any], object] | None = None

    def announce(self) -> None:
        if self._site.reading:
            self._events.emit(self._site.reading)

    def card(self) -> m.TableCard:
        return m.TableCard(self._site.layout, self._site.ready, self._site.content, self._settled)

    # At the leader.

    def agree(
        self, cards: Mapping[int, m.TableCard | None], key: bytes, then: Callable[[], object]
    ) -> None:
        """Call `then` once all members hold their rows in the same columns."""
        tables = [card for card in cards.values() if card]
        alike = len({card.layout for card in tables}) == 1
        if len(tables) < len(cards):
            if not needs_tables(self._events, cards):
                then()
        elif alike and all(card.content or card.settled == key for card in tables):
            then()
        else:
            self._ask(m.pack(None), lambda merged: self._described(merged, key, then, True))

    def _described(self, merged: Any, key: bytes, then: Callable[[], object], first: bool) -> None:
        def conclude(agreed: Agreed) -> None:
            votes = np.zeros(0) if agreed.votes is None else agreed.votes
            self._ask(m.pack(agreed.to_dict()), lambda _: then(), key, votes)

        def counted(total: Share | None) -> None:
            with self._refusing():
                if total is None:
                    raise InputError("A column's sum over all sites is not finite. Rescale it.")
                conclude(settle(merged, total.parts[0].values, self._site.private))

        if "fixed" in merged:
            conclude(Agreed.from_dict(merged["fixed"]))
        elif first and wants_more(merged):
            self._ask(m.pack(merged), lambda more: self._described(more, key, then, False))
        else:
            self._events.add_up(m.TableCount(m.pack(merged)), counted)

    def _ask(
        self,
        packed: bytes,
        then: Callable[[Any], object],
        key: bytes = b"",
        votes: Array | None = None,
    ) -> None:
        position, self._then = self._events.position(), then
        self._answer(m.TableAsk(position.epoch, position.leader, packed, key, votes))

    # At every member.

    def receive(self, sender: int, message: m.TableAsk | m.TableReply) -> None:
        position = self._events.position()
        if (message.epoch, message.leader) != (position.epoch, position.leader):
            return
        if isinstance(message, m.TableAsk) and sender == position.parent:
            self._answer(message)
        elif isinstance(message, m.TableReply) and sender in self._awaited:
            with self._refusing():
                self._held = self._join(self._held, message.packed)
                self._awaited.remove(sender)
                self._pass_up()

    def share(self, want: m.TableCount) -> Share | None:
        with self._refusing(own=True):
            return q.whole(q.exactly(self._site.tally(_description(m.unpack(want.packed)))))
        return None

    def catch_up(self, terms: m.TableTerms | None) -> bool:
        """For a decision that was made without this site. Whether it can read that x."""
        if terms is None:
            return self._site.ready
        if terms.agreed and terms != self.terms:
            with contextlib.suppress(InputError):
                self._adopt(terms.agreed, None)
        return terms.layout == self.terms.layout

    def _answer(self, ask: m.TableAsk) -> None:
        events, self._adopting = self._events, ask.votes is not None
        with self._refusing(own=True):
            if self._adopting:
                self._adopt(ask.packed, ask.votes)
                self._held, self._settled = self._site.layout, ask.key
            else:
                merged = m.unpack(ask.packed)
                self._held = self._site.describe(merged and _description(merged))
            self._awaited = set(events.position().children)
            for child in events.position().children:
                events.send(child, ask)
            self._pass_up()

    def _adopt(self, packed: bytes, votes: Array | None) -> None:
        try:
            agreed = Agreed.from_dict(m.unpack(packed), votes)
        except InputError as error:
            raise PeerError(f"an agreement on the table that cannot be read ({error})") from None
        if packed != self.terms.agreed:
            self._events.take_rows(*self._site.adopt(agreed))
            self.terms = m.TableTerms(self._site.layout, packed)
            self.announce()

    def _join(self, held: Any, packed: bytes) -> Any:
        if self._adopting:
            if packed != held:
                raise InputError(
                    "The sites take --keep for different columns, since their files' columns are "
                    "in different orders. Give the column's name."
                )
            return held
        theirs = m.unpack(packed)
        if not (isinstance(theirs, dict) and theirs.keys() == {"fixed"}):
            return held if "fixed" in held else merge(held, _description(theirs))
        try:
            names = Agreed.from_dict(theirs["fixed"]).encoding.names
        except InputError as error:
            raise PeerError(f"a shard's columns that cannot be read ({error})") from None
        if "fixed" in held and Agreed.from_dict(held["fixed"]).encoding.names != names:
            raise InputError("The shards have other columns or levels. Split the data again.")
        return held if "fixed" in held else theirs

    def _pass_up(self) -> None:
        position = self._events.position()
        if self._awaited:
            return
        if position.parent is not None:
            packed = self._held if self._adopting else m.pack(self._held)
            self._events.send(
                position.parent, m.TableReply(position.epoch, position.leader, packed)
            )
        elif self._then:
            self._then(self._held)

    @contextlib.contextmanager
    def _refusing(self, own: bool = False) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            who = f"agent {self._events.position().id}: " * own
            self._events.refuse(who + str(error), own)


def needs_tables(events: TableEvents, cards: Mapping[int, m.TableCard | None]) -> bool:
    """Where some members hold bare arrays: refuse, unless the others' tables are as plain."""
    tables = {id: card for id, card in cards.items() if card}
    unready = [id for id, card in tables.items() if not card.ready]
    if not unready and len({card.layout for card in tables.values()}) <= 1:
        return False
    bare = min(cards.keys() - tables.keys())
    events.refuse(
        f"agent {min(unready or tables)} has a table with text, labels or empty cells, but agent "
        f"{bare} has an array without names. Give every agent a table, or use diht split.",
        False,
    )
    return True


def _description(given: Any) -> Description:
    try:
        return check_description(given)
    except (ValueError, TypeError) as error:
        raise PeerError(str(error)) from None
