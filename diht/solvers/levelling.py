"""A second search, for rows of very different sizes.

A few large rows decide every ranking, and nearly any columns fit those few. But an x that fits
all rows exactly does so under any weights. So the search is repeated with all rows at one size.
An exact fit there is the answer; any other is a start for the loss that was asked for.
"""

import dataclasses
from collections.abc import Callable

from diht.model import levelling
from diht.model import questions as q
from diht.model.model import Model
from diht.solvers.pool import COARSE
from diht.solvers.solution import Evidence
from diht.solvers.survey import find_scales, measure_rows, survey
from diht.solvers.task import Fit, Halt, Steps, Task, Update
from diht.vectors import SparseVector

# Values of `Sizes.unevenness`.
UNEVEN = 3.0  # from here on, a search may miss a sparse signal
UNEVEN_TABLE = 12.0  # with an intercept and a LITTLE left, so that a skewed table is spared
LOPSIDED = 100.0  # a few rows decide the fit
HIDING = 1e6  # the small rows' residuals may lie below the large rows' rounding
LITTLE = 0.1  # of the loss at 0: large rows are fitted better than this, even by wrong columns
NEARLY_EXACT, EXACT = 1e-10, 1e-20  # of the same

Search = Callable[[Task, SparseVector], Steps[Fit]]


def reconsider(task: Task, model: Model, search: Search, fit: Fit) -> Steps[Fit]:
    """`fit`, or a better one where large rows have misled the search."""
    if not (yield from _may_be_misled(task, fit)):
        return fit
    evidence = task.evidence
    if found := (yield from _search_levelled(task, model, search)):
        start, was_exact, task.evidence = found
        if was_exact and _is_exact(task, loss := (yield from task.value(start))):
            yield from task.update(start, loss)
            return Fit(start, loss=loss)
        task.sums, task.spent, task.evidence = 0, 0.0, evidence
        other = yield from search(task, start)
        if not (task.count(fit.x) == task.count(other.x) and (fit.loss or 0) < (other.loss or 0)):
            fit, evidence = other, task.evidence
    lopsided = (task.sizes.unevenness or 1) > LOPSIDED
    task.evidence = dataclasses.replace(evidence, lopsided=lopsided)
    if not fit.x.same(task.x):
        yield from task.update(fit.x, fit.loss)
    return fit


def _is_exact(task: Task, loss: float | None) -> bool:
    return loss is not None and loss <= max(EXACT * task.baseline, task.resolution)


def _may_be_misled(task: Task, fit: Fit) -> Steps[bool]:
    sizes, pool = task.sizes, task.memory.get("pool")
    if task.baseline <= task.resolution or task.count(fit.x) >= task.selection.choices:
        return False
    left = (fit.loss or 0.0) / task.baseline
    if sizes.unevenness is None:
        # Rows large enough to hide the rest this well make the candidates nearly dependent.
        if left < NEARLY_EXACT and pool and not pool.coherent and pool.precision >= COARSE:
            return False
        yield from measure_rows(task, closing=True)
    if _is_exact(task, fit.loss):
        enough = HIDING
    elif left < LITTLE:
        enough = max(UNEVEN, task.free * UNEVEN_TABLE * left / LITTLE)
    else:
        enough = LOPSIDED
    if (sizes.unevenness or 1) > enough and not sizes.scaled:  # one column's units may be the cause
        yield from find_scales(task)
        yield from measure_rows(task)
    return (sizes.unevenness or 1) > enough


def _search_levelled(
    task: Task, model: Model, search: Search
) -> Steps[tuple[SparseVector, bool, Evidence] | None]:
    """Its x in the coordinates of `task`, whether that fits exactly, and the evidence for it."""
    task.tell(levelling.Level())
    yield from task.flush()
    assert model.levelled is not None
    inner = task.fork(model.levelled)
    inner.column, inner.selection = task.column, task.selection

    def run() -> Steps[Fit]:
        yield from survey(inner)
        fit = yield from search(inner, inner.zero)
        return Fit(fit.x, loss=(yield from inner.value(fit.x)))

    steps, total = run(), None
    try:
        while True:
            step, total = steps.send(total), None
            if not isinstance(step, Update):
                want = levelling.Levelled(step.question)
                question = q.Question(task.iteration, task.column, None, task.zero, want)
                total = yield step._replace(question=question)
    except Halt:
        return None
    except StopIteration as stop:
        x = model.from_plain(model.levelled.to_plain(stop.value.x, task.column), task.column)
        return x, _is_exact(inner, stop.value.loss), inner.evidence
