"""What agents must agree on. A digest goes in the handshake; the details only if it differs."""

import hashlib
import json
from collections.abc import Iterable
from typing import Any

from diht.tables.words import fold
from diht_actors import Message, PeerError

# These concern one agent, or its machine, and may differ.
PRIVATE = {"start", "truth", "timeout", "pace", "seed"}
DIGEST_BYTES = 6
ANOTHER_RUN = (
    "its network file names another run. Stop the one that is left over, or give it this run's file"
)
COLUMN_FACTS = {"n", "names", "spare"}


class Agreement(Message):
    source: str  # the data file's name
    facts: str  # JSON


def make_agreement(source: str, facts: dict[str, Any], ids: Iterable[int]) -> Agreement:
    facts = {**facts, "the list of agents": sorted(ids)}
    return Agreement(source, json.dumps(facts, sort_keys=True, default=lambda _: "(an object)"))


def digest(agreement: Agreement) -> bytes:
    return hashlib.blake2b(agreement.facts.encode(), digest_size=DIGEST_BYTES).digest()


def run_tag(run: str) -> bytes:
    """What the handshakes of a named run begin with. The controller's holds nothing else."""
    return hashlib.blake2b(run.encode(), digest_size=DIGEST_BYTES).digest() if run else b""


def is_another_run(ours: Agreement, theirs: Agreement) -> bool:
    """Call this after `describe_difference`, which refuses what cannot be read."""
    return bool(json.loads(ours.facts).get("run") != json.loads(theirs.facts).get("run"))


def are_compatible(ours: Agreement, theirs: Agreement) -> bool:
    """Whether two tables differ only in letter case, or in columns that may be left out."""
    try:
        a, b = json.loads(ours.facts), json.loads(theirs.facts)
        if "spare" not in a or "spare" not in b or _lacks(a, b) or _lacks(b, a):
            return bool(a == b)
        # A basis depends on the order of the columns.
        in_order = not a["basis"] or [*map(fold, a["names"])] == [*map(fold, b["names"])]
        return in_order and all(a.get(key) == b.get(key) for key in {*a, *b} - COLUMN_FACTS)
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        raise PeerError("an agreement that cannot be read") from None


def numeric_columns(agreement: Agreement) -> list[str]:
    """Those with numbers or declared codes. Call this after `are_compatible`."""
    return list(json.loads(agreement.facts)["names"] or ())


def _lacks(ours: dict[str, Any], theirs: dict[str, Any]) -> set[str]:
    """The columns that the other side needs, and ours does not have."""
    own = set(map(fold, [*(ours["names"] or ()), *ours.get("spare", ())]))
    return {name for name in theirs["names"] or () if fold(name) not in own}


def _some(names: set[str]) -> str:
    listed = sorted(names)
    more = f" and {len(listed) - 3:,} more" if listed[3:] else ""
    return ", ".join(json.dumps(name, ensure_ascii=False) for name in listed[:3]) + more


def describe_difference(*sides: tuple[int, Agreement]) -> str:
    """The same sentence on both sides, naming both."""
    (low, theirs), (high, ours) = sorted(sides, key=lambda side: side[0])
    one, other = (
        f"agent {id}" + (f" ({agreement.source})" if agreement.source else "")
        for id, agreement in ((high, ours), (low, theirs))
    )
    try:
        a, b = json.loads(ours.facts), json.loads(theirs.facts)
        if a.get("run") != b.get("run"):
            here, there = (
                f"run {run}" if run else "no run" for run in (a.get("run"), b.get("run"))
            )
            return (
                f"agents {high} and {low} belong to different runs: the network file of {one} "
                f"names {here}, and that of {other} {there}. Stop the one that is left over, or "
                "give it this run's file."
            )[:1000]
        mine, yours = set(a["names"] or ()), set(b["names"] or ())
        parts = [
            f"{label}: {_some(names)}"
            for label, names in (("missing", _lacks(a, b)), ("extra", _lacks(b, a)))
            if names and mine and yours
        ]
        detail = f" ({'; '.join(parts)})" if parts else ""
        width, wanted = (facts["n"] + len(facts.get("spare", ())) for facts in (a, b))
        if "spare" in a and "spare" in b and not (parts or a["basis"]):
            b |= {key: a[key] for key in COLUMN_FACTS}  # the columns are not what differs
            wanted = width
        if width != wanted:
            text = f"{one} has {width:,} columns, but {other} has {wanted:,}{detail}"
        elif bool(mine) != bool(yours):
            text = (
                f"{one if mine else other} names its columns, but {other if mine else one} does not"
            )
        elif a["names"] != b["names"]:
            text = f"{one} has other columns than {other}{detail or ', or another order of them'}"
        else:
            key = next(key for key in sorted({*a, *b}) if a.get(key) != b.get(key))
            return (
                f"{key} is {json.dumps(a.get(key))} at {one}, but {json.dumps(b.get(key))} at "
                f"{other}. Every agent needs the same settings and the same kind of data."
            )[:1000]
    except (ValueError, TypeError, KeyError, AttributeError, StopIteration, RecursionError):
        raise PeerError("an agreement that cannot be read") from None
    return f"{text[:1000]}. Every agent needs the same columns."
