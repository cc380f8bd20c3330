"""What a failure looks like: its timeline, and the code that replays it."""

import collections
import sys
from collections.abc import Sequence
from pathlib import Path

from diht_actors.testing.faults import Fault, name_of
from diht_actors.testing.trial import Experiment, Trial, body_of, chain
from diht_transport import Message

LAST_EVENTS = 30  # of the actors' own, in a timeline
LAST_MESSAGES = 20
WIDTH = 110  # characters of one line

Entry = tuple[int, float, str]  # of a timeline: its place, its time and its text


class Counterexample(AssertionError):
    """A run in which a check failed, or an actor raised. That error is the `__cause__`.

    Attributes:
        seed: What `build` was given.
        faults: The faults that struck, in order.
        timeline: Those faults, the last events that actors emitted, and the last messages.
        code: Python that runs it again.
    """

    seed: int
    faults: list[Fault]
    timeline: str
    code: str


class Recording:
    """Taps a trial that has yet to run."""

    def __init__(self, trial: Trial) -> None:
        self._trial, network = trial, trial.network
        self._count = 0
        self._faults: list[Entry] = []
        self._events: list[Entry] = []
        self._messages: list[Entry] = []
        trial.on_change = self._changed
        network.subscribe(self._emitted)
        network.on_deliver = chain(network.on_deliver, self._delivered)

    def _entry(self, text: str) -> Entry:
        self._count += 1
        text = " ".join(text.split())
        return self._count, self._trial.network.now, text[:WIDTH] + "…" * (len(text) > WIDTH)

    def _changed(self, fault: Fault, repair: bool) -> None:
        self._faults.append(
            self._entry(f"{'repair' if repair else 'FAULT'}: {fault.describe(repair)}")
        )

    def _emitted(self, id: int, event: object) -> None:
        self._events.append(self._entry(f"{id} emits {event!r}"))

    def _delivered(self, sender: int, receiver: int, message: Message, _: int) -> None:
        if {sender, receiver} <= self._trial.network.graph.keys():  # not the controller's
            text = f"{receiver} gets from {sender}: {body_of(message)!r}"
            self._messages.append(self._entry(text))

    def timeline(self) -> str:
        events = _last(self._events, LAST_EVENTS, "events")
        entries = sorted(
            [*self._faults, *events, *_last(self._messages, LAST_MESSAGES, "messages")]
        )
        entries.append(self._entry(f"FAILURE: {_describe(self._trial.error)}"))
        return "\n".join(f"{time:12.6f} s  {text}" for _, time, text in entries)


def _last(entries: list[Entry], most: int, name: str) -> list[Entry]:
    if len(entries) <= most + 1:
        return entries
    place, time, _ = entries[-most - 1]
    return [
        (place, time, f"({len(entries) - most:,} {name} until here are left out)"),
        *entries[-most:],
    ]


def _describe(error: Exception | None) -> str:
    plain = type(error) is AssertionError and str(error)
    return plain or f"{type(error).__name__}: {error}".removesuffix(": ")


def _origin(function: object) -> str | None:
    """The module from which a new program could import it, if there is one."""
    name, module = name_of(function, ""), sys.modules.get(getattr(function, "__module__", ""))
    file = getattr(module, "__file__", None)
    if module is None or not file or getattr(module, name, None) is not function:
        return None
    for folder in sys.path:  # a script is called __main__, and pytest renames a test's module
        if Path(file).resolve().parent == Path(folder).resolve() and Path(file).stem.isidentifier():
            return Path(file).stem
    return module.__name__ if "." in module.__name__ else None


def replay_code(experiment: Experiment, seed: int, faults: Sequence[Fault]) -> str:
    roles = {
        role: vars(experiment)[role] for role in ("build", "invariant", "eventually", "at_end")
    }
    roles = {role: function for role, function in roles.items() if function}
    names = {role: name_of(function, role) for role, function in roles.items()}
    needed = {names[role]: function for role, function in roles.items()}
    needed |= {name_of(one.kind, "fault"): one.kind for one in faults if callable(one.kind)}
    origins = collections.defaultdict(list)
    for name, function in sorted(needed.items()):
        origins[_origin(function)].append(name)
    lines = ["from diht_actors.testing import Fault, replay"]
    lines += [f"from {one} import {', '.join(origins[one])}" for one in origins if one]
    if None in origins:
        lines.append(f"# With these as you gave them to `search`: {', '.join(origins[None])}")
    arguments = [name if role == "build" else f"{role}={name}" for role, name in names.items()]
    arguments += [f"seed={seed}", f"seconds={experiment.seconds!r}"]
    arguments += [f"patience={experiment.patience!r}"] * ("eventually" in roles)
    lines += ["", "faults = [", *(f"    {fault!r}," for fault in faults), "]"]
    return "\n".join([*lines, f"replay({', '.join(arguments)}, faults=faults)"])


def make_counterexample(trial: Trial, timeline: str, remark: str = "") -> Counterexample:
    code, count = replay_code(trial.experiment, trial.seed, trial.faults), len(trial.faults)
    cause = "without any fault" if not count else f"after {count} fault{'s' * (count > 1)}"
    parts = [f"Seed {trial.seed} fails {cause}: {_describe(trial.error)}", remark, timeline]
    found = Counterexample("\n\n".join(filter(None, [*parts, "To run it again:", code])))
    found.seed, found.faults, found.timeline, found.code = trial.seed, trial.faults, timeline, code
    found.__cause__ = trial.error
    return found
