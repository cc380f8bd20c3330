"""The agent as an actor: it answers questions from its own rows, and leads if elected.

It checks everything that comes from the wire against its own data before using it.
"""

import copy
import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, cast

from diht import validation
from diht.agent import decision
from diht.agent import outcome as o
from diht.agent import table_messages as t
from diht.agent.agreement import Agreement
from diht.agent.averaging import Averaging, Seed
from diht.agent.cards import Card, Columns, News, fingerprint
from diht.agent.columns import KEEPERS, Archive
from diht.agent.config import AgentConfig
from diht.agent.estimate import Estimate, check_checkpoint
from diht.agent.leader import Leader, name_some
from diht.agent.peer import Peer
from diht.agent.report import make_report
from diht.agent.search import Recall, Searches
from diht.agent.tables import Site, TableEvents, Tables, needs_tables
from diht.model import levelling, scaling
from diht.model import questions as q
from diht.model.shard import Gaps, Shard
from diht.solvers.pursuit import pursuit
from diht.solvers.sizes import Bound
from diht.solvers.solution import Solution
from diht.status import Status
from diht.sums.plain import PAYLOADS, plain_adder
from diht.vectors import Array, SparseVector
from diht_actors import Message, PeerError
from diht_actors.actor import context_of
from diht_actors.member.adder import Share
from diht_actors.member.consensus import Consensus
from diht_actors.member.ending import Scope
from diht_actors.member.links import Mode
from diht_actors.member.rounds import Stepper
from diht_actors.member.waves import Checkpoint, Membership
from diht_transport.counters import Counters

FAILURE_LINGER = 1.0  # seconds


class Agent(Peer):
    messages = (
        *Peer.messages,
        *q.QUESTIONS,
        *scaling.QUESTIONS,
        *levelling.QUESTIONS,
        *validation.QUESTIONS,
        *PAYLOADS,
        *t.MESSAGES,
        *(Card, Columns, Recall, Seed),
        *(o.Outcome, o.Progress, o.Inquiry, o.Report),
        Agreement,
    )

    def __init__(
        self,
        config: AgentConfig,
        A: Any,
        b: Array,
        weights: Array | None = None,
        gaps: Gaps | None = None,
        seal: Callable[[bytes], bytes] = bytes,
    ) -> None:
        shard = Shard(A, b, weights, gaps or {})
        self.model = config.model(shard)
        super().__init__(config, fingerprint(shard, config.salt, seal))
        self.message_limit += 64 * self.model.size * config.fits
        self.tree.adder = plain_adder
        self.tree.floods = config.algorithm.solver is pursuit
        self.traffic = Counters()  # the runtime's, for reports
        self.report_estimates = False
        self.pooled: Sequence[int] = ()  # each site's rows, where this agent holds them all
        self.holdups: tuple[o.Absence, ...] = ()  # members that this epoch cannot begin with
        self.last_asked: SparseVector | None = None
        self._untouched = self.model
        self._estimate = Estimate()
        self._working = False  # whether the sum under way is one that the search will keep
        self._averaging = Averaging(config.settings, self.model)
        self._archive = Archive(self.model.columns)
        self._witness = decision.Witness()
        self._searches = Searches(self._archive)
        self._leader: Leader | None = None
        self._all_clocked = False
        self._first_step: int | None = None
        self._outcome: o.Outcome | None = None  # as far as it holds for this agent
        self._tables: Tables | None = None

    def on_start(self) -> None:
        self._take_seat()
        if self._tables:
            self._tables.announce()
        if (timeout := self.config.settings.timeout) is not None:
            cause = f"no result within {timeout:g} s"
            self.after(timeout, lambda: self.fail(Status.TIMEOUT, cause + self.whom_it_waits_for()))
        super().on_start()

    def _take_seat(self) -> None:
        seats = sorted(self.everyone) if self.config.fits > 1 else [self.id]
        self.model.seat, self.model.seats = seats.index(self.id), len(seats)
        self._untouched = copy.copy(self.model)

    # A table of its own, which becomes A as all sites agree.

    def hold_table(self, site: Site) -> None:
        self._tables = Tables(self._table_events(), site)

    def _table_events(self) -> TableEvents:
        return TableEvents(
            *(lambda: self.wiring.position, self.links.send, self.emit),
            *(self._count_table, self._take_rows, self._refuse_table),
        )

    def _count_table(self, want: t.TableCount, then: Callable[[Share | None], object]) -> None:
        self.gather(q.Question(0, 0, None, self.model.zero, want), then)

    def _take_rows(self, config: AgentConfig, shard: Shard) -> None:
        if (config.names, config.n) != (self.config.names, self.config.n):
            self._estimate.forget_x()
        self.latest_x()
        self.config, self.model, self.last_asked = config, config.model(shard), None
        self._averaging = Averaging(config.settings, self.model)
        self._take_seat()

    def _refuse_table(self, cause: str, own: bool) -> None:
        if own and self.config.settings.private:  # the cause may quote a cell
            self.notice(cause)
            cause = f"agent {self.id}'s table does not fit the other sites'. Its log says why."
        self.fail(Status.REFUSED, cause)

    @property
    def _layout(self) -> bytes:
        return self._tables.terms.layout if self._tables else b""

    # The latest x, and what else outlasts an epoch.

    def learn(self, iteration: int, column: int, x: SparseVector) -> None:
        self._estimate.learn(iteration, column, x)
        if self.report_estimates:
            self.emit(o.Estimated(iteration, self.latest_x()))

    def latest_x(self) -> SparseVector:
        return self._estimate.x(self.model)

    def checkpoint(self) -> Checkpoint | None:
        return self._estimate.checkpoint(self.model, self._layout)

    def check_checkpoint(self, checkpoint: Checkpoint) -> None:
        check_checkpoint(checkpoint, self.model)

    def card(self, fresh: bool) -> Message:
        columns = self._archive.everything() if fresh else ()
        news = News(tuple(self.nearby.sightings()), self.nearby.changed, columns)
        table = self._tables.card() if self._tables else None
        return Card(
            self.fingerprint, self.model.rows.count, None if news == News() else news, table
        )

    def check_card(self, card: Message | None) -> None:
        if not isinstance(card, Card) or card.rows < 0:
            raise PeerError("a member without its card")
        for columns in card.news.columns if card.news else ():
            self._archive.check(columns)

    def on_neighbor(self, sender: int, message: Message) -> None:
        if self._tables and isinstance(message, t.TableAsk | t.TableReply):
            return self._tables.receive(sender, message)
        if not isinstance(message, Columns):
            return super().on_neighbor(sender, message)
        self._archive.check(message)
        self._archive.keep(message)

    def wave_changed(self) -> None:
        self.latest_x()
        self.model = copy.copy(self._untouched)
        self.last_asked = self._averaging.start = None
        self._working, self.holdups = False, ()
        if self._tables:
            self._tables.reset()

    def on_settled(self) -> None:
        position = self.wiring.position
        if self._first_step is None:
            self._first_step = self.links.step
        if position.parent is not None or len(position.members) >= self.config.quorum:
            known = {peer: self.nearby.fingerprints[peer] for peer in sorted(position.peers)}
            self._witness.note(self.election.name, {self.id: self.fingerprint} | known)
        if position.parent is not None:
            self._leader = None
            self.notice(f"agent {self.leader} leads epoch {self.epoch}")

    # Answering.

    def accept(self, question: Message) -> Message:
        if type(question) is Recall:
            for earlier in question.earlier if self.parent is not None else ():
                earlier.check(self.model)
                earlier.answer(self.model)
            question = question.question
        if type(question) is not q.Question:
            raise PeerError(f"an unexpected {type(question).__name__}")
        if question.at is None:
            question = dataclasses.replace(question, at=self.last_asked)
        self.check_question(question)
        self.last_asked = question.at
        if isinstance(self.rounds.stepper, Consensus):
            self.rounds.stepper.resting = True
        self._note_progress(question.want)
        return question

    def count_sum(self) -> None:
        self._estimate.sums += 1
        self.nearby.changed = False

    def _note_progress(self, want: Message) -> None:
        """A question shows that the sum before it is finished. Some only prepare an epoch."""
        self.count_sum()
        carrier = type(want) is q.Totals and self.config.algorithm.collective == "consensus"
        lasting = not (carrier or isinstance(want, Seed | t.TableCount))
        if self._working and lasting:
            self.wiring.standing.note_work(self.wiring.position.peers)
        self._working = lasting

    def check_question(self, question: q.Question) -> None:
        question.check(self.model)
        if isinstance(question.want, Seed):
            self._averaging.check(question.want)
        if isinstance(question.want, t.TableCount) and not self._tables:
            raise PeerError("a question about a table, but this agent holds an array")

    def share(self, question: Any) -> Share | None:
        if self._tables and type(question.want) is t.TableCount:
            return self._tables.share(question.want)
        if question.want.ignores_x:
            self.latest_x()  # converted while the old centre still holds
        elif self.parent is not None and question.iteration >= self._estimate.iteration:
            self.learn(question.iteration, question.column, question.at)
        if type(question.want) is Seed:
            self._averaging.seed(question, question.want, self.model)
        if self._leader and self.wiring.position.members:
            return self._leader.search.answer(question)
        share: Share = question.answer(self.model)
        return share

    def make_stepper(self) -> Stepper:
        if self.config.algorithm.collective != "consensus":
            return super().make_stepper()

        def answer(question: Any) -> Array:
            self._note_progress(question.want)
            share = self.share(question)
            assert share is not None
            return share.exact

        def overflow() -> None:
            self.fail(Status.DIVERGED, f"agent {self.id}'s gradient is not finite")

        one_way = self.rounds.clocked and self.links.directed
        position, advance = self.wiring.position, self.rounds.advance
        return self._averaging.make(self.model, position, one_way, advance, answer, overflow)

    # Leading.

    def elected(self, membership: Membership) -> None:
        count, cards = len(membership.cards), cast("dict[int, Card]", membership.cards)
        self.notice(f"elected leader of {count} agent{'s' * (count > 1)} in epoch {self.epoch}")
        self._all_clocked = membership.clocked
        self._leader = leader = Leader(self, self.config, cards, self._leader)
        for card in cards.values():
            for columns in card.news.columns if card.news else ():
                self._archive.keep(columns)
        if count < self.config.quorum:
            leader.wait_for_quorum()
            return
        tables = {id: card.table for id, card in cards.items()}
        begin = functools.partial(self._begin, cards, membership.checkpoint)
        if self._tables:
            self._tables.agree(tables, leader.key, begin)
        elif not needs_tables(self._table_events(), tables):
            begin()

    def _begin(self, cards: dict[int, Card], checkpoint: Checkpoint | None) -> None:
        self._leader = leader = Leader(self, self.config, cards, self._leader)
        checkpoint = checkpoint and self._estimate.adopt(checkpoint, self.model, self._layout)
        search = self._searches.find(self.config, self._untouched, cards, checkpoint)
        self.latest_x()
        self.model = search.model
        leader.begin(search)

    def ask_all(
        self,
        question: q.Question,
        then: Callable[[Share | None], object],
        earlier: Sequence[q.Question],
        bounds: Sequence[Bound],
    ) -> None:
        if question.at is not None and question.at.same(self.last_asked):
            question = dataclasses.replace(question, at=None)
        self.gather(Recall(tuple(earlier), question) if earlier else question, then, bounds)

    def gather(
        self,
        question: Message,
        then: Callable[[Share | None], object],
        bounds: Sequence[Bound] = (),
    ) -> None:
        """Every sum is asked for here. `bounds` on its parts' totals let masks be narrow."""
        self.tree.ask(question, then)

    def consensus(self) -> Consensus:
        consensus = self.rounds.start(self._all_clocked)
        assert isinstance(consensus, Consensus)
        return consensus

    def archive(self, key: bytes, column: int, solution: Solution) -> None:
        columns = self._archive.add(key, column, solution)
        for child in self.children[:KEEPERS]:
            self.links.send(child, columns)

    # Ending.

    def decide(
        self,
        status: str,
        cause: str,
        scope: Scope,
        solutions: tuple[Solution, ...] = (),
        linger: float = math.inf,
    ) -> None:
        position, began = self.wiring.position, self._first_step or 0
        leader = self._leader if position.members else None
        told = solutions and not self.config.settings.private
        rows = [card.rows for card in leader.cards.values()] if leader and told else []
        runs = [(len(list(run)), count) for count, run in itertools.groupby(self.pooled or rows)]
        outcome = o.Outcome(
            *(status, cause, position.leader, position.epoch, leader.missing if leader else ()),
            *(self._estimate.iteration, began, self.rounds.count or None, solutions),
            sums=self._estimate.sums,
            reasons=leader.reasons if leader else (),
            rows=tuple(itertools.chain(*runs)),
            table=self._tables.terms if self._tables and solutions else None,
            life=self.election.life,
        )
        self.ending.decide(self._witness.vouch(outcome, self.id), scope, linger)

    def fail(self, status: str, cause: str) -> None:
        """End the run for everyone, without a result."""
        if self.links.mode is Mode.WAITING:
            self.links.release()
        # Agents that start late should still hear why the others refused to begin.
        linger = self.partition_timeout if status == Status.REFUSED else FAILURE_LINGER
        self.decide(status, cause, Scope.FLOOD, linger=linger)

    def abridge(self, outcome: Any) -> Message:
        return decision.abridge(outcome, self.last_asked)

    def restore(self, outcome: Message, abridged: bool) -> o.Outcome:
        if self._tables and isinstance(outcome, o.Outcome) and outcome.solutions:
            if abridged:
                outcome = dataclasses.replace(outcome, table=self._tables.terms)
            elif self.ending.decided and outcome.table:
                return outcome  # it is only passed on, and may be in other columns
            elif not self._tables.catch_up(outcome.table):
                cause = (
                    f"The others finished without agent {self.id}, whose table does not fit theirs."
                )
                self.notice(cause)
                return dataclasses.replace(
                    outcome, status=Status.REFUSED, cause=cause, solutions=(), rows=()
                )
        outcome = decision.restore(outcome, self.model, self.everyone, abridged, self.last_asked)
        return self._witness.vouch(outcome, self.id)

    def on_decision(self, outcome: Any) -> None:
        self._outcome = outcome = decision.claim(outcome, self.id, self.fingerprint)
        if outcome.solutions:
            *earlier, last = outcome.solutions
            self._estimate.learn(outcome.iterations, len(earlier), last.x, plain=True)
            if self.report_estimates:
                self.emit(o.Estimated(outcome.iterations, last.x))
        for visitor in [peer for peer in context_of(self).connections if peer < 0]:
            self.tell(visitor, self.report(with_x=True))  # it may be gone before they ask again
        if outcome.status == Status.REFUSED and (unseen := sorted(self.election.awaited)):
            self.notice(
                f"staying for up to {self.partition_timeout:g} s, to tell {name_some(unseen)} why"
            )
        own = None
        if self.config.settings.private and outcome.solutions and self.id not in outcome.missing:
            scored = validation.with_own_scores(outcome.solutions, self.model)
            own = o.Own(self.model.rows.count, scored)
        self.emit(o.Decided(outcome, self.links.step, own))

    def report(self, with_x: bool = False) -> o.Report:
        leading = self._leader if self.wiring.position.members else None
        reasons = self.holdups or (leading.reasons if leading else self.nearby.refusals())
        x = self.latest_x() if with_x else None
        progress = self._estimate.iteration, self._estimate.column, x
        return make_report(self.wiring, self.config, self.traffic, progress, reasons, self._outcome)
