"""The warnings that come with a result."""

import math
from collections.abc import Iterator
from statistics import NormalDist

from diht.agent.config import AgentConfig
from diht.agent.leader import name_some
from diht.result import Result
from diht.result.validation import Validation
from diht.solvers.iht import iht
from diht.solvers.pursuit import pursuit
from diht.solvers.solution import Evidence
from diht.status import Status
from diht.tables.words import listing

WRONG_POINT = 0.1  # of the loss, avoidable by a swap
POOR_FIT = 0.9  # of the loss at 0 explained; the residual is then about a third of b
EXACT_FIT = 1e-10  # of that loss left: there is no noise to compare a column with
SIGNIFICANCE = 0.05  # the chance with which pure noise may pass a test
CLOSE_RIVAL = 6.0  # a squared t-statistic: the other support is at least 1/20 as likely
FEW_OF_A_LABEL = 10  # rows; folds then share most of them, and agree even on noise
STEADY = 0.5  # of the folds, that chose a column too
SEPARATED = 0.95  # of the loss at 0 explained, which leaves hardly a row near the boundary


def caveats_of(result: Result, config: AgentConfig, evidence: Evidence | None) -> list[str]:
    evidence = evidence or Evidence()
    return [
        *_on_the_run(result, config),
        *_on_the_score(result, config),
        *_on_kept_columns(result, config),
        *_on_the_fit(result, config, evidence),
    ]


def _on_the_run(result: Result, config: AgentConfig) -> Iterator[str]:
    if result.missing:
        yield f"The result is partial: it lacks the data of {name_some(result.missing)}."
    if result.status == Status.LIMIT:
        yield f"x was still moving at the limit of {result.iterations:,} iterations." + (
            f" {_stronger(config)}" if config.algorithm.solver is iht else ""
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


def _on_the_fit(result: Result, config: AgentConfig, evidence: Evidence) -> Iterator[str]:
    loss, settings, explained = config.loss, config.settings, result.explained
    if settings.k == "auto" and (config.names or settings.intercept) and _is_poor(result):
        found = f"only {result.k} column{'s' * (result.k > 1)}" if result.k else "no column"
        yield (
            f"-k auto keeps what stands out beyond doubt, and finds {found}. To predict, use "
            "-k cv; or give -k K to get the best K all the same."
        )
    elif not result.k and (settings.k == "auto" or settings.threshold):
        yield "No entry of x stands out. Give -k K to get the best K all the same."
    wrong = evidence.avoidable > WRONG_POINT
    if wrong:
        yield (
            f"x is a wrong stationary point: swapping one of its columns lowers the loss by "
            f"{evidence.avoidable:.0%}. {_stronger(config)}"
        )
    if evidence.lopsided and not result.validation:
        yield (
            "Some rows are far larger than the rest, or weigh far more, and decide the fit almost "
            "alone. If the agents use different units, make them the same, or give --weights."
        )
    if explained is None:
        return
    # Held-out rows judge chance better, but not the columns. An unfinished x is not judged at all.
    judged = result.k and not (wrong or settings.tuned or result.status == Status.LIMIT)
    lucky = evidence.luck is not None and evidence.luck > math.log(SIGNIFICANCE)
    if judged and lucky and not result.validation:
        yield (
            f"The fit is no better than chance: with only {evidence.rows:,} rows, the best "
            f"{result.k:,} of {config.n:,} columns may fit pure noise as well. Do not rely on "
            f"them. More rows or fewer columns would help. {_ways_to_check(config)}"
        )
        return
    # A table is not expected to fit exactly, and pursuit has no wrong stationary points.
    is_table = config.names and settings.intercept and config.algorithm.solver is pursuit
    if loss.residual and explained < POOR_FIT and not (result.validation or is_table):
        plain = loss.least_squares and not settings.intercept
        yield (
            f"The fit leaves a large residual, {(1 - explained) ** 0.5:.0%} of b in norm. "
            f"K may be too small, {'--intercept needed, ' * plain}the data noisy, or x a "
            "wrong stationary point."
        )
    if loss.labelled and not result.ridge and (explained > SEPARATED or evidence.unbounded):
        yield (
            "The labels are separable, or nearly so: x's direction has a meaning, its size none. "
            "A --ridge keeps it finite."
        )
    elif judged and (reason := _unclear(result, config, evidence)):
        yield f"The choice of columns is not clear-cut: {reason}. {_ways_to_check(config)}"


def _is_poor(result: Result) -> bool:
    return result.explained is not None and result.explained < POOR_FIT


def _unclear(result: Result, config: AgentConfig, evidence: Evidence) -> str:
    """Why other columns could as well have been chosen, and what would help."""
    # One level of a category may stand in for another, and the model is still the same.
    if evidence.twin and not any("=" in name for name in result.names or ()):
        return "one can be swapped for another that gives the same fit. Leave out repeated columns"
    if result.explained is None or 1 - result.explained <= EXACT_FIT:
        return ""
    # The best of N unrelated columns, and the more so the more the fit has shrunk the residual.
    noise = NormalDist().inv_cdf(SIGNIFICANCE / 2 / config.n) ** 2
    overfit = evidence.rows / max(evidence.rows - result.k, 1)
    if evidence.weakest is not None and evidence.weakest < noise * overfit**2:
        return "the weakest adds no more than noise could. More rows, or another K, would help"
    if evidence.incomplete:
        return "more columns fit far better. K may be too small, or some of these wrong"
    if evidence.rival is not None and evidence.rival < CLOSE_RIVAL and not evidence.twin:
        return "one can be swapped for another that fits about as well. More rows would help"
    return ""


def _ways_to_check(config: AgentConfig) -> str:
    settings = config.settings
    if config.algorithm.solver is not pursuit:
        return "--algorithm pursuit may find a better fit."
    ways = []
    if not (config.loss.opaque or settings.fold_rule):
        ways.append("--folds 5 tests the fit on held-out rows")
    if settings.effort != "thorough":
        ways.append("--effort thorough searches longer")
    return ", and ".join(ways) + "." if ways else "Try --start from a guess of your own."


def _stronger(config: AgentConfig) -> str:
    """What to try where IHT does badly."""
    given = config.settings.lipschitz != "auto"
    return f"Try {'--lipschitz auto, or ' * given}--algorithm pursuit."
