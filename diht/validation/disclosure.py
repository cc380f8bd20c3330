"""What folds tell of a single agent, and the one switch that keeps it from the others.

All else in this package asks only for totals over every agent.
"""

import math
from collections.abc import Sequence

import numpy as np

from diht.errors import InputError
from diht.model.model import Model
from diht.settings import Recovery
from diht.vectors import Array

# The totals with and without a fold give away the fold's own, so it must hide each row and agent.
FEWEST_HIDDEN_ROWS = 10
FEWEST_PARTNERS = 16  # so that up to 17 agents all share masks with each other


def partner_count(agents: int) -> int:
    """With how many others an agent shares masks. A coalition of one fewer learns nothing."""
    return min(agents - 1, max(FEWEST_PARTNERS, 2 * math.ceil(math.log2(agents))))


def shows_agents(settings: Recovery) -> bool:
    """Whether the leader may learn each agent's number of rows and its score."""
    return not settings.private


def by_seat(model: Model, own: Sequence[float] | Array) -> Array:
    """A share whose total shows each agent's `own` numbers: it is zero in all other rows."""
    table = np.zeros((model.seats, len(own)))
    table[model.seat] = own
    return table


def lacks_agents(settings: Recovery, holders: Array, agents: int) -> bool:
    return not shows_agents(settings) and bool(holders.min() <= partner_count(agents))


def check_own_rows(settings: Recovery, source: str, rows: int, agents: int) -> None:
    """What `check_folds` would find, where one site can know it beforehand."""
    folds = settings.fold_rule
    needs_all = not shows_agents(settings) and partner_count(agents) == agents - 1
    if needs_all and isinstance(folds, int) and rows < folds:
        raise InputError(
            f"Under --private, each of the {folds} folds needs a row from every site, but {source} "
            f"has only {rows}. Use fewer folds, or leave this site out."
        )


def check_folds(settings: Recovery, rows: Array, holders: Array, agents: int) -> None:
    """Given each fold's rows, and the agents that hold them. No other fold total is open yet."""
    if shows_agents(settings):
        return
    if rows.min() < FEWEST_HIDDEN_ROWS:
        raise InputError(
            f"Under --private, each fold needs {FEWEST_HIDDEN_ROWS} rows, or its totals would show "
            f"them. The smallest has {rows.min():,}. Use fewer folds, or none."
        )
    if lacks_agents(settings, holders, agents):
        raise InputError(
            f"Under --private, each fold needs rows from {partner_count(agents) + 1} agents, or "
            f"its totals would show too much of one. One has rows from only {holders.min():,}, "
            f"since some site has fewer rows than there are folds ({len(rows)}). Use fewer folds, "
            "or leave that site out."
        )
