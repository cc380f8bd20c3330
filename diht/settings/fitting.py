"""Options for the model that is fitted."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, model_validator

from diht.settings.section import (
    Positive,
    Section,
    as_number,
    as_several,
    option,
)


class Fitting(Section):
    """The model"""

    k: Annotated[int | Literal["auto"] | None, as_number("auto", whole=True)] = option(
        None, "How many entries of x are not zero, or auto.", "K"
    )
    threshold: Positive | None = option(
        None, "In place of K: keep the entries whose final size is above T.", "T"
    )
    loss: Any = option(
        "squares", "squares, logistic, huber, huber:DELTA, quadratic or module:name.", "NAME"
    )
    labels: Annotated[tuple[Any, ...], BeforeValidator(as_several)] = option(
        (), "The logistic loss's negative label, then its positive one. Repeats.", "LABEL"
    )
    intercept: bool = option(False, "Add a free constant to the model.")
    basis: Any = option(
        None, "x is sparse in this basis: dct, dct2:33x33, a wavelet or a matrix file.", "NAME"
    )

    @model_validator(mode="after")
    def _one_sparsity(self) -> Self:
        if self.k is not None and self.threshold is not None:
            raise ValueError("give either k or threshold, not both")
        return self
