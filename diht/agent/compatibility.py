"""Options that cannot work together, each with the reason."""

from diht.agent.algorithm import Algorithm
from diht.errors import InputError
from diht.model.losses import Loss
from diht.settings import Recovery
from diht.settings.section import flag
from diht.solvers.iht import iht
from diht.solvers.pursuit import pursuit

FEWEST_PRIVATE = 3  # agents in a sum: of two, each could take its own share from the total


def check_loss(settings: Recovery, loss: Loss, is_complex: bool) -> None:
    if is_complex and not loss.takes_complex:
        raise InputError(f"The {loss.name} loss needs real data, but A or b is complex.")
    if is_complex and settings.nonnegative:
        raise InputError("--nonnegative needs real data, but A or b is complex.")
    if settings.intercept and not loss.takes_intercept:
        raise InputError(f"The {loss.name} loss has no intercept. Leave out --intercept.")
    if settings.lipschitz == "safe" and loss.curvature is None:
        raise InputError(f"The {loss.name} loss has no Lipschitz constant. Use --lipschitz auto.")
    if settings.labels and not loss.labelled:
        raise InputError("labels are for the logistic loss. Add --loss logistic.")
    if loss.opaque and settings.fold_rule:
        raise InputError(
            f"{_validating(settings)} needs each row's loss, but a loss of your own gives only "
            "their total. Use a built-in loss, or hold rows out yourself."
        )
    if loss.opaque and settings.given_ridge:
        raise InputError("--ridge is for the built-in losses. Add the penalty to your own.")
    if loss.even and settings.tuned:
        raise InputError(
            f"{_validating(settings)} grows x from 0, where the {loss.name} loss has no slope. "
            "Give K, and --folds for a held-out score."
        )


def check_algorithm(settings: Recovery, algorithm: Algorithm) -> None:
    selects = algorithm.solver in (pursuit, iht)
    shares_model = algorithm.agent is None
    runs_folds = shares_model and algorithm.collective == "tree"
    for wrong, option, reason, instead in (
        (
            settings.tuned and algorithm.solver is not pursuit,
            _validating(settings),
            "it fits one K and one ridge at a time",
            "pursuit, or give numbers for both",
        ),
        (
            settings.fold_rule and not runs_folds,
            "--folds",
            "folds share sums over a tree of agents, which it does not take",
            "pursuit or diht",
        ),
        (settings.keep and not selects, "--keep", "it chooses all columns itself", "pursuit"),
        (settings.nonnegative and not selects, "--nonnegative", "it has no signs", "pursuit"),
        (settings.given_ridge and not shares_model, "--ridge", "it has no penalty", "pursuit"),
    ):
        if wrong:
            raise InputError(
                f"{settings.algorithm} cannot work with {option}: {reason}. "
                f"Use --algorithm {instead}."
            )
    if settings.tuned and settings.stop_at_error is not None:
        raise InputError(
            f"--stop-at-error would end the search before {_validating(settings)} has chosen. "
            "Leave out one of them."
        )


def check_private(settings: Recovery, algorithm: Algorithm, agents: int, quorum: int) -> None:
    if algorithm.collective != "tree" or algorithm.agent is not None:
        reason = "neighbours exchange estimates that no mask covers"
        if algorithm.collective == "memory":
            reason = "it puts all rows in one place"
        raise InputError(
            f"{settings.algorithm} cannot work with --private: {reason}. "
            "Use --algorithm pursuit or diht."
        )
    if settings.folds == "sites":
        raise InputError(
            "--folds sites cannot work with --private: a fold's totals would be one site's. "
            "Give a number of folds."
        )
    if quorum < FEWEST_PRIVATE:
        given = f"there are {agents}" if agents < FEWEST_PRIVATE else f"quorum is {quorum}"
        raise InputError(
            f"--private needs at least {FEWEST_PRIVATE} agents in every sum, but {given}. "
            "With two, each could take its own share from the total, and have the other's."
        )


def check_weights(settings: Recovery, algorithm: Algorithm, loss: Loss) -> None:
    """For a run in which rows have weights."""
    if loss.opaque:
        raise InputError("--weights is for the built-in losses. Weigh the rows in your own.")
    if algorithm.agent is not None:
        raise InputError(
            f"{settings.algorithm} cannot work with --weights: its agents use their rows as they "
            "are. Use --algorithm pursuit."
        )


def _validating(settings: Recovery) -> str:
    return f"{flag(settings.tuned[0])} cv" if settings.tuned else "--folds"
