"""The agent as an actor: it answers questions from its own rows, and leads if elected.

It checks everything that comes from the wire against its own data before using it.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from diht.agent import outcome as o
from diht.agent.agreement import Agreement, describe_difference, digest
from diht.agent.config import AgentConfig
from diht.agent.leader import Leader, name_some
from diht.model import questions as q
from diht.model import scaling
from diht.model.shard import Gaps, Shard
from diht.solvers.solution import Solution
from diht.status import WITH_RESULT, WITHOUT_RESULT, Status
from diht.sums.plain import PAYLOADS, plain_adder
from diht.vectors import Array, SparseVector
from diht_actors import Member, Message, PeerError
from diht_actors.actor import context_of, set_note
from diht_actors.member.adder import Share
from diht_actors.member.consensus import Consensus
from diht_actors.member.election import Checkpoint, Membership
from diht_actors.member.ending import Scope
from diht_actors.member.hooks import Hooks
from diht_actors.member.links import Mode
from diht_actors.member.rounds import Stepper
from diht_transport.counters import Counters

FIRST_REMINDER, REMINDER = 2.0, 10.0  # seconds until it says whom it waits for, and again
FAILURE_LINGER = 1.0
MOST_NAMES = 1000  # in a report


class Agent(Member, Hooks):
    messages = (
        *Member.messages,
        *q.QUESTIONS,
        *scaling.QUESTIONS,
        *PAYLOADS,
        o.Outcome,
        o.Progress,
        o.Inquiry,
        o.Report,
        Agreement,
    )

    def __init__(
        self,
        config: AgentConfig,
        A: Any,
        b: Array,
        weights: Array | None = None,
        gaps: Gaps | None = None,
    ) -> None:
        super().__init__(
            config.everyone,
            start_timeout=config.timing.start_timeout,
            partition_timeout=config.timing.partition_timeout,
        )
        wiring = self.wiring
        self.links, self.election, self.tree = wiring.links, wiring.election, wiring.tree
        self.rounds, self.ending, self.soon = wiring.rounds, wiring.ending, wiring.soon
        self.tree.adder = plain_adder
        self.config = config
        self.model = config.model(Shard(A, b, weights, gaps or {}))
        self.message_limit += 64 * self.model.size
        self.traffic = Counters()  # the runtime's, for reports
        self.report_estimates = False
        self.last_asked: SparseVector | None = None
        self._digest = digest(config.agreement)
        set_note(self, self._digest)
        self._iteration = self._column = 0
        self._x: SparseVector | None = None
        self._plain = True  # whether _x is in plain coordinates yet
        self._leader: Leader | None = None
        self._first_step: int | None = None
        self._strangers: set[int] = set()  # neighbours whose agreement differs

    # The latest x.

    def learn(self, iteration: int, column: int, x: SparseVector) -> None:
        self._iteration, self._column, self._x, self._plain = iteration, column, x, False
        if self.report_estimates:
            self.emit(o.Estimated(iteration, self.latest_x()))

    def latest_x(self) -> SparseVector:
        if self._x is not None and not self._plain:
            with np.errstate(all="ignore"):
                x, self._plain = self.model.to_plain(self._x, self._column), True
            self._x = x if np.isfinite(x.values).all() else None
        return self._x or self.model.zero

    def checkpoint(self) -> Checkpoint | None:
        if not self._iteration:
            return None
        return Checkpoint(self._iteration, o.Progress(self._column, self.latest_x()))

    def check_checkpoint(self, checkpoint: Checkpoint) -> None:
        if not isinstance(checkpoint.state, o.Progress) or checkpoint.rank < 0:
            raise PeerError("a checkpoint that holds no x")
        checkpoint.state.x.check(self.model.size, self.model.dtype)

    # Answering.

    def accept(self, question: Message) -> q.Question:
        if type(question) is not q.Question:
            raise PeerError(f"an unexpected {type(question).__name__}")
        if question.at is None:
            question = dataclasses.replace(question, at=self.last_asked)
        self.check_question(question)
        self.last_asked = question.at
        if isinstance(self.rounds.stepper, Consensus):
            self.rounds.stepper.resting = True
        return question

    def check_question(self, question: q.Question) -> None:
        question.check(self.model)

    def share(self, question: Any) -> Share | None:
        if getattr(question.want, "ignores_x", False):
            self.latest_x()  # converted while the old centre still holds
        elif self.parent is not None and question.iteration >= self._iteration:
            self.learn(question.iteration, question.column, question.at)
        share: Share = question.answer(self.model)
        return share

    def make_stepper(self) -> Stepper:
        if self.config.algorithm.collective != "consensus":
            return super().make_stepper()
        settings, model = self.config.settings, self.model
        want, extra = (q.Slope, q.TOTALS) if settings.lipschitz == "auto" else (q.Gradient, 0)

        def vet(question: Message) -> None:
            if type(question) is not q.Question or type(question.want) is not want:
                raise PeerError("a question that consensus does not answer")
            question.check(model)

        def answer(question: Message) -> Array:
            share = self.share(question)
            assert share is not None
            return share.exact

        return Consensus(
            self.wiring.position,
            one_way=self.rounds.clocked and self.links.directed,
            advance=self.rounds.advance,
            vet=vet,
            answer=answer,
            overflow=lambda: self.fail(
                Status.DIVERGED, f"agent {self.id}'s gradient is not finite"
            ),
            like=np.empty(model.size + extra, model.dtype),
            warm=settings.consensus_steps == "auto",
            peak=model.lipschitz() if settings.lipschitz == "safe" else 0.0,
        )

    # Leading.

    def wave_changed(self) -> None:
        self.last_asked = None

    def on_settled(self) -> None:
        if self._first_step is None:
            self._first_step = self.links.step
        if self.parent is not None:
            self._leader = None
            self.notice(f"agent {self.leader} leads epoch {self.epoch}")

    def elected(self, membership: Membership) -> None:
        count = len(membership.members)
        self.notice(f"elected leader of {count} agent{'s' * (count > 1)} in epoch {self.epoch}")
        self._leader = Leader(self, self.config, self.model, membership, self._leader)
        self._leader.begin()

    def ask_all(self, question: q.Question, then: Callable[[Share | None], object]) -> None:
        if question.at is not None and question.at.same(self.last_asked):
            question = dataclasses.replace(question, at=None)
        self.tree.ask(question, then)

    def consensus(self, clocked: bool) -> Consensus:
        consensus = self.rounds.start(clocked)
        assert isinstance(consensus, Consensus)
        return consensus

    # Ending.

    def decide(
        self,
        status: str,
        cause: str,
        scope: Scope,
        solutions: tuple[Solution, ...] = (),
        linger: float = math.inf,
    ) -> None:
        position = self.wiring.position
        missing = self._leader.missing if self._leader and position.members else ()
        progress = self._iteration, self._first_step or 0, self.rounds.count or None
        outcome = o.Outcome(
            status, cause, position.leader, self.epoch, missing, *progress, solutions
        )
        self.ending.decide(outcome, scope, linger)

    def fail(self, status: str, cause: str) -> None:
        """End the run for everyone, without a result."""
        if self.links.mode is Mode.WAITING:
            self.links.release()
        # Agents that start late should still hear why the others refused to begin.
        linger = self.partition_timeout if status == Status.REFUSED else FAILURE_LINGER
        self.decide(status, cause, Scope.FLOOD, linger=linger)

    def abridge(self, outcome: Message) -> Message:
        assert isinstance(outcome, o.Outcome)
        *earlier, last = outcome.solutions
        if last.x is None or not last.x.same(self.last_asked):
            return outcome
        return dataclasses.replace(outcome, solutions=(*earlier, dataclasses.replace(last, x=None)))

    def restore(self, outcome: Message, abridged: bool) -> o.Outcome:
        model = self.model
        if not isinstance(outcome, o.Outcome) or not self.everyone >= set(outcome.missing):
            raise PeerError("a decision that is no outcome")
        solved = outcome.status in WITH_RESULT
        known = solved or (outcome.status in (*WITHOUT_RESULT, Status.REFUSED) and not abridged)
        if not known or len(outcome.solutions) != model.columns * solved:
            raise PeerError("an outcome that does not fit this agent's data")
        if abridged and outcome.solutions[-1].x is None:
            last = dataclasses.replace(outcome.solutions[-1], x=self.last_asked)
            outcome = dataclasses.replace(outcome, solutions=(*outcome.solutions[:-1], last))
        for solution in outcome.solutions:
            if solution.x is None or solution.status not in WITH_RESULT:
                raise PeerError("an outcome without its x")
            solution.x.check(model.size, model.dtype)
            if (places := solution.places) is not None:
                count = np.count_nonzero(solution.x.indices < model.n)
                fits = places.dtype.kind == "u" and places.shape == (count,)
                if not fits or places.max(initial=0) >= model.n:
                    raise PeerError("places that do not fit their x")
        return outcome

    def on_decision(self, outcome: Any) -> None:
        if outcome.solutions:
            self._iteration, self._column = outcome.iterations, len(outcome.solutions) - 1
            self._x, self._plain = outcome.solutions[-1].x, True
            if self.report_estimates:
                self.emit(o.Estimated(self._iteration, self.latest_x()))
        for visitor in [peer for peer in context_of(self).connections if peer < 0]:
            self.tell(visitor, self.report(with_x=True))  # it may be gone before they ask again
        self.emit(o.Decided(outcome, self.links.step))

    # Starting, and meeting others.

    def notice(self, text: str) -> None:
        self.emit(o.Notice(text))

    def on_start(self) -> None:
        if (timeout := self.config.settings.timeout) is not None:
            self.after(
                timeout, lambda: self.fail(Status.TIMEOUT, f"no result within {timeout:g} s")
            )
        self.after(FIRST_REMINDER, self._remind)
        super().on_start()

    def _remind(self) -> None:
        if self.ending.decided or not self.election.patient:
            return
        if awaited := sorted(self.election.awaited):
            self.notice(f"waiting for {name_some(awaited)}")
        elif self.links.mode is Mode.WAITING and 0 not in context_of(self).connections:
            self.notice("waiting for the controller")
        else:
            self.notice("waiting for agents beyond its neighbours")
        self.after(REMINDER, self._remind)

    def on_connect(self, peer: int) -> None:
        if peer > 0 and context_of(self).connections[peer].note != self._digest:
            self._strangers.add(peer)
            self.tell(peer, self.config.agreement)
        else:
            super().on_connect(peer)

    def on_disconnect(self, peer: int) -> None:
        self._strangers.discard(peer)
        super().on_disconnect(peer)

    def on_message(self, sender: int, message: Message) -> Message | None:
        if sender > 0 and not self._strangers:  # the usual case, without a call in between
            self.links.receive(sender, message)
            return None
        if sender < 0 and isinstance(message, o.Inquiry):
            return self.report(message.with_x)
        if sender not in self._strangers:
            return super().on_message(sender, message)
        if not isinstance(message, Agreement):
            raise PeerError("it has other settings or columns, and does not say how")
        difference = describe_difference((self.id, self.config.agreement), (sender, message))
        self.ending.informed.add(sender)
        if self.election.patient:
            self.fail(Status.REFUSED, difference)
            self.ending.check()
        else:  # a run that is under way is not ended by a newcomer's mistake
            self.notice(f"turned agent {sender} away: {difference}")
        return None

    def report(self, with_x: bool = False) -> o.Report:
        election, links, traffic = self.election, self.links, self.traffic
        state = "working" if election.settled else "waiting" if election.awaited else "electing"
        if isinstance(self.ending.outcome, o.Outcome):
            state = self.ending.outcome.status
        outs = links.current.outs if links.current else ()
        up = [peer for peer, channel in links.channels.items() if channel.free or peer in outs]
        x, order = self.latest_x() if with_x else None, self.config.order
        names: tuple[str, ...] = ()
        if x is not None and self.config.names and x.indices.size <= MOST_NAMES:
            held = x.support[x.indices < self.config.n]
            held = held if order is None else held[np.argsort(order[held])]
            names = tuple(str(self.config.names[index]) for index in held)
        if x is not None and order is not None:
            x = SparseVector.of(np.append(order, order.size)[x.indices], x.values)
        return o.Report(
            id=self.id,
            state=state,
            leader=self.leader,
            epoch=self.epoch,
            parent=self.parent,
            connected=tuple(sorted(links.channels)),
            up=tuple(sorted(up)),
            awaited=tuple(sorted(election.awaited)),
            step=links.step,
            iteration=self._iteration,
            column=self._column,
            values=traffic.values,
            bytes=traffic.bytes,
            messages=traffic.messages,
            x=x,
            n=self.config.n,
            names=names,
        )
