"""What an agent knows of its neighbours: whose data they hold, and why one is out of reach."""

from collections.abc import Iterator, Mapping

from diht.agent.cards import LINK, LOST, SET_ASIDE, STUCK, TURNED_AWAY, UNHEARD, Sighting
from diht.agent.outcome import Absence
from diht_actors.member.wiring import Wiring


class Neighbors:
    def __init__(self, wiring: Wiring) -> None:
        self.fingerprints: dict[int, bytes] = {}  # as of each one's latest connection
        self.changed = False  # one has come back with other data, and the search does not know
        self.turned_away: dict[int, str] = {}  # with the reason
        self.stuck: set[int] = set()  # everyone was waiting for these when they went
        self.handshakes: Mapping[int, str] = {}  # why the last one failed
        self.faults: dict[int, str] = {}  # why this agent ended the last connection, if it did
        self._wiring = wiring

    def meet(self, peer: int, fingerprint: bytes) -> bool:
        """Whether `peer` has other data than when it was last here."""
        changed = self.fingerprints.get(peer, fingerprint) != fingerprint
        self.fingerprints[peer] = fingerprint
        self.changed |= changed
        self.turned_away.pop(peer, None)
        self.stuck.discard(peer)
        return changed

    def sightings(self) -> Iterator[Sighting]:
        for peer in self._wiring.peers:
            if peer not in self._wiring.usable:
                yield Sighting(peer, *self.reason(peer))

    def refusals(self) -> tuple[Absence, ...]:
        """The neighbours that are kept out. Others may only have lost their link to this one."""
        found = [one for one in self.sightings() if one.telling >= SET_ASIDE]
        return tuple(Absence(one.id, one.reason) for one in found)

    def reason(self, peer: int) -> tuple[int, str]:
        wiring = self._wiring
        own = f"agent {wiring.position.id}"
        if peer in self.turned_away:
            return TURNED_AWAY, f"it was turned away: {self.turned_away[peer]}"
        if refusal := self.handshakes.get(peer):
            return TURNED_AWAY, f"its handshake with {own} failed: {refusal}"
        if strikes := wiring.standing.strikes(peer):
            return SET_ASIDE, (
                f"it was set aside: {own} lost it {strikes} times in a row with no work done"
            )
        if wiring.standing.is_barred(peer):
            return SET_ASIDE, f"it has set {own} aside, after losing it again and again"
        if peer in self.stuck:
            return STUCK, "it stopped answering, and then it was gone"
        if peer in wiring.dropped:
            return LINK, f"its link to {own} is switched off"
        if peer in wiring.channels:
            return LINK, f"its link to {own} does not come up"
        if peer in self.fingerprints:
            fault = self.faults.get(peer)
            return LOST, f"its connection to {own} was lost" + (f": {fault}" if fault else "")
        return UNHEARD, f"it has not connected to {own}"
