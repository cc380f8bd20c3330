"""Losses that are a sum over rows of a function of z = (Ax)_i and b_i.

A new one is a subclass and a line in LOSSES. `delta` is Huber's, and unused by the others.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from diht.errors import InputError
from diht.plugins import load_object
from diht.settings.section import suggest
from diht.tables.table import spell
from diht.tables.words import fold
from diht.vectors import Array

FARTHEST_OUTLIER = 1e12  # times the median; beyond it, a sum keeps under four digits of the rest
LARGEST_LOG_COUNT = 50.0  # no count comes near, and its square is far from overflow
LEAST_MEAN_COUNT = 1e-12  # stands in for a mean of 0, which has no logarithm


class Loss:
    """½|z - b|², unless a subclass says otherwise. The rest of diht asks these attributes."""

    name: str
    curvature: float | None = 1.0  # a bound on the second derivative in z
    takes_complex = True
    takes_intercept = True
    least_squares = False  # the Hessian is AᴴA at every x
    residual = False  # a multiple of a squared residual, so its root compares with b
    likelihood = False  # minus a log-likelihood, with no noise level left to estimate
    labelled = False  # b holds two labels, and the loss has no minimum where they separate
    robust = False  # `delta` bounds the pull of an outlier
    even = False  # x and -x fit equally well, so 0 is stationary
    opaque = False  # only its value and gradient are known, and it need not be convex
    floor = 1e-28  # the share of the loss at 0 below which rounding hides any gain
    delta: float | None = None

    def check(self, b: Array) -> None:
        """Raise InputError for targets that this loss cannot fit. `b` has a column a signal."""

    def terms(self, z: Array, b: Array, delta: float) -> Array:
        """Each row's loss, which is 0 at best."""
        terms: Array = 0.5 * np.abs(z - b) ** 2
        return terms

    def value(self, z: Array, b: Array, delta: float) -> float:
        return float(self.terms(z, b, delta).sum())

    def slope(self, z: Array, b: Array, delta: float) -> Array:
        slope: Array = z - b
        return slope

    def weights(self, z: Array, b: Array, delta: float) -> Array | None:
        """Second derivatives in z, or a positive stand-in for them. None means all ones."""
        return None

    def offset(self, mean: Array) -> Array:
        """A good constant z for targets with this mean."""
        return mean

    def check_offsets(self, offsets: Array) -> None:
        """Raise InputError if those of all agents' targets show that there is nothing to fit."""

    def expected(self, z: Array) -> Array:
        """The prediction of b."""
        return z


class Squares(Loss):
    name = "squares"
    least_squares = residual = True

    def value(self, z: Array, b: Array, delta: float) -> float:
        residual = z - b
        return 0.5 * float(np.vdot(residual, residual).real)


class Logistic(Loss):
    """log(1 + exp(-bz)), for b = ±1."""

    name = "logistic"
    curvature = 0.25
    labelled = likelihood = True
    floor = 1e-6  # this far down, the labels are separated
    takes_complex = False

    def terms(self, z: Array, b: Array, delta: float) -> Array:
        terms: Array = np.logaddexp(0, -b * z)
        return terms

    def slope(self, z: Array, b: Array, delta: float) -> Array:
        slope: Array = -b * np.exp(-np.logaddexp(0, b * z))
        return slope

    def weights(self, z: Array, b: Array, delta: float) -> Array:
        weights: Array = np.exp(-np.logaddexp(0, z) - np.logaddexp(0, -z))
        return weights

    def offset(self, mean: Array) -> Array:
        offset: Array = 2 * np.arctanh(mean.clip(-0.999, 0.999))
        return offset

    def expected(self, z: Array) -> Array:
        """The probability of the positive label."""
        chance: Array = np.exp(-np.logaddexp(0, -z))
        return chance


class Poisson(Loss):
    """exp(z) - bz less its least value, which is half the deviance, for counts b.

    Beyond LARGEST_LOG_COUNT, exp goes on as a parabola, so that a step too far can be taken back.
    """

    name = "poisson"
    curvature = None
    likelihood = True
    floor = 1e-14  # its terms are differences, of the size of b
    takes_complex = False

    def check(self, b: Array) -> None:
        if (negative := b < 0).any():
            row, column = np.argwhere(negative)[0]
            raise InputError(
                f"The poisson loss is for counts, but row {row + 1} of b has {b[row, column]:g}. "
                "Correct it, or use another loss."
            )

    def terms(self, z: Array, b: Array, delta: float) -> Array:
        inner = np.minimum(z, LARGEST_LOG_COUNT)
        excess = inner - np.log(np.where(b > 0, b, 1))
        near = np.where(b > 0, b * (np.expm1(excess) - excess), np.exp(inner))
        terms: Array = near + (z - inner) * (np.exp(inner) * (1 + (z - inner) / 2) - b)
        return terms

    def slope(self, z: Array, b: Array, delta: float) -> Array:
        slope: Array = self.weights(z, b, delta) * (1 + (z - LARGEST_LOG_COUNT).clip(min=0)) - b
        return slope

    def weights(self, z: Array, b: Array, delta: float) -> Array:
        weights: Array = np.exp(np.minimum(z, LARGEST_LOG_COUNT))
        return weights

    def offset(self, mean: Array) -> Array:
        offset: Array = np.log(mean.clip(min=LEAST_MEAN_COUNT))
        return offset

    def check_offsets(self, offsets: Array) -> None:
        if (empty := np.flatnonzero(offsets <= self.offset(np.zeros(1)))).size:
            place = f"column {empty[0]} of b" if offsets.size > 1 else "b"
            raise InputError(
                f"Every count in {place} is 0, in all rows or in those that a fold is fitted to. "
                "The poisson loss needs some that are not."
            )

    def expected(self, z: Array) -> Array:
        count: Array = np.exp(z)
        return count


class Huber(Loss):
    """Squares up to |z - b| = delta, and linear beyond."""

    name = "huber"
    robust = True
    floor = 1e-20

    def check(self, b: Array) -> None:
        for sizes in np.abs(b.T):
            if sizes.any() and sizes.max() > FARTHEST_OUTLIER * np.median(sizes[sizes > 0]):
                raise InputError(
                    f"b holds a value of size {sizes.max():.3g}, beside which rounding hides the "
                    "other rows. If it marks a missing measurement, remove its row."
                )

    def terms(self, z: Array, b: Array, delta: float) -> Array:
        size = np.abs(z - b)
        inner = np.minimum(size, delta)
        terms: Array = inner * (size - inner / 2)
        return terms

    def slope(self, z: Array, b: Array, delta: float) -> Array:
        slope: Array = self.weights(z, b, delta) * (z - b)
        return slope

    def weights(self, z: Array, b: Array, delta: float) -> Array:
        # The parabola that touches the loss from above: a step on it never makes things worse.
        weights: Array = delta / np.maximum(np.abs(z - b), delta)
        return weights


class Quadratic(Loss):
    """¼(z² - b)², for measurements that have lost their sign."""

    name = "quadratic"
    curvature = None
    residual = even = True
    takes_complex = False
    takes_intercept = False

    def terms(self, z: Array, b: Array, delta: float) -> Array:
        terms: Array = 0.25 * (z * z - b) ** 2
        return terms

    def slope(self, z: Array, b: Array, delta: float) -> Array:
        slope: Array = (z * z - b) * z
        return slope

    def weights(self, z: Array, b: Array, delta: float) -> Array:
        weights: Array = 2 * z * z  # Gauss-Newton
        return weights

    def expected(self, z: Array) -> Array:
        square: Array = z * z
        return square


class Custom(Loss):
    """A user's `factory(A, b)`, whose result has `value(x)` and `gradient(x)`."""

    name = "custom"
    opaque = True
    floor = -math.inf

    def __init__(self, factory: Callable[[Any, Any], Any]) -> None:
        self.factory = factory

    def offset(self, mean: Array) -> Array:
        return np.zeros_like(mean)


LOSSES = {loss.name: loss for loss in (Squares, Logistic, Poisson, Huber, Quadratic)}


def takes_delta(name: str) -> bool:
    """Whether `name:…` is a built-in loss with its delta, and not a user's module."""
    return LOSSES.get(name.lower(), Loss).robust


def make_loss(spec: Any) -> Loss:
    if isinstance(spec, str):
        name, colon, argument = spec.partition(":")
        if colon and takes_delta(name):
            loss = LOSSES[name.lower()]()
            try:
                loss.delta = float(argument)
            except ValueError:
                loss.delta = math.nan
            if not 0 < loss.delta < math.inf:
                raise InputError(f"The loss {spec} needs a delta above 0, as in {loss.name}:1.5.")
            return loss
        if not colon:
            if name.lower() not in LOSSES:
                raise InputError(f"There is no loss called {spec!r}. {suggest(spec, LOSSES)}")
            return LOSSES[name.lower()]()
        spec = load_object(spec, "loss")
    if not callable(spec):
        raise InputError(
            "A loss of your own must be a callable (A, b) that returns an object with "
            f"value(x) and gradient(x), but it is a {type(spec).__name__}."
        )
    return Custom(spec)


def find_labels(b: Array) -> tuple[Any, ...]:
    """The two labels of a logistic problem, the negative one first."""
    try:
        labels = tuple(np.unique(b.astype(str) if b.dtype.kind == "S" else b).tolist())
    except TypeError:
        raise InputError("The labels in b mix text with numbers or missing values.") from None
    if b.dtype.kind in "SUO":
        labels = tuple(sorted(labels, key=lambda label: fold(str(label))))
    if len(labels) != 2:
        shown = ", ".join(map(spell, labels[:5])) + (", ..." if labels[5:] else "")
        way = " Recode the target to two values, or use another loss." * (len(labels) > 2)
        raise InputError(
            f"The logistic loss needs two labels, but b has {len(labels)}: {shown}.{way}"
        )
    return labels


def encode_labels(b: Array, labels: tuple[Any, ...]) -> Array:
    """b as ±1. An agent may hold one label only, so without `labels` it must be 0, 1 or -1."""
    if len(labels) not in (0, 2) or len({fold(str(one)) for one in labels}) < len(labels):
        raise InputError(f"labels must be two different values, but they are {list(labels)}.")
    numeric = b.dtype.kind in "fiub"
    if not labels:
        if not numeric or not np.isin(b, (-1, 0, 1)).all() or np.isin((-1, 0), b).all():
            raise InputError(
                "The labels are not 0 and 1, nor -1 and 1. Name them, the negative one first: "
                'labels = ["no", "yes"] under [recovery].'
            )
        return np.where(b > 0, 1.0, -1.0)
    try:
        if numeric:
            negative, positive = (b == np.array(one, float) for one in labels)
        else:  # neither letter case nor outer blanks count
            words, which = np.unique(b.astype(str), return_inverse=True)
            keys = np.array([fold(word) for word in words.tolist()])[which].reshape(b.shape)
            negative, positive = (keys == fold(str(one)) for one in labels)
    except ValueError:
        negative = positive = np.zeros(b.shape, bool)
    if (stray := ~(negative | positive)).any():
        row = int(np.argwhere(stray)[0][0])
        raise InputError(
            f"Row {row + 1} has the label {b[row]}, but the labels are {list(labels)}."
        )
    return np.where(positive, 1.0, -1.0)
