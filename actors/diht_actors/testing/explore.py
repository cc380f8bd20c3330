"""`search` and `replay`."""

import dataclasses
import math
import random
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from diht_actors.checks import check_plain
from diht_actors.runtime.simulation import Simulation
from diht_actors.testing.faults import FAULTS, Fault, Kind, words_for
from diht_actors.testing.report import Counterexample, Recording, make_counterexample
from diht_actors.testing.shrink import Shrinker, prepare, run_strikes
from diht_actors.testing.strikes import draw_run
from diht_actors.testing.trial import Check, Experiment, Trial

SECONDS = 5.0
PATIENCE = 60.0
SHORT = 5  # times fewer seconds in a seed's second run, whose faults come that much closer
UNREPEATABLE = (
    "It did not fail in the same way when it was run again. Something in `build` or in the actors "
    "does not follow the seed: the `random` module, the real clock, the order of a set of "
    "strings, `asyncio.as_completed` on coroutines in place of tasks, or state that one run leaves "
    "for the next."
)


def search(
    build: Callable[[int], Simulation],
    invariant: Check | None = None,
    *,
    eventually: Check | None = None,
    at_end: Callable[[Any, list[Fault]], object] | None = None,
    seeds: int | Iterable[int] = 100,
    faults: Sequence[Kind] = FAULTS,
    max_faults: int = 8,
    permanent: float = 0.0,
    seconds: float = SECONDS,
    patience: float = PATIENCE,
    shrink_time: float = 20.0,
) -> None:
    """Run a simulation under random faults, seed after seed, until a check fails.

    A check fails by raising, or by returning something false other than None. A handler that
    raises is a failure too, and so is a task that raises and is never awaited. With an
    invariant, each seed gets a second, shorter run with denser faults, which checks only that.

    Args:
        build: Makes a new Simulation from a seed.
        invariant: Gets the simulation after every event, and must always hold.
        eventually: Gets the simulation, and must return something true within `patience`.
        at_end: Gets the simulation and the faults that struck, when the run is over.
        seeds: How many to try, counting from 0, or the seeds themselves.
        faults: The kinds to draw from: "crash", "wipe", "pause", "hang", "cut", "one-way",
            "partition", "reset", "loss", "duplication", "reordering", "slow", or a function of
            (network, id) that may return its repair. A kind that is listed twice is drawn twice
            as often.
        max_faults: The most faults in one run.
        permanent: The chance that a fault is never repaired.
        seconds: The virtual time in which faults strike. Each lasts up to half as long.
        patience: The virtual seconds that `eventually` has, after that and the last repair.
        shrink_time: The most real seconds to spend on finding fewer faults.

    Raises:
        Counterexample: With the fewest faults that were found to cause the same failure, a
            timeline, and the code that replays it.
    """
    __tracebackhide__ = True  # pytest then shows the user's line, and the report
    experiment = _experiment(build, invariant, eventually, at_end, seconds, patience)
    kinds: list[Kind] = [faults] if isinstance(faults, str) else list(faults)
    for kind in kinds:
        words_for(kind)
    if not (max_faults >= 0 and 0 <= permanent <= 1):
        raise ValueError("max_faults is a count, and permanent a chance from 0 to 1")
    runs = {"search": experiment}
    if invariant:
        brief = seconds / SHORT
        runs["short"] = dataclasses.replace(experiment, eventually=None, at_end=None, seconds=brief)
    tried = False
    for seed in range(seeds) if isinstance(seeds, int) else seeds:
        tried = True
        for name, run in runs.items():
            strikes = draw_run(random.Random(f"{name} {seed}"), kinds, max_faults, permanent)
            if (trial := run_strikes(run, seed, strikes)).error:
                raise _explain(Shrinker(trial, _stopwatch(shrink_time)).shrink(strikes))
    if not tried:
        raise ValueError("there are no seeds to try, so nothing was checked")


def replay(
    build: Callable[[int], Simulation],
    invariant: Check | None = None,
    *,
    eventually: Check | None = None,
    at_end: Callable[[Any, list[Fault]], object] | None = None,
    seed: int = 0,
    faults: Sequence[Fault] = (),
    seconds: float = SECONDS,
    patience: float = PATIENCE,
) -> Simulation:
    """Run one seed with exactly these faults. The other arguments are as for `search`.

    Returns:
        The simulation as it ended, if every check held.

    Raises:
        Counterexample: If one did not.
    """
    __tracebackhide__ = True
    experiment = _experiment(build, invariant, eventually, at_end, seconds, patience)
    trial, timeline = _record(experiment, seed, faults)
    if trial.error:
        raise make_counterexample(trial, timeline)
    return trial.network


def _experiment(*arguments: Any) -> Experiment:
    experiment = Experiment(*arguments)
    if not (0 < experiment.seconds < math.inf and 0 <= experiment.patience < math.inf):
        raise ValueError("seconds and patience must be finite numbers above 0")
    for check in (experiment.invariant, experiment.eventually, experiment.at_end):
        check_plain("a check", check)  # it would never run, and so never fail
    return experiment


def _stopwatch(seconds: float) -> Callable[[], bool]:
    deadline = time.monotonic() + seconds
    return lambda: time.monotonic() < deadline


def _record(experiment: Experiment, seed: int, faults: Sequence[Fault]) -> tuple[Trial, str]:
    trial = prepare(experiment, seed, faults)
    recording = Recording(trial)
    return trial.run(), recording.timeline()


def _explain(failed: Trial) -> Counterexample:
    again, timeline = _record(failed.experiment, failed.seed, failed.faults)
    if again.signature != failed.signature:
        return make_counterexample(failed, "", UNREPEATABLE)
    return make_counterexample(again, timeline)
