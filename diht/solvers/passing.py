"""Approximate message passing, for incoherent columns and signals that defeat greedy choices.

It follows Vila and Schniter's EM-GM-AMP (2013): x is taken to be drawn from zero and a mixture of
Gaussians, which is learned along the way. Each iteration is one coarse gradient.

The residual of AMP carries a share of the one before, z = b - Ax + βz'. So it is always
c·(b - Aw) for a number c and a point w, and agents need keep nothing between iterations.
"""

import math
from typing import NamedTuple

import numpy as np

from diht.model.scaling import Probe
from diht.solvers import ranking
from diht.solvers.survey import measure_norms
from diht.solvers.task import Steps, Task
from diht.sums.coding import LIMIT, encode
from diht.vectors import Array

NOISE = 0.12  # of rounding in the gradient and in the point, as a share of AMP's own
FEWEST_STEPS = 8  # with less to spend, it is not begun
MOST_STEPS = 150
DAMPINGS = (1.0, 0.8, 0.6)  # the weight of a new estimate, in each attempt
MOST_CARRY = 0.98  # β; at 1, the residual would never fade
FOUND = 2e-3  # of the first variance: what is left from here on, greedy stages find
PATIENCE, THOROUGH_PATIENCE = 10, 25  # steps without progress, after which it gives up
PROGRESS = 0.95
LEARNING_STEPS = 3  # of expectation maximisation, in each iteration
NARROWEST = 1e-3  # a component's variance, as a share of the noise's
TINY = 1e-300


class _Prior(NamedTuple):
    """The first component is the spike at zero."""

    weights: Array
    means: Array
    variances: Array


def pass_messages(
    task: Task, k: int, sums: float, allowance: float, attempt: int = 0
) -> Steps[Array | None]:
    """How strongly each column belongs to the support; None if `sums` are too few to tell."""
    sizes, rows, n = task.sizes, task.rows - task.free, task.n
    if sums < FEWEST_STEPS or allowance < FEWEST_STEPS * task.n:
        return None
    yield from ranking.know_scales(task)
    if not sizes.measured:
        yield from measure_norms(task, task.x)
    lengths, stop = sizes.norms / sizes.scales, task.spent + allowance
    # All vectors are in units where the columns have length 1, and b's mean square is 1.
    unit = ranking.chance(task, task.baseline)
    prior = _first_prior(k / n, rows / k, task.dtype.kind == "c")
    x, carried = np.zeros(task.size, task.dtype), np.zeros(task.size, task.dtype)
    carry, gain, variance, damping = 0.0, 0.0, 1.0, DAMPINGS[attempt]
    least, waited, strengths = math.inf, 0, None
    for _ in range(int(min(sums - 1, MOST_STEPS))):
        gain = 1 + carry * gain
        noise = NOISE * math.sqrt(variance) / gain
        grain = noise * math.sqrt(12 * rows / n) / _usual(lengths)
        wanted = (x + carry * carried) / gain / lengths
        whole = np.rint(wanted.view(np.float64) / grain).clip(-LIMIT, LIMIT)
        point = (whole * grain).view(task.dtype) * np.where(np.isfinite(lengths), lengths, 0)
        x, carried = gain * point - carry * carried, gain * point
        want = Probe(
            encode(whole.astype(np.int64)), grain * unit, sizes.step(noise * unit, slice(None))
        )
        bound = 2 * math.sqrt(rows * variance) * unit * sizes.longest(slice(None), True)
        loss, (gradient,) = yield from task.ask_with_totals(task.x, want, bound)
        task.spent += len(want.point.data)
        variance = max(gain**2 * loss / task.baseline * (1 + NOISE**2), TINY)
        seen = x - gain * gradient.view(task.dtype) / lengths / unit
        for _ in range(LEARNING_STEPS):  # in a rough search, K is only a guess at the density
            estimate, spread, shares, prior = _learn(seen[:n], variance, prior, task.rough)
        x = damping * np.append(estimate, seen[n:]) + (1 - damping) * x
        fresh = min(float(spread.sum()) / variance / rows, MOST_CARRY)
        carry = damping * fresh + (1 - damping) * carry
        if variance < least:
            waited = 0 if variance < PROGRESS * least else waited
            least, strengths = variance, np.abs(seen[:n]) * shares
        waited += 1
        patience = THOROUGH_PATIENCE if task.thorough else PATIENCE
        if variance < FOUND or waited > patience or task.spent >= stop:
            break
    return strengths


def _usual(lengths: Array) -> float:
    return float(np.median(lengths[np.isfinite(lengths)]))


def _first_prior(density: float, power: float, is_complex: bool) -> _Prior:
    """Three components with the `power` that b implies: about ±1 and 0 times its root."""
    weights = np.array([1 - density, *[density / 3] * 3])
    if is_complex:  # no phase is special
        return _Prior(weights, np.zeros(4), power * np.array([0, 0.3, 0.9, 1.8]))
    return _Prior(
        weights, math.sqrt(power) * np.array([0, -1, 0, 1]), power * np.array([0, 1, 1, 1]) / 3
    )


def _learn(
    seen: Array, variance: float, prior: _Prior, learn_density: bool
) -> tuple[Array, Array, Array, _Prior]:
    """Each entry's posterior mean, variance and chance of not being 0; and a better prior."""
    weights, means, variances = (part[:, None] for part in prior)
    is_complex, total = seen.dtype.kind == "c", variances + variance
    logs = -(np.abs(seen - means) ** 2 / total + np.log(total)) * (1 if is_complex else 1 / 2)
    logs += np.log(weights + TINY)
    shares = np.exp(logs - logs.max(axis=0))
    shares /= shares.sum(axis=0)
    centres, widths = (variances * seen + variance * means) / total, variances * variance / total
    estimate = (shares * centres).sum(axis=0)
    spread = (shares * (widths + np.abs(centres - estimate) ** 2)).sum(axis=0)

    counts = shares.sum(axis=1) + TINY
    new_means = prior.means if is_complex else (shares * centres).sum(axis=1) / counts
    new_variances = (shares * (widths + np.abs(centres - new_means[:, None]) ** 2)).sum(axis=1)
    new_variances = np.append(0, (new_variances / counts)[1:].clip(min=NARROWEST * variance))
    new_weights = counts / seen.size
    if not learn_density:
        new_weights = np.append(
            prior.weights[0], counts[1:] / counts[1:].sum() * (1 - prior.weights[0])
        )
    return estimate, spread, 1 - shares[0], _Prior(new_weights, new_means, new_variances)
