"""Finds the faults that break a protocol, in the simulator. See docs/testing.md."""

from diht_actors.testing.explore import replay, search
from diht_actors.testing.faults import FAULTS, Fault
from diht_actors.testing.report import Counterexample

__all__ = ["FAULTS", "Counterexample", "Fault", "replay", "search"]
