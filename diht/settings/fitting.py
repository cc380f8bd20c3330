"""Options for the model that is fitted."""

from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, StrictInt, StrictStr, model_validator

from diht.settings.section import (
    Positive,
    Section,
    as_number,
    as_several,
    option,
)

USUAL_FOLDS = 5
MOST_FOLDS = 200  # each is a whole fit, and they all travel in one message


def _as_columns(value: Any) -> Any:
    """Names or indices, numpy's too, and one alone."""
    several = isinstance(value, Iterable) and not isinstance(value, str)
    columns = tuple(
        one.item() if hasattr(one, "item") else one for one in (value if several else [value])
    )
    if any(isinstance(one, bool) for one in columns):
        raise ValueError("keep takes names or indices, not a mask; numpy.flatnonzero gives those")
    return columns


def _as_folds(value: Any) -> Any:
    try:
        return as_number("sites", whole=True).func(value)  # type: ignore[call-arg]
    except ValueError:
        raise ValueError(
            f"it must be a number from 2 to {MOST_FOLDS}, or sites. For folds by a column's "
            "values, give that column to --by, and use --folds sites"
        ) from None


class Fitting(Section):
    """The model"""

    k: Annotated[int | Literal["auto", "cv"] | None, as_number("auto", "cv", whole=True)] = option(
        None,
        "How many columns to choose: a number; cv, for the best prediction of held-out rows; or "
        "auto, for a signal that is truly sparse.",
        "K",
    )
    threshold: Positive | None = option(
        None, "In place of K: keep the entries whose final size is above T.", "T"
    )
    loss: Any = option(
        "squares",
        "squares, logistic, poisson, huber, huber:DELTA, quadratic or module:name.",
        "NAME",
    )
    labels: Annotated[tuple[Any, ...], BeforeValidator(as_several)] = option(
        (), "The logistic loss's negative label, then its positive one. Repeats.", "LABEL"
    )
    intercept: bool = option(False, "Add a free constant to the model.")
    basis: Any = option(
        None, "x is sparse in this basis: dct, dct2:33x33, a wavelet or a matrix file.", "NAME"
    )
    folds: Annotated[int | Literal["sites"] | None, BeforeValidator(_as_folds)] = option(
        None,
        "Score the fit on held-out rows: a number of folds, or sites to leave out one agent at "
        f"a time. Under -k cv, {USUAL_FOLDS} unless given.",
        "F",
    )
    ridge: Annotated[float | Literal["cv"] | None, as_number("cv", zero=True)] = option(
        None,
        "Shrink x by a penalty that does not depend on the columns' units: a number, or cv to "
        "choose it on held-out rows. Under -k cv, cv unless given; otherwise 0.",
        "LAMBDA",
    )
    keep: Annotated[tuple[StrictStr | StrictInt, ...], BeforeValidator(_as_columns)] = option(
        (),
        "Always have this column in the model, outside K and the ridge. Without names, its "
        "index from 0. Repeats.",
        "COLUMN",
    )
    nonnegative: bool = option(False, "Allow no negative entry in x, but for the intercept.")

    @property
    def tuned(self) -> tuple[str, ...]:
        """The options that cross-validation chooses."""
        ridge = self.ridge == "cv" or (self.ridge is None and self.k == "cv")
        return ("k",) * (self.k == "cv") + ("ridge",) * ridge

    @property
    def fold_rule(self) -> int | Literal["sites"] | None:
        """`folds`, with its default."""
        return self.folds or (USUAL_FOLDS if self.tuned else None)

    @property
    def given_ridge(self) -> float:
        return self.ridge if isinstance(self.ridge, float) else 0.0

    @model_validator(mode="after")
    def _one_sparsity(self) -> Self:
        if self.k is not None and self.threshold is not None:
            raise ValueError("give either k or threshold, not both")
        if self.ridge == "cv" and not (self.k == "cv" or isinstance(self.k, int)):
            raise ValueError("--ridge cv needs -k cv, or a number for K")
        if isinstance(self.folds, int) and not 2 <= self.folds <= MOST_FOLDS:
            raise ValueError(f"--folds is {self.folds:,}, but it must be from 2 to {MOST_FOLDS}")
        return self
