"""From a failure to the fewest faults that cause it.

Taking a fault away shifts all that follows it, so the others may miss their moments although it
played no part. Three steps deal with that: drop strikes, which find their cues again; drop
faults at fixed times; and look afresh among smaller sets of the same kinds.
"""

import random
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from diht_actors.testing.faults import Fault
from diht_actors.testing.strikes import Strike, Striker, draw_strikes
from diht_actors.testing.trial import Experiment, Trial

T = TypeVar("T")

FRESH_TRIALS = 300  # in vain, before it settles for what it has


def run_strikes(experiment: Experiment, seed: int, strikes: Sequence[Strike]) -> Trial:
    trial = Trial(experiment, seed)
    Striker(trial, strikes)
    return trial.run()


def prepare(experiment: Experiment, seed: int, faults: Sequence[Fault]) -> Trial:
    trial = Trial(experiment, seed)
    for fault in faults:
        trial.plan(fault)
    return trial


def _smaller(items: list[T]) -> Iterator[list[T]]:
    """Without all of them, then without each half, each quarter, and at last each one."""
    size = len(items)
    while size:
        for start in range(0, len(items), size):
            yield items[:start] + items[start + size :]
        size //= 2


class Shrinker:
    def __init__(self, failed: Trial, in_time: Callable[[], bool]) -> None:
        self.best = failed
        self._experiment, self._seed = failed.experiment, failed.seed
        self._signature = failed.signature
        self._in_time = in_time

    def shrink(self, strikes: list[Strike]) -> Trial:
        self._drop_all(strikes)
        rng, tries = random.Random(f"shrink {self._seed}"), 0
        while len(self.best.faults) > 1 and tries < FRESH_TRIALS and self._in_time():
            tries += 1
            kept = rng.sample(self.best.faults, len(self.best.faults) - 1)
            strikes = draw_strikes(rng, [(one.kind, one.lasts is None) for one in kept])
            if self._fails(self._with_strikes(strikes)):
                self._drop_all(strikes)
                tries = 0
        return self.best

    def _drop_all(self, strikes: list[Strike]) -> None:
        self._drop(strikes, self._with_strikes)
        self._drop(self.best.faults, self._with_faults)

    def _drop(self, items: list[T], run: Callable[[list[T]], Trial]) -> None:
        for fewer in _smaller(items):
            if self._in_time() and self._fails(run(fewer)):
                self._drop(fewer, run)
                return

    def _with_strikes(self, strikes: list[Strike]) -> Trial:
        return run_strikes(self._experiment, self._seed, strikes)

    def _with_faults(self, faults: list[Fault]) -> Trial:
        return prepare(self._experiment, self._seed, faults).run()

    def _fails(self, trial: Trial) -> bool:
        same = trial.signature == self._signature
        if same and len(trial.faults) <= len(self.best.faults):
            self.best = trial
        return same
