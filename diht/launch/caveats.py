"""The warnings that come with a result."""

from collections.abc import Iterator, Sequence

from diht.agent.config import AgentConfig
from diht.agent.leader import name_some
from diht.launch.doubts import EXACT_FIT, doubts_of, stronger
from diht.result import Result
from diht.result.validation import Validation
from diht.solvers.iht import iht
from diht.solvers.solution import Evidence
from diht.status import Status
from diht.tables.words import listing

FEW_OF_A_LABEL = 10  # rows; folds then share most of them, and agree even on noise
STEADY = 0.5  # of the folds, that chose a column too


def caveats_of(
    result: Result, config: AgentConfig, evidence: Evidence | None, names: Sequence[str]
) -> list[str]:
    return [
        *_on_the_run(result, config),
        *_on_the_score(result, config),
        *_on_kept_columns(result, config),
        *doubts_of(result, config, evidence or Evidence(), names),
    ]


def _on_the_run(result: Result, config: AgentConfig) -> Iterator[str]:
    if result.missing:
        yield f"The result is partial: it lacks the data of {name_some(result.missing)}."
    if result.status == Status.LIMIT:
        yield f"x was still moving at the limit of {result.iterations:,} iterations." + (
            f" {stronger(config)}" if config.algorithm.solver is iht else ""
        )
    elif result.status == Status.STALLED and config.settings.stop_at_error is not None:
        yield f"x stalled at an error of {result.error:.3g}, short of the target."
    elif result.status == Status.STALLED:
        yield (
            "x stalled at a point that is not stationary. Check a loss of your own against "
            "its gradient, or give cb-diht more --consensus-steps."
        )


def _on_the_score(result: Result, config: AgentConfig) -> Iterator[str]:
    settings, validation = config.settings, result.validation
    if settings.tuned and not validation and result.status == Status.LIMIT:
        yield (
            "Cross-validation had not chosen by then, so x is only a step on the way, and has no "
            "held-out score. Raise --max-iterations."
        )
    elif settings.fold_rule and not validation:
        yield "There is no held-out score, since the fit of a fold ended without an x."
    elif validation and (rarer := min(validation.label_rows or [FEW_OF_A_LABEL])) < FEW_OF_A_LABEL:
        yield (
            f"Only {rarer} rows have the rarer label. The held-out score, its standard error and "
            "the choice of columns rest on those, and may all be chance."
        )
    elif validation and (not result.k or validation.explained <= _by_luck(validation)):
        baseline = "a constant" if settings.intercept else "x = 0"
        advice = "Do not rely on the chosen columns." if result.k else "No column helps."
        yield (
            f"Held-out rows are not predicted clearly better than by {baseline}. {advice}"
            + " -k cv may find a model that predicts." * (settings.k != "cv")
        )
    elif validation and (unsteady := sum(share < STEADY for share in validation.stability)):
        yield (
            f"Most folds did without {unsteady:,} of the {result.k:,} columns, so others predict "
            "about as well. Trust the held-out score, but not the list of columns."
        )


def _by_luck(validation: Validation) -> float:
    """A score that noise could reach. The best of many that were tried needs a higher bar."""
    return EXACT_FIT + validation.standard_error * (2 if validation.chose else 1)


def _on_kept_columns(result: Result, config: AgentConfig) -> Iterator[str]:
    if config.names and result.names is not None:
        lost = [config.names[j] for j in config.kept if config.names[j] not in result.names]
    else:
        lost = [str(j) for j in config.kept if j not in result.support]
    if lost:
        reason = "adds nothing to the rest, as with a category's last level"
        if config.settings.nonnegative:
            reason = f"would be negative, or {reason}"
        yield f"In spite of --keep, x is 0 at {listing(lost)}. Such a column {reason}."
