"""One line of `diht check`."""

import enum
from dataclasses import dataclass


class Verdict(enum.StrEnum):
    OK = "ok"
    NOTE = "note"  # no mistake, or none that can be known yet
    PROBLEM = "problem"


@dataclass(frozen=True)
class Finding:
    verdict: Verdict
    subject: str
    text: str
