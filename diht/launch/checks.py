"""Settings that cannot work together, or that will not do what their user expects."""

import warnings

from diht.agent.compatibility import check_weights
from diht.agent.config import AgentConfig
from diht.algorithms import ALGORITHMS
from diht.errors import InputError, RecoveryWarning
from diht.settings import Recovery

ONLY_FOR = {
    "lipschitz": ("diht", "cb-diht", "iht"),
    "consensus_steps": ("cb-diht",),
    "rho": ("d-admm",),
    "decay": ("subgradient",),
}


def check_config(config: AgentConfig, weights: object, changing_links: bool) -> None:
    """Raise InputError for settings that cannot work together, and warn of doubtful ones."""
    settings = config.settings
    config.check(changing_links)
    if weights is not None:
        check_weights(settings, config.algorithm, config.loss)
    algorithm = settings.algorithm.lower()
    for option, users in ONLY_FOR.items():
        given = getattr(settings, option) != Recovery.model_fields[option].default
        if given and algorithm in ALGORITHMS and algorithm not in users:
            warnings.warn(
                f"--{option.replace('_', '-')} has no effect on {algorithm}. "
                f"It is for --algorithm {' or '.join(users)}.",
                RecoveryWarning,
                stacklevel=5,
            )
    steering = {"effort": settings.effort == "thorough", "start": settings.start is not None}
    for option, given in steering.items():
        if given and settings.tuned:
            warnings.warn(
                f"--{option} has no effect where cross-validation chooses K or the ridge: that "
                "search always grows x from 0 in the same way.",
                RecoveryWarning,
                stacklevel=5,
            )
    if settings.private and config.quorum < len(config.everyone):
        warnings.warn(
            f"With a quorum of {config.quorum}, --private does not hide the share of an "
            "agent that leaves, joins or changes its data: it is the difference of two totals. "
            "Leave out quorum to rule that out.",
            RecoveryWarning,
            stacklevel=5,
        )
    if 2 * config.quorum <= len(config.everyone):
        warnings.warn(
            f"A quorum of {config.quorum} is no more than half of the agents, so both "
            "sides of a partition may report a result.",
            RecoveryWarning,
            stacklevel=5,
        )


def check_keep(settings: Recovery) -> None:
    """Names that the table has, and x does not."""
    for name in (one for one in settings.keep if not str(one).isdecimal()):
        if settings.basis is not None:
            raise InputError(
                "With --basis, the entries of x are coefficients and not columns, so --keep takes "
                "an index from 0 and not a name."
            )
        for option in "target", "by", "weights":
            if isinstance(given := getattr(settings, option, None), str) and given == name:
                way = " To adjust for it, keep a copy under another name." * (option != "target")
                raise InputError(f'--keep names "{name}", but --{option} takes it out of A.{way}')
