"""Finished runs, one small file each, so that an interrupted evaluation goes on where it was."""

import hashlib
import json
import re
from pathlib import Path

from diht.files import write_atomically
from diht.plugins import load_object
from diht.reproduce.grid import ALGORITHMS, Run
from diht.reproduce.outcome import Cost, Outcome

_FORMAT = 1


class Cache:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._digests = dict.fromkeys(ALGORITHMS, "")

    def load(self, run: Run, cap: int = 0) -> Outcome | None:
        """The run's outcome, unless it is missing, unreadable, stale, or stopped below `cap`."""
        try:
            saved = json.loads(self._path(run).read_bytes())
            if saved["key"] != self._key(run) or (saved["status"] == "cap" and saved["cap"] < cap):
                return None
            return Outcome(
                saved["status"],
                {accuracy: Cost(*cost) for accuracy, cost in saved["reached"]},
                [(Cost(*cost), error) for cost, error in saved["curve"]],
                Cost(*saved["spent"]),
                saved["error"],
            )
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def save(self, run: Run, cap: int, outcome: Outcome) -> None:
        saved = vars(outcome) | {
            "key": self._key(run),
            "cap": cap,
            "reached": [*outcome.reached.items()],
        }
        write_atomically(self._path(run), json.dumps(saved).encode())

    def _path(self, run: Run) -> Path:
        return self._folder / (re.sub(r"[^\w.-]+", "_", str(run)) + ".json")

    def _key(self, run: Run) -> str:
        """A user's algorithm changes, and its old figures must not stand for the new."""
        name = run.method.algorithm
        if name not in self._digests:
            file = load_object(name.partition(":")[0] + ":__file__", "algorithm")
            self._digests[name] = " " + hashlib.sha256(Path(file).read_bytes()).hexdigest()
        return f"{_FORMAT} {run}{self._digests[name]}"
