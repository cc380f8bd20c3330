"""One run of a simulation under faults, with the user's checks."""

import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from diht_actors.actor import ActorError
from diht_actors.runtime.envelopes import Ask, Reply
from diht_actors.runtime.simulation import Simulation, check_tasks
from diht_actors.testing.faults import Fault, Injector, Repair, name_of, words_for
from diht_transport import Message

Check = Callable[[Any], object]

STRIKE_LAG = 1e-9  # seconds, so that an actor that starts at the same moment has started
AFTERMATH = 1.5  # the most seconds for which an invariant is watched after the last repair


@dataclass(frozen=True)
class Experiment:
    """What `search` and `replay` have in common. See `search` for each."""

    build: Callable[[int], Simulation]
    invariant: Check | None
    eventually: Check | None
    at_end: Callable[[Any, list[Fault]], object] | None
    seconds: float
    patience: float


def body_of(message: Message) -> Message:
    """What the user sent, without the wrapper of an `ask`."""
    return (message.body or message) if isinstance(message, Ask | Reply) else message


def chain(first: Callable[..., object] | None, second: Callable[..., object]) -> Any:
    """A tap that leaves the user's own in place."""
    if first is None:
        return second
    return lambda *arguments: (second(*arguments), first(*arguments))


class Trial:
    def __init__(self, experiment: Experiment, seed: int) -> None:
        self.experiment, self.seed = experiment, seed
        self.network = experiment.build(seed)
        if not isinstance(self.network, Simulation) or self.network.actors:
            raise TypeError("`build(seed)` must return a new Simulation, which has not run yet")
        self.faults: list[Fault] = []  # those that have struck
        self.error: Exception | None = None
        self.on_change: Callable[[Fault, bool], object] | None = None  # and if it is its repair
        self._injector = Injector(self.network)
        self._calm = experiment.seconds  # when the last fault is over
        # The harm of a fault often shows only once those it kept apart have connected again.
        self._aftermath = min(AFTERMATH, experiment.seconds / 2) if experiment.invariant else 0

    def plan(self, fault: Fault) -> None:
        if unknown := [id for id in fault.ids if id not in self.network.graph]:
            raise ValueError(f"{fault} names {unknown[0]}, which is no actor of this simulation")
        if words_for(fault.kind).target == "link":
            self.network.link(*fault.ids)  # which raises if there is none
        self._calm = max(self._calm, fault.at)
        self.network.at(fault.at + STRIKE_LAG, self._strike, fault)

    def run(self) -> "Trial":
        try:
            self._run()
        except Exception as error:
            self.error = error
        return self

    @property
    def signature(self) -> object:
        """Equal for two trials that failed in the same way: the same error, at the same line."""
        error: BaseException | None = self.error
        if isinstance(error, ActorError):
            error = error.__cause__
        if error is None:
            return None
        *_, (frame, line) = traceback.walk_tb(error.__traceback__)
        return type(error), frame.f_code.co_filename, line

    def _run(self) -> None:
        experiment, network = self.experiment, self.network
        watch = self._check_invariant if experiment.invariant else None
        while True:  # a fault that strikes late puts off the calm
            calm = self._calm
            network.run(calm + STRIKE_LAG - network.now, watch)
            if calm == self._calm:
                break
        self._check_invariant()
        check_tasks(network)
        if goal := experiment.eventually:
            network.run(experiment.patience, lambda: self._check_invariant() or goal(network))
            self._check_invariant()
            check_tasks(network)
            if not goal(network):
                raise AssertionError(
                    f"{name_of(goal, '`eventually`')} does not hold within "
                    f"{experiment.patience:g} s of the faults' end"
                )
        if experiment.at_end and _is_false(experiment.at_end(network, self.faults)):
            raise AssertionError(f"{name_of(experiment.at_end, '`at_end`')} does not hold")

    def _check_invariant(self) -> bool:
        invariant, network = self.experiment.invariant, self.network
        if invariant and network.actors and _is_false(invariant(network)):
            raise AssertionError(f"{name_of(invariant, 'the invariant')} does not hold")
        return False

    def _strike(self, fault: Fault) -> None:
        if not self._injector.applies(fault):
            return
        self.faults.append(fault)
        # Only now, or a run would outlast its replay, which has only the faults that struck.
        self._calm = max(self._calm, fault.at + (fault.lasts or 0) + self._aftermath)
        if self.on_change:
            self.on_change(fault, False)
        repair = self._injector.strike(fault)
        if callable(repair) and fault.lasts is not None:
            self.network.at(fault.at + fault.lasts, self._repair, fault, repair)

    def _repair(self, fault: Fault, repair: Repair) -> None:
        if self._injector.is_superseded(fault):
            return
        if self.on_change:
            self.on_change(fault, True)
        repair()


def _is_false(verdict: object) -> bool:
    """A check that only asserts returns None."""
    return verdict is not None and not verdict
