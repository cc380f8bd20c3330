"""An agent among its neighbours: whom it admits, and what it says about those it waits for."""

from diht.agent import outcome as o
from diht.agent.agreement import (
    ANOTHER_RUN,
    Agreement,
    are_compatible,
    describe_difference,
    digest,
    is_another_run,
    run_tag,
)
from diht.agent.config import AgentConfig
from diht.agent.leader import name_some
from diht.agent.neighbors import Neighbors
from diht.status import Status
from diht_actors import Member, Message, PeerError
from diht_actors.actor import context_of, set_handler_limit, set_note, set_objection
from diht_actors.control.controller import CONTROLLER
from diht_actors.member.hooks import Hooks
from diht_actors.member.links import Mode

FIRST_REMINDER, REMINDER = 2.0, 10.0  # seconds until it says whom it waits for, and again


class Peer(Member, Hooks):
    """Its handshake holds the run's tag, a digest of the agreement and its data's `fingerprint`."""

    def __init__(self, config: AgentConfig, fingerprint: bytes) -> None:
        super().__init__(
            config.everyone,
            start_timeout=config.timing.start_timeout,
            partition_timeout=config.timing.partition_timeout,
        )
        wiring = self.wiring
        self.links, self.election, self.tree = wiring.links, wiring.election, wiring.tree
        self.rounds, self.ending, self.soon = wiring.rounds, wiring.ending, wiring.soon
        self.config, self.fingerprint = config, fingerprint
        self.nearby = Neighbors(wiring)
        self._agreement = config.agreement
        tag = run_tag(config.run)
        self._digest = tag + digest(config.agreement)
        set_objection(self, lambda peer, note: ANOTHER_RUN * (peer == CONTROLLER and note != tag))
        set_note(self, self._digest + fingerprint)
        set_handler_limit(self, config.timing.answer_timeout)
        self._strangers: set[int] = set()  # neighbours whose agreement differs
        self._set_aside: set[int] = set()
        self._said: tuple[tuple[int, ...], float] = (), 0.0  # whom it last waited for, and when

    def fail(self, status: str, cause: str) -> None:
        raise NotImplementedError

    def report(self, with_x: bool = False) -> o.Report:
        raise NotImplementedError

    def notice(self, text: str) -> None:
        self.emit(o.Notice(text))

    def on_start(self) -> None:
        timing = self.config.timing
        self.nearby.handshakes = context_of(self).refusals
        self.after(FIRST_REMINDER, self._remind)
        self.wiring.be_wary(min(timing.failure_timeout / 3, timing.partition_timeout / 4))
        super().on_start()

    def _remind(self) -> None:
        if self.ending.decided or not self.election.patient:
            return
        if awaited := sorted(self.election.awaited):
            self.notice(f"waiting for {name_some(awaited)}")
        elif self.links.mode is Mode.WAITING and CONTROLLER not in context_of(self).connections:
            self.notice("waiting for the controller")
        else:
            self.notice("waiting for agents beyond its neighbours")
        self.after(REMINDER, self._remind)

    def on_stall(self, culprits: tuple[int, ...]) -> None:
        said, when = self._said
        if culprits and (culprits != said or self.now >= when + REMINDER):
            self._said = culprits, self.now
            self.notice(f"waiting for an answer from {name_some(culprits)}")

    def whom_it_waits_for(self) -> str:
        culprits = self.wiring.culprits()
        return f", for want of an answer from {name_some(culprits)}" if culprits else ""

    def on_standing(self, peer: int) -> None:
        barred = self.wiring.standing.is_barred(peer)
        if barred and peer not in self._set_aside:
            self.notice(f"not counting on agent {peer}: {self.nearby.reason(peer)[1]}")
        elif not barred and peer in self._set_aside:
            self.notice(f"counting on agent {peer} again")
        (self._set_aside.add if barred else self._set_aside.discard)(peer)

    def on_connect(self, peer: int) -> None:
        if peer > 0:
            note = context_of(self).connections[peer].note
            if not note.startswith(self._digest):
                self._strangers.add(peer)
                self.tell(peer, self._agreement)
                return
        self._admit(peer)

    def _admit(self, peer: int) -> None:
        if peer > 0:
            note = context_of(self).connections[peer].note
            if self.nearby.meet(peer, note[len(self._digest) :]) and not self.ending.decided:
                config = self.config
                holds = config.settings.private and config.quorum == len(self.everyone)
                sequel = "" if holds else ", so the search starts again"
                self.notice(f"agent {peer} is back with other data{sequel}")
        super().on_connect(peer)

    def on_disconnect(self, peer: int) -> None:
        self._strangers.discard(peer)
        if channel := self.links.channels.get(peer):
            self.nearby.faults[peer] = channel.connection.fault
        if peer in self.wiring.culprits():
            self.nearby.stuck.add(peer)
        super().on_disconnect(peer)

    def on_message(self, sender: int, message: Message) -> Message | None:
        if sender > 0 and not self._strangers:  # the usual case, without a call in between
            self.links.receive(sender, message)
        elif sender < 0 and isinstance(message, o.Inquiry):
            return self.report(message.with_x)
        elif sender in self._strangers:
            self._disagree(sender, message)
        else:
            return super().on_message(sender, message)
        return None

    def _disagree(self, sender: int, message: Message) -> None:
        if not isinstance(message, Agreement):
            raise PeerError("it has other settings or columns, and does not say how")
        if are_compatible(self._agreement, message):
            self._strangers.remove(sender)
            self._admit(sender)
            return
        difference = describe_difference((self.id, self._agreement), (sender, message))
        self.ending.informed.add(sender)
        # Neither a newcomer's mistake nor an agent that was left running may end a run.
        if self.election.patient and not is_another_run(self._agreement, message):
            self.fail(Status.REFUSED, difference)
            self.ending.check()
        else:
            self.nearby.turned_away[sender] = difference
            self.notice(f"turned agent {sender} away: {difference}")
