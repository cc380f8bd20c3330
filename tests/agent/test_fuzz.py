"""`make soak` sends 100,000."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from diht.vectors import SparseVector
from diht_actors import ActorError
from support.fuzz import Victims


def test_malformed_messages_cause_no_crash_no_hang_and_no_growth():
    # In a process of its own, so that the peak memory is its own.
    done = subprocess.run(
        [sys.executable, "-m", "support.fuzz", "3000"],
        env=os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_fuzzing_catches_a_dropped_check(monkeypatch):
    monkeypatch.setattr(SparseVector, "check", lambda *_: None)
    with pytest.raises(ActorError):
        for place in range(256):
            Victims("diht", {}, None, [(3, (2, place, 4 * place % 256))] * 20).run()
