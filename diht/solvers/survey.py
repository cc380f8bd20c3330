"""The first sums of pursuit: each column's scale, and with an intercept, its mean.

A centre need only be near the mean, since the intercept takes up the rest. So means are summed to
a few digits, and again exactly for a column whose spread turns out to lie below those digits.
"""

import math

import numpy as np

from diht.errors import InputError
from diht.model import scaling
from diht.model.levelling import RowSizes
from diht.solvers.task import Steps, Task
from diht.sums.coding import LIMIT, encode
from diht.vectors import Array, SparseVector, narrow

FEW_COLUMNS = 32  # whose whole Gram matrix, summed exactly, costs less than scales and a search
WHOLE_POOL = 72  # columns, whose rounded Gram matrix costs no more than a search
MEAN_ERROR = 2.0**-13  # of a column's root mean square
HIDDEN_SPREAD = 2.0**-9  # of the same: a spread below this is not far enough above that error
ALIKE = 1  # the most by which exponents differ, for all columns to share one scale
PEAK_PER_SHARE = 4  # a peak is rounded up, and is the largest of the shares
LEAST_ENERGY = 1 / 16  # of a column that is not zero, over its squared scale
NORM_STEP_PER_AGENT = 2.0**-10  # keeps the norms to half a percent, which seldom changes a rank
COARSEST_NORM_STEP = 2.0**-4  # beyond it, agents would round most of their shares to 0


def survey(task: Task, hopeful: bool = False) -> Steps[None]:
    """Give the agents what they need to round alike, and centre the columns and b.

    If `hopeful`, one scale is assumed for all columns where none is far longer than the rest.
    """
    if task.free:
        task.tell(scaling.Uncentre())
    if task.n <= FEW_COLUMNS:
        if task.free:
            yield from centre_exactly(task, np.arange(task.n))
        return
    if hopeful and not task.free and task.n > WHOLE_POOL and (yield from _assume_scale(task)):
        return
    yield from find_scales(task)
    if not task.free or task.loss.opaque:
        return
    sizes, before = task.sizes, task.sizes.scales
    root = float(sizes.scales[-1]) * _usual_length(task)  # about that of the rows' total weight
    step = MEAN_ERROR * root * _usual_length(task) / sizes.error_per_step
    weight, task.offsets, sums = yield from _sums(task, None, step)
    whole = np.rint(sums.view(np.float64) / step).clip(-LIMIT, LIMIT).astype(np.int64)
    task.tell(shift := scaling.Shift(encode(whole), step / weight, task.offsets))
    task.spent += len(shift.means.data)
    was_live = np.isfinite(sizes.norms)
    yield from find_scales(task)
    hidden = was_live & np.isfinite(sizes.norms) & (sizes.scales < HIDDEN_SPREAD * before)
    if hidden.any():
        yield from centre_exactly(task, np.flatnonzero(hidden))
        yield from find_scales(task)


def _assume_scale(task: Task) -> Steps[bool]:
    """A sum of a few numbers, in place of one for each column. Whether it was enough."""
    _, ((energy,), (uneven,)) = yield from task.ask_with_totals(
        task.zero, scaling.Evenness(), math.inf, task.agents
    )
    if uneven or not energy > 0:
        return False
    sizes, length = task.sizes, math.sqrt(energy / task.n)
    exponent = math.frexp(length / _usual_length(task))[1] - 1
    sizes.scales, sizes.norms = np.full(task.size, 2.0**exponent), np.full(task.size, length)
    sizes.scaled = sizes.assumed = sizes.alike = True
    task.tell(scaling.Scales(encode(np.full(task.size, exponent))))
    return True


def find_scales(task: Task) -> Steps[None]:
    """One sum. Where columns are alike, their common norm stands in for each one's own."""
    _, (peaks, (energy,)) = yield from task.ask_with_totals(
        task.zero, scaling.Peaks(), math.inf, math.inf
    )
    sizes, live = task.sizes, peaks > 0
    exponents = np.frexp(peaks)[1].astype(np.int64) >> 1
    own = np.sort(exponents[: task.n][live[: task.n]])
    usual = own[own.size // 2] if own.size else 0
    # A column of zeros keeps its scale, which hides what rounding leaves of it after centring.
    exponents[~live] = np.frexp(sizes.scales[~live])[1] - 1 if sizes.scaled else usual
    alike = own.size > 0 and own[-1] - own[0] <= ALIKE and not task.free
    if alike:
        exponents[:] = usual
    sizes.scales = np.ldexp(1.0, exponents.astype(np.intc))
    guess = math.sqrt(energy / own.size) if alike else sizes.scales * _usual_length(task)
    sizes.norms = np.where(live, guess, np.inf)
    sizes.scaled, sizes.assumed, sizes.measured, sizes.alike = True, False, False, alike
    task.tell(scales := scaling.Scales(encode(exponents)))
    task.spent += len(scales.exponents.data)


def _usual_length(task: Task) -> float:
    return math.sqrt(max(task.agents / PEAK_PER_SHARE, 1 / 2))


def measure_norms(task: Task, x: SparseVector) -> Steps[None]:
    sizes = task.sizes
    step = min(NORM_STEP_PER_AGENT * task.agents, COARSEST_NORM_STEP)
    if sizes.alike:  # then the usual scale may be above a column's own
        step /= 4**ALIKE
    bound = 4.0**ALIKE * 2 * task.agents
    total = yield from task.ask(x, scaling.Norms(step), bounds=(bound,))
    lengths = np.sqrt(total.parts[0].values.clip(min=LEAST_ENERGY))
    sizes.norms = np.where(np.isfinite(sizes.norms), lengths * sizes.scales, np.inf)
    sizes.measured = True


def measure_rows(task: Task, *, closing: bool = False) -> Steps[None]:
    total = yield from task.ask(task.zero, RowSizes(), closing=closing, bounds=(math.inf,))
    count, squares, logarithms = total.parts[0].values
    ratio = np.exp(np.log(squares / count) - logarithms / count) if squares > 0 else 1.0
    task.sizes.unevenness = float(ratio)


def centre_exactly(task: Task, columns: Array) -> Steps[None]:
    """Move these columns to their exact means. That changes what x's last entry stands for."""
    columns = columns[: 0 if task.loss.opaque else None]  # such a loss sees the plain A
    weight, offsets, sums = yield from _sums(task, columns, 0.0)
    if task.offsets is None:
        task.offsets = offsets
    task.tell(scaling.Adjust(narrow(columns), sums / weight, task.offsets))


def _sums(task: Task, columns: Array | None, step: float) -> Steps[tuple[float, Array, Array]]:
    """The rows' total weight, a good constant z for each column of b, and A's column sums."""
    want = scaling.Sums(None if columns is None else narrow(columns), step)
    bound = 2 * task.agents * float(task.sizes.scales[-1]) if step else math.inf  # Cauchy-Schwarz
    total = yield from task.ask(task.zero, want, bounds=(math.inf, math.inf, bound))
    (weight,), targets, sums = (part.values for part in total.parts)
    task.weight = check_weight(weight)
    offsets = task.loss.offset(targets.view(task.dtype) / weight)
    return float(weight), offsets.astype(task.dtype), sums.view(task.dtype)


def check_weight(weight: float) -> float:
    if not weight > 0:
        raise InputError("Every row has the weight 0, so there is nothing to fit.")
    return float(weight)
