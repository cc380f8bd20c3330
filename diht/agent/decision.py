"""An outcome on its way: shortened for the tree, checked on arrival, and claimed only if true."""

import dataclasses
from collections.abc import Mapping, Set

import numpy as np

from diht.agent.outcome import Outcome, Source
from diht.model.model import Model
from diht.solvers.solution import Solution
from diht.status import WITH_RESULT, WITHOUT_RESULT, Status
from diht.vectors import SparseVector
from diht_actors import Message, PeerError

REMEMBERED = 64  # epochs; a decision is never far behind the elections


def abridge(outcome: Outcome, last_asked: SparseVector | None) -> Outcome:
    """Without what every member of the epoch knows."""
    *earlier, last = outcome.solutions
    if last.x is not None and last.x.same(last_asked):
        last = dataclasses.replace(last, x=None)
    return dataclasses.replace(outcome, solutions=(*earlier, last), sources=(), table=None)


def restore(
    outcome: Message, model: Model, everyone: Set[int], abridged: bool, last: SparseVector | None
) -> Outcome:
    """Raise PeerError unless `outcome` fits this agent. `last` is the x last asked about."""
    if not isinstance(outcome, Outcome) or not everyone >= set(outcome.missing):
        raise PeerError("a decision that is no outcome")
    solved = outcome.status in WITH_RESULT
    known = solved or (outcome.status in (*WITHOUT_RESULT, Status.REFUSED) and not abridged)
    counts, contributors = outcome.rows[::2], len(everyone - set(outcome.missing))
    listed = not outcome.rows or (min(counts) > 0 and sum(counts) == contributors)
    if not known or len(outcome.solutions) != model.columns * solved:
        raise PeerError("an outcome that does not fit this agent's data")
    if not listed or len(outcome.rows) % 2:
        raise PeerError("an outcome that does not fit this network")
    if abridged and outcome.solutions[-1].x is None:
        filled = dataclasses.replace(outcome.solutions[-1], x=last)
        outcome = dataclasses.replace(outcome, solutions=(*outcome.solutions[:-1], filled))
    for solution in outcome.solutions:
        check_solution(solution, model)
    return outcome


def check_solution(solution: Solution, model: Model) -> None:
    if solution.x is None or solution.status not in WITH_RESULT:
        raise PeerError("an outcome without its x")
    solution.x.check(model.size, model.dtype)
    if solution.scores is not None:
        solution.scores.check(model.seats)
    if (places := solution.places) is not None:
        count = np.count_nonzero(solution.x.indices < model.n)
        fits = places.dtype.kind == "u" and places.shape == (count,)
        if not fits or places.max(initial=0) >= model.n:
            raise PeerError("places that do not fit their x")


class Witness:
    """Whose data took part in the epochs that this agent saw, as far as it knows.

    To name all contributors' data would double the traffic of a small run. So each agent that
    passes a decision on names its own and its neighbours', which is all that they need.
    """

    def __init__(self) -> None:
        self._epochs: dict[tuple[int, int, int], tuple[Source, ...]] = {}

    def note(self, name: tuple[int, int, int], fingerprints: Mapping[int, bytes]) -> None:
        self._epochs[name] = tuple(Source(*one) for one in fingerprints.items())
        if len(self._epochs) > REMEMBERED:
            del self._epochs[next(iter(self._epochs))]

    def vouch(self, outcome: Outcome, id: int) -> Outcome:
        """With the sources that this agent knows of, unless the outcome contradicts them."""
        known = self._epochs.get((outcome.epoch, outcome.leader, outcome.life))
        denied = any(one.id == id and one not in (known or ()) for one in outcome.sources)
        if known is None or denied or not outcome.solutions:
            return outcome
        return dataclasses.replace(outcome, sources=known)


def claim(outcome: Outcome, id: int, fingerprint: bytes) -> Outcome:
    """What this agent may report: no result that counts it in, but rests on other data."""
    named = [one.fingerprint for one in outcome.sources if one.id == id]
    if not outcome.solutions or id in outcome.missing or named == [fingerprint]:
        return outcome
    if named:
        status, why = Status.REFUSED, "The result rests on other data than it holds now"
    else:
        status, why = Status.NO_QUORUM, "Nobody could confirm that the result rests on its data"
    cause = f"The others finished before agent {id} came back. {why}. Start all agents again."
    return dataclasses.replace(outcome, status=status, cause=cause, solutions=(), rows=())
