"""What an agent is told before it starts, apart from its own rows and neighbours."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from hashlib import file_digest
from pathlib import Path
from typing import Any

from diht.agent.agreement import PRIVATE, Agreement, make_agreement
from diht.agent.algorithm import Algorithm
from diht.errors import InputError
from diht.model.losses import Loss, make_loss
from diht.settings import Recovery, Timing
from diht.vectors import Array, SparseVector


@dataclass(frozen=True)
class AgentConfig:
    """Read-only, so agents in one process may be handed the same one."""

    settings: Recovery
    timing: Timing
    everyone: frozenset[int]
    n: int
    columns: int  # of b
    is_complex: bool
    names: tuple[str, ...] | None = None  # in the order in which the agent holds them
    order: Array | None = None  # where each of those stood in the agent's own file
    source: str = ""
    start: SparseVector | None = None
    # The observer's verdict on whether x is within --stop-at-error; it alone has the truth.
    on_target: Callable[[SparseVector, int], bool] | None = None
    algorithm: Algorithm = field(kw_only=True)

    @functools.cached_property
    def loss(self) -> Loss:
        return make_loss(self.settings.loss)

    @property
    def quorum(self) -> int:
        return self.timing.quorum or len(self.everyone) // 2 + 1

    @functools.cached_property
    def agreement(self) -> Agreement:
        facts: dict[str, Any] = {
            name: getattr(self.settings, name)
            for name in Recovery.model_fields
            if name not in PRIVATE
        }
        facts |= {"n": self.n, "quorum": self.quorum, "algorithm": self.settings.algorithm.lower()}
        facts |= {"the number of columns in b": self.columns, "complex data": self.is_complex}
        if isinstance(self.settings.basis, Path):  # its place differs from machine to machine
            with self.settings.basis.open("rb") as file:
                facts["basis"] = "a file with SHA-256 " + file_digest(file, "sha256").hexdigest()
        return make_agreement(self.source, facts, self.names, self.everyone)

    def check(self, changing_links: bool) -> None:
        """Raise InputError for settings that cannot work together."""
        settings, loss, k = self.settings, self.loss, self.settings.k
        if self.algorithm.needs_k and k is None and settings.threshold is None:
            raise InputError("Say how sparse x is: -k K, -k auto or --threshold T.")
        if isinstance(k, int) and k > self.n:
            raise InputError(f"K is {k:,}, but it must be between 1 and N = {self.n:,}.")
        if self.quorum > len(self.everyone):
            raise InputError(f"quorum is {self.quorum}, but there are {len(self.everyone)} agents.")
        if self.is_complex and not loss.takes_complex:
            raise InputError(f"The {loss.name} loss needs real data, but A or b is complex.")
        if settings.intercept and not loss.takes_intercept:
            raise InputError(f"The {loss.name} loss has no intercept. Leave out --intercept.")
        if settings.lipschitz == "safe" and loss.curvature is None:
            raise InputError(
                f"The {loss.name} loss has no Lipschitz constant. Use --lipschitz auto."
            )
        if settings.labels and not loss.labelled:
            raise InputError("labels are for the logistic loss. Add --loss logistic.")
        if settings.stop_at_error is not None and self.on_target is None:
            raise InputError("--stop-at-error needs the true signal. Give it with --truth FILE.")
        if self.algorithm.check:
            self.algorithm.check(self, changing_links)
