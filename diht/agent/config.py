"""What an agent is told before it starts, apart from its own rows and neighbours."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from hashlib import file_digest
from pathlib import Path
from typing import Any

from diht.agent.agreement import PRIVATE, Agreement, make_agreement
from diht.agent.algorithm import Algorithm
from diht.agent.compatibility import check_algorithm, check_loss, check_private
from diht.errors import InputError
from diht.model.custom import make_model
from diht.model.losses import Loss, make_loss
from diht.model.model import Model
from diht.model.shard import Shard
from diht.settings import Recovery, Timing
from diht.settings.fitting import MOST_FOLDS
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
    kept: tuple[int, ...] = ()  # the columns of --keep
    run: str = ""  # its name, from the network file; agents of another are turned away
    # Of a site with a table, whose A is not final: what its handshake says of its columns, and
    # a digest of the cells that its first A lacks.
    facts: Mapping[str, Any] = field(default_factory=dict)
    salt: bytes = b""

    @functools.cached_property
    def loss(self) -> Loss:
        return make_loss(self.settings.loss)

    def model(self, shard: Shard) -> Model:
        settings = self.settings
        ridge = 0.0 if settings.tuned else settings.given_ridge  # a search sets its own
        return make_model(shard, self.loss, settings.intercept, ridge, self.kept)

    @property
    def fits(self) -> int:
        """How many share the sums: that to all rows, and one for each fold."""
        folds = self.settings.fold_rule
        return 1 + (len(self.everyone) if folds == "sites" else folds or 0)

    @property
    def quorum(self) -> int:
        count = len(self.everyone)
        return self.timing.quorum or (count if self.settings.private else count // 2 + 1)

    @functools.cached_property
    def agreement(self) -> Agreement:
        facts: dict[str, Any] = {
            name: getattr(self.settings, name)
            for name in Recovery.model_fields
            if name not in PRIVATE
        }
        facts |= {"n": self.n, "quorum": self.quorum, "algorithm": self.settings.algorithm.lower()}
        facts |= {"the number of columns in b": self.columns, "complex data": self.is_complex}
        facts["run"] = self.run
        facts["keep"] = sorted(map(str, self.settings.keep))
        if self.settings.fold_rule:  # or the folds would depend on who leads
            facts["seed"] = self.settings.seed
        if isinstance(self.settings.basis, Path):  # its place differs from machine to machine
            with self.settings.basis.open("rb") as file:
                facts["basis"] = "a file with SHA-256 " + file_digest(file, "sha256").hexdigest()
        return make_agreement(
            self.source, {"names": self.names, **facts, **self.facts}, self.everyone
        )

    def check(self, changing_links: bool) -> None:
        """Raise InputError for settings that cannot work together."""
        settings, k = self.settings, self.settings.k
        if self.algorithm.needs_k and k is None and settings.threshold is None:
            raise InputError("Say how sparse x is: -k K, -k cv, -k auto or --threshold T.")
        if isinstance(k, int) and k > self.n:
            raise InputError(f"K is {k:,}, but it must be between 1 and N = {self.n:,}.")
        if isinstance(k, int) and k > self.n - len(self.kept):
            raise InputError(
                f"K is {k:,}, but --keep leaves only {self.n - len(self.kept):,} columns to choose "
                "from. Kept columns do not count toward K."
            )
        if self.quorum > len(self.everyone):
            raise InputError(f"quorum is {self.quorum}, but there are {len(self.everyone)} agents.")
        check_loss(settings, self.loss, self.is_complex)
        if settings.private:
            check_private(settings, self.algorithm, len(self.everyone), self.quorum)
        check_algorithm(settings, self.algorithm)
        if settings.folds == "sites" and not 2 <= len(self.everyone) <= MOST_FOLDS:
            raise InputError(
                f"--folds sites needs from 2 to {MOST_FOLDS} agents, but there are "
                f"{len(self.everyone):,}. Group the rows into that many, or give a number of folds."
            )
        if settings.stop_at_error is not None and self.on_target is None:
            raise InputError("--stop-at-error needs the true signal. Give it with --truth FILE.")
        if self.algorithm.check:
            self.algorithm.check(self, changing_links)
