"""The warnings that come with a result."""

from diht.agent.config import AgentConfig
from diht.agent.leader import name_some
from diht.result import Result
from diht.solvers.iht import iht
from diht.solvers.solution import Evidence
from diht.status import Status

WRONG_POINT = 0.1  # of the loss, avoidable by a swap
POOR_FIT = 0.9  # of the loss at 0 explained; the residual is then about a third of b


def caveats_of(result: Result, config: AgentConfig, evidence: Evidence | None) -> list[str]:
    avoidable = evidence.avoidable if evidence else 0.0
    caveats, loss, explained = [], config.loss, result.explained
    if result.missing:
        caveats.append(f"The result is partial: it lacks the data of {name_some(result.missing)}.")
    if result.status == Status.LIMIT:
        caveats.append(
            f"x was still moving at the limit of {result.iterations:,} iterations."
            + (f" {_stronger(config)}" if config.algorithm.solver is iht else "")
        )
    elif result.status == Status.STALLED and config.settings.stop_at_error is not None:
        caveats.append(f"x stalled at an error of {result.error:.3g}, short of the target.")
    elif result.status == Status.STALLED:
        caveats.append(
            "x stalled at a point that is not stationary. Check a loss of your own against "
            "its gradient, or give cb-diht more --consensus-steps."
        )
    if explained is not None and loss.residual and explained < POOR_FIT:
        plain = loss.least_squares and not config.settings.intercept
        caveats.append(
            f"The fit leaves a large residual, {(1 - explained) ** 0.5:.0%} of b in norm. "
            f"K may be too small, {'--intercept needed, ' * plain}the data noisy, or x a "
            "wrong stationary point."
        )
    if avoidable > WRONG_POINT:
        caveats.append(
            f"x is a wrong stationary point: swapping one of its columns lowers the loss by "
            f"{avoidable:.0%}. {_stronger(config)}"
        )
    if config.settings.fold_rule and not result.validation:
        caveats.append("There is no held-out score, since the fit of a fold ended without an x.")
    if not result.k and (config.settings.k == "auto" or config.settings.threshold):
        caveats.append("No entry of x stands out. Give -k K to get the best K all the same.")
    if explained is not None and loss.labelled and 1 - explained <= 10 * loss.floor:
        caveats.append("The labels are separable: x's direction has a meaning, its size none.")
    return caveats


def _stronger(config: AgentConfig) -> str:
    """What to try where IHT does badly."""
    given = config.settings.lipschitz != "auto"
    return f"Try {'--lipschitz auto, or ' * given}--algorithm pursuit."
