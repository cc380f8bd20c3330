"""The warnings about a fit itself: whether it means anything, and whether its columns do."""

import math
from collections.abc import Iterator, Sequence
from statistics import NormalDist

from diht.agent.config import AgentConfig
from diht.result import Result
from diht.solvers.pursuit import pursuit
from diht.solvers.solution import Evidence
from diht.status import Status

WRONG_POINT = 0.1  # of the loss, avoidable by a swap
POOR_FIT = 0.9  # of the loss at 0 explained; the residual is then about a third of b
EXACT_FIT = 1e-10  # of that loss left: there is no noise to compare a column with
SIGNIFICANCE = 0.05  # the chance with which pure noise may pass a test
CLOSE_RIVAL = 6.0  # a squared t-statistic: the other support is at least 1/20 as likely
SEPARATED = 0.95  # of the loss at 0 explained, which leaves hardly a row near the boundary


def doubts_of(
    result: Result, config: AgentConfig, evidence: Evidence, names: Sequence[str]
) -> Iterator[str]:
    """`names` are in the order of the evidence's columns, if there are any."""
    loss, settings, explained = config.loss, config.settings, result.explained
    yield from _on_finding_little(result, config, bool(names))
    wrong = evidence.avoidable > WRONG_POINT
    if wrong:
        yield (
            f"x is a wrong stationary point: swapping one of its columns lowers the loss by "
            f"{evidence.avoidable:.0%}. {stronger(config)}"
        )
    if evidence.lopsided:
        yield (
            "Some rows are far larger than the rest, or weigh far more, and decide the fit almost "
            "alone. If the agents use different units, make them the same, or give --weights."
        )
    if explained is None or not (result.k or isinstance(settings.k, int)):
        return
    # Held-out rows judge chance better, but not the columns. An unfinished x is not judged at all.
    judged = result.k and not (wrong or settings.tuned or result.status == Status.LIMIT)
    lucky = evidence.luck is not None and evidence.luck > math.log(SIGNIFICANCE)
    if judged and lucky and not result.validation:
        offset = loss.takes_intercept and not settings.intercept and explained < POOR_FIT
        yield (
            f"The fit is no better than chance: with only {evidence.rows:,} rows, the best "
            f"{result.k:,} of {config.n:,} columns may fit pure noise as well. Do not rely on "
            f"them. More rows or fewer columns would help{', or --intercept' * offset}."
            + _ways_to_check(config, searching=1 - explained > EXACT_FIT)
        )
        return
    # A table is not expected to fit exactly, and its report shows the share that is explained.
    pursued = config.algorithm.solver is pursuit
    is_table = names and settings.intercept and pursued
    if loss.residual and explained < POOR_FIT and not (result.validation or is_table):
        plain = loss.least_squares and not settings.intercept
        yield (
            f"The fit leaves a large residual: it explains {max(explained, 0):.0%} of b. K may be "
            f"too small, {'--intercept needed, ' * plain}the data noisy, or some columns wrong."
        )
    if loss.labelled and not result.ridge and (explained > SEPARATED or evidence.unbounded):
        yield (
            "The labels are separable, or nearly so: x's direction has a meaning, its size none. "
            "A --ridge keeps it finite."
        )
    elif judged and (reason := _unclear(result, config, evidence, names)):
        ways = _ways_to_check(config) if 1 - explained > EXACT_FIT else ""
        yield f"The choice of columns is not clear-cut: {reason}.{ways}"


def _on_finding_little(result: Result, config: AgentConfig, is_named: bool) -> Iterator[str]:
    settings, poor = config.settings, result.explained is not None and result.explained < POOR_FIT
    if settings.k == "auto" and (is_named or settings.intercept) and poor:
        found = f"only {result.k} column{'s' * (result.k > 1)}" if result.k else "no column"
        yield (
            f"-k auto keeps what stands out beyond doubt, and finds {found}. To predict, use "
            "-k cv; or give -k K to get the best K all the same."
        )
    elif not result.k and settings.threshold:
        yield (
            f"No entry of x stands out above the threshold of {settings.threshold:g}. Lower it, "
            "or give -k K to get the best K all the same."
        )
    elif not result.k and settings.k == "auto":
        yield "No entry of x stands out. Give -k K to get the best K all the same."


def _unclear(result: Result, config: AgentConfig, evidence: Evidence, names: Sequence[str]) -> str:
    """Why other columns could as well have been chosen, and what would help."""

    def name(column: int) -> str:
        return f'"{names[column]}"' if 0 <= column < len(names) else f"column {column}"

    swap = " can be swapped for ".join(map(name, evidence.swap))
    fewer = "a higher --threshold" if config.settings.threshold else "a smaller K"
    exact = result.explained is None or 1 - result.explained <= EXACT_FIT
    if exact and evidence.saturated:
        return f"{result.k:,} columns fit any {evidence.rows:,} rows, noise and all. Use {fewer}"
    if evidence.twin and not _are_levels([name(column) for column in evidence.swap]):
        return f"{swap}, which gives the same fit. Leave one of them out"
    if exact:
        return ""
    # The best of N unrelated columns, and the more so the more the fit has shrunk the residual.
    noise = NormalDist().inv_cdf(SIGNIFICANCE / 2 / config.n) ** 2
    overfit = evidence.rows / max(evidence.rows - result.k, 1)
    if evidence.weakest is not None and evidence.weakest < noise * overfit**2:
        weakest = name(evidence.weakest_column)
        return f"{weakest} adds no more than noise could. More rows would help, or {fewer}"
    if evidence.incomplete:
        return "more columns fit far better. K may be too small, or some of these wrong"
    if evidence.rival is not None and evidence.rival < CLOSE_RIVAL and not evidence.twin:
        return f"{swap}, which fits about as well. More rows would help"
    return ""


def _are_levels(names: list[str]) -> bool:
    """Of one category. Where one stands in for another, the model is still the same."""
    return all("=" in name for name in names) and len({n.partition("=")[0] for n in names}) == 1


def _ways_to_check(config: AgentConfig, searching: bool = True) -> str:
    """Without `searching`, a better fit would not help."""
    settings, ways = config.settings, []
    if config.algorithm.solver is not pursuit:
        return " --algorithm pursuit may find a better fit." * searching
    if not (config.loss.opaque or settings.fold_rule):
        ways.append("--folds 5 tests the fit on held-out rows")
    if searching and settings.effort != "thorough":
        ways.append("--effort thorough searches longer, with far more traffic")
    return f" {', and '.join(ways)}." if ways else ""


def stronger(config: AgentConfig) -> str:
    """What to try where IHT does badly."""
    given = config.settings.lipschitz != "auto"
    return f"Try {'--lipschitz auto, or ' * given}--algorithm pursuit."
