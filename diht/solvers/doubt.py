"""Evidence on whether a fit means anything. It takes no sums of its own.

A small residual is no evidence by itself: K columns chosen among N fit a good deal of any target.
"""

import dataclasses
import math
from typing import NamedTuple

from diht.solvers.task import Task
from diht.vectors import SparseVector

CERTAIN = 1e300  # in place of infinity, which no message holds
ROUNDING = 1e-22  # of the loss at 0: below it, noise is rounding
OVERDISPERSED = 2  # the deviance at 0 for each row, from which counts may be noise of any size


class Rival(NamedTuple):
    """The outsider whose swap with a member does least harm."""

    column: int
    member: int
    rise: float  # of the loss
    share: float  # of what dropping that member would cost
    is_twin: bool  # the sums cannot tell the two supports apart


def deviance(task: Task, loss: float, rows: float) -> float:
    """Twice the loss of a likelihood. Counts may scatter more than it says, by an unknown factor.

    That factor is fitted too, which leaves only ratios of large losses to count.
    """
    if task.loss.labelled or 2 * loss <= rows:
        return 2 * loss
    return rows * (1 + math.log(2 * loss / rows))


def note_fit(task: Task, k: int, loss: float) -> None:
    """Keep the strongest sign, among all fits seen, that b is more than noise.

    For `k` given columns, Chernoff's bound gives the chance that noise is fitted as well. That
    is multiplied by the number of ways to choose them.
    """
    if not (k and task.baseline > 0):
        return
    if task.loss.least_squares:
        note_residual(task, k, loss / task.baseline, task.rows)
    elif task.loss.likelihood:
        terms = k + task.selection.fixed.size - task.free
        gain = deviance(task, task.baseline, task.rows) - deviance(task, loss, task.rows)
        ratio = max(gain / terms, 1.0)
        tail = -terms * (ratio - 1 - math.log(ratio)) / 2
        if not task.loss.labelled and 2 * task.baseline > OVERDISPERSED * task.rows:
            tail = max(tail, _residual_tail(task, k, loss / task.baseline, task.rows))
        _note_luck(task, k, tail)


def note_residual(task: Task, k: int, left: float, rows: int) -> None:
    """The same, from the share of these rows' squares that a fit has `left`."""
    _note_luck(task, k, _residual_tail(task, k, left, rows))


def _residual_tail(task: Task, k: int, left: float, rows: int) -> float:
    terms, rows = k + task.selection.fixed.size - task.free, rows - task.free
    left, share = max(left, ROUNDING), terms / max(rows, 1)
    if not left < 1 - share:
        return 0.0
    tail = terms * math.log((1 - left) / share) + (rows - terms) * math.log(left / (1 - share))
    return tail if task.dtype.kind == "c" else tail / 2


def _luck(task: Task, k: int, tail: float) -> float:
    n = task.selection.choices
    return tail + math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(max(n - k, 0) + 1)


def _note_luck(task: Task, k: int, tail: float) -> None:
    luck = _luck(task, k, tail)
    if task.evidence.luck is None or luck < task.evidence.luck:
        task.evidence = dataclasses.replace(task.evidence, luck=luck)


def note_support(
    task: Task,
    x: SparseVector,
    loss: float,
    weakest: float,
    column: int,
    rival: Rival | None = None,
) -> None:
    """`weakest` is the least rise in loss from dropping a member, which is `column`."""
    k, spare, saturated = task.count(x), task.rows - task.members(x).size, False
    if task.loss.likelihood:
        unit = 1 / 2 if task.loss.labelled else max(1 / 2, loss / max(spare, 1))
    elif task.loss.least_squares and k and task.baseline > 0:
        unit = max(loss, ROUNDING * task.baseline) / spare if spare > 0 else math.inf
        saturated = _luck(task, k, _residual_tail(task, k, loss / task.baseline, task.rows)) > 0
    else:
        return

    def statistic(rise: float) -> float:
        return float(min(max(rise, 0.0) / unit, CERTAIN))

    if k and unit > 0:
        task.evidence = dataclasses.replace(
            task.evidence,
            weakest=statistic(weakest),
            weakest_column=column,
            rival=statistic(rival.rise) if rival else None,
            swap=(rival.member, rival.column) if rival else (),
            twin=bool(rival and rival.is_twin),
            saturated=saturated,
        )
