"""Options for the search, and for when it ends."""

from typing import Annotated, Any, Literal

from diht.settings.fitting import Fitting
from diht.settings.section import (
    Count,
    Positive,
    Seconds,
    Section,
    Seed,
    as_number,
    option,
)


class Searching(Section):
    """The search"""

    algorithm: str = option(
        "pursuit", "pursuit, diht, cb-diht, iht, d-admm, subgradient or module:name.", "NAME"
    )
    effort: Literal["normal", "thorough"] = option(
        "normal",
        "normal keeps pursuit's traffic low; thorough sends far more, for a better support.",
        "LEVEL",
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
    seed: Seed = option(0, "For the graph, the schedule and the simulator.", "N")


class Stopping(Section):
    """When to stop"""

    tolerance: Seconds = option(1e-8, "Converged when x changes by less, relative to x.", "T")
    max_iterations: Count = option(10_000, "Give up after this many updates of x.", "N")
    timeout: Positive | None = option(None, "Give up after this long.", "SECONDS")
    pace: Seconds = option(0.0, "The least time per iteration.", "SECONDS")
    truth: Any = option(None, "The true signal, to report the relative error.", "FILE")
    stop_at_error: Positive | None = option(None, "Stop once every agent is within E.", "E")


class Privacy(Section):
    """Privacy"""

    private: bool = option(
        False,
        "Mask every sum, so that only totals over all agents can be read. It gives up partial "
        "results and each site's score.",
    )


class Recovery(Stopping, Privacy, Searching, Fitting):
    """What to recover, and how. All agents must agree on these."""
