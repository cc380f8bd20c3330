"""Evidence on whether a fit means anything. It takes no sums of its own.

A small residual is no evidence by itself: K columns chosen among N fit a good deal of any target.
"""

import dataclasses
import math

from diht.solvers.task import Task
from diht.vectors import SparseVector

CERTAIN = 1e300  # in place of infinity, which no message holds
ROUNDING = 1e-22  # of the loss at 0: below it, noise is rounding


def note_fit(task: Task, k: int, loss: float) -> None:
    """Keep the strongest sign, among all fits seen, that b is more than noise.

    For `k` given columns, Chernoff's bound gives the chance that noise is fitted as well. That
    is multiplied by the number of ways to choose them.
    """
    measurable = task.loss.least_squares or task.loss.likelihood
    if not (measurable and k and task.baseline > 0) or task.selection.fixed.size > task.free:
        return
    if task.loss.likelihood:
        ratio = max(2 * (task.baseline - loss) / k, 1.0)
        tail = -k * (ratio - 1 - math.log(ratio)) / 2
    else:
        rows = task.rows - task.free
        left, share = max(loss / task.baseline, ROUNDING), k / max(rows, 1)
        tail = 0.0
        if left < 1 - share:
            tail = k * math.log((1 - left) / share) + (rows - k) * math.log(left / (1 - share))
            tail *= 1 if task.dtype.kind == "c" else 1 / 2
    n = task.selection.choices
    luck = tail + math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(max(n - k, 0) + 1)
    if task.evidence.luck is None or luck < task.evidence.luck:
        task.evidence = dataclasses.replace(task.evidence, luck=luck)


def note_support(
    task: Task, x: SparseVector, loss: float, weakest: float, rival: float | None = None
) -> None:
    """`weakest` and `rival` are the least rises in loss from dropping a member, and from a swap."""
    if task.loss.likelihood:
        unit = 1 / 2
    elif task.loss.least_squares:
        spare = task.rows - task.members(x).size
        unit = max(loss, ROUNDING * task.baseline) / spare if spare > 0 else math.inf
    else:
        return
    if task.count(x) and unit > 0:
        weakest, swap = (min(max(rise, 0.0) / unit, CERTAIN) for rise in (weakest, rival or 0.0))
        task.evidence = dataclasses.replace(
            task.evidence, weakest=float(weakest), rival=None if rival is None else float(swap)
        )
