"""One seed, one random network and problem, random faults, and the promises of docs/faults.md.

Replay a failure with:  PYTHONPATH=tests python -m support.sweep SEED
Run many with:          PYTHONPATH=tests python -m support.sweep FIRST LAST
"""

from diht_actors.testing import Counterexample, search
from support.sweep.faults import KINDS
from support.sweep.network import Network, all_have_stopped, draw
from support.sweep.promises import keeps_its_promises

PATIENCE = 1000.0  # virtual seconds for a run to end in, even where no quorum stays healthy


def examine(seed, kinds=KINDS, shrink_time=0.0):
    """Raises Counterexample if a promise is broken."""
    search(
        Network,
        eventually=all_have_stopped,
        at_end=keeps_its_promises,
        seeds=[seed],
        faults=kinds,
        max_faults=8,
        permanent=0.3,
        seconds=draw(seed).seconds,
        patience=PATIENCE,
        shrink_time=shrink_time,
    )


def violation(seed, kinds=KINDS):
    """What went wrong with this seed, or None."""
    try:
        examine(seed, kinds)
    except Counterexample as found:
        headline = str(found).partition("\n")[0]
        return f"{headline}. Replay: PYTHONPATH=tests python -m support.sweep {seed}"
    return None
