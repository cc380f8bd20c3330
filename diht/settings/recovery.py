"""Options for the fit itself."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, model_validator

from diht.settings.section import (
    Count,
    Positive,
    Seconds,
    Section,
    Seed,
    as_number,
    as_several,
    option,
)


class Recovery(Section):
    """What to recover, and how. All agents must agree on these."""

    k: Annotated[int | Literal["auto"] | None, as_number("auto", whole=True)] = option(
        None, "How many entries of x are not zero, or auto.", "K"
    )
    threshold: Positive | None = option(
        None, "In place of K: keep the entries whose final size is above T.", "T"
    )
    algorithm: str = option(
        "pursuit", "pursuit, diht, cb-diht, iht, d-admm, subgradient or module:name.", "NAME"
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
    lipschitz: Annotated[float | Literal["auto", "safe"], as_number("auto", "safe")] = option(
        "auto", "L of the whole sum, for the step 1/L: auto, safe or a number.", "L"
    )
    consensus_steps: Annotated[
        int | Literal["auto", "paper"], as_number("auto", "paper", whole=True)
    ] = option("auto", "Rounds per iteration of cb-diht: auto, paper or a number.", "S")
    rho: Positive = option(1.0, "The penalty of d-admm.", "RHO")
    decay: Positive = option(0.7, "The subgradient method's step is 1/k^A.", "A")
    start: Any = option(None, "Start from this x.", "FILE")
    tolerance: Seconds = option(1e-8, "Converged when x changes by less, relative to x.", "T")
    max_iterations: Count = option(10_000, "Give up after this many updates of x.", "N")
    timeout: Positive | None = option(None, "Give up after this long.", "SECONDS")
    pace: Seconds = option(0.0, "The least time per iteration.", "SECONDS")
    truth: Any = option(None, "The true signal, to report the relative error.", "FILE")
    stop_at_error: Positive | None = option(None, "Stop once every agent is within E.", "E")
    seed: Seed = option(0, "For the graph, the schedule and the simulator.", "N")

    @model_validator(mode="after")
    def _one_sparsity(self) -> Self:
        if self.k is not None and self.threshold is not None:
            raise ValueError("give either k or threshold, not both")
        return self
