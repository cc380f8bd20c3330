"""The problem as its owner sees it: with the basis, the names and perhaps the true signal.

This is the observer's side. It configures the agents, and turns their outcome into a Result.
"""

from __future__ import annotations

import copy
import dataclasses
import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from diht.agent.config import AgentConfig
from diht.agent.outcome import Outcome
from diht.algorithms import find_algorithm
from diht.errors import InputError
from diht.launch.caveats import caveats_of
from diht.launch.checks import check_config, check_keep
from diht.launch.columns import Columns
from diht.launch.truth import Truth
from diht.model.losses import find_labels, make_loss
from diht.model.scores import Scores
from diht.result import Result, Seconds, Traffic
from diht.result.prediction import stored_encoding
from diht.result.validation import PathPoint, Validation
from diht.settings import Reading, Recovery, Timing
from diht.solvers.solution import Solution
from diht.status import Status
from diht.tables import Encoding
from diht.vectors import Array, SparseVector

if TYPE_CHECKING:
    from diht.basis import Basis

# Options that show the answer, the graph, its schedule or other agents' rows. No agent gets them.
UNSEEN = ("truth", "problem_seed", "graph", "range", "links", "fault", "by", "weights")
OF_COLUMNS = {"basis": None, "truth": None, "start": None, "keep": ()}  # need the agreed ones
LEAST_EXPLAINED = -1e300  # JSON has no infinity


class Observer:
    """`A` and `b` are any one agent's. `order` says where its file has each agreed column.

    It is `pending` while sites have yet to agree on their tables' columns.
    """

    def __init__(
        self,
        settings: Recovery,
        timing: Timing,
        everyone: Iterable[int],
        A: Any,
        b: Array,
        *,
        names: tuple[str, ...] | None = None,
        order: Array | None = None,
        source: str = "",
        run: str = "",
        encoding: Encoding | None = None,
        pending: bool = False,
    ) -> None:
        self.settings, self.pending, self.changing_links = settings, pending, False
        self._timing, self._types = timing, (np.dtype(A.dtype), b[:0].copy())
        if pending:
            settings = settings.model_copy(update=OF_COLUMNS)
        self.basis: Basis | None = None
        self.length = self.n = int(A.shape[1])
        self.columns = b.shape[1] if b.ndim == 2 else 1
        is_complex = np.dtype(A.dtype).kind == "c" or b.dtype.kind == "c"
        if settings.basis is not None:
            from diht.basis import load_basis

            self.basis = load_basis(settings.basis, self.length)
            self.n = self.basis.size
            is_complex |= np.iscomplexobj(self.basis.synthesize(np.zeros(self.n)))
        self.dtype = np.dtype(np.complex128 if is_complex else np.float64)
        self.names = None if self.basis else names
        self.encoding = encoding
        self.notes: list[str] = []  # what reading the data has warned of
        columns, on_target = Columns(self.names, order), None
        self._truth: Truth | None = None
        if settings.truth is not None:
            signals = columns.vector(settings.truth, "--truth", self.length, self.columns)
            self._truth = Truth(signals, self.basis, self.n, make_loss(settings.loss).even)
            if settings.stop_at_error is not None:
                on_target = self._truth.within(settings.stop_at_error)
        check_keep(settings)
        self.config = AgentConfig(
            self.settings.without(*UNSEEN),
            timing.without(*UNSEEN),
            frozenset(everyone),
            self.n,
            self.columns,
            is_complex,
            names,
            order,
            source,
            start=None if pending else self._start(columns),
            on_target=on_target,
            algorithm=find_algorithm(settings.algorithm),
            kept=columns.kept(settings.keep, self.n),
            run=run,
        )

    def for_encoding(self, encoding: Encoding, order: Array | None = None) -> Observer:
        """From a pending observer, the one for the columns and labels that were agreed."""
        settings, config, (dtype, b) = self.settings, self.config, self._types
        if config.loss.labelled and not settings.labels and encoding.labels:
            labels = encoding.labels
            labels = labels if len(labels) == 2 else find_labels(np.array(labels))
            settings = settings.model_copy(update={"labels": labels})
        if isinstance(settings, Reading) and not encoding.na_values:  # no part of an agreement
            encoding = dataclasses.replace(encoding, na_values=settings.na_value)
        agreed = Observer(
            *(settings, self._timing, config.everyone, np.empty((0, encoding.size), dtype), b),
            names=encoding.names,
            order=order,
            source=config.source,
            run=config.run,
            encoding=encoding,
        )
        agreed.changing_links = self.changing_links
        return agreed

    def with_config(self, **changes: Any) -> Observer:
        changed = copy.copy(self)
        changed.config = dataclasses.replace(self.config, **changes)
        return changed

    def _start(self, columns: Columns) -> SparseVector | None:
        if self.settings.start is None:
            return None
        x, intercept = columns.start(self.settings.start, self.n, self.columns)
        if np.iscomplexobj(x) and self.dtype.kind != "c":
            raise InputError("--start is complex, but A and b are real.")
        if self.settings.nonnegative:
            x = x.clip(min=0)
        x = np.append(x, intercept) if self.settings.intercept else x
        return SparseVector.from_dense(x.astype(self.dtype))

    def check(self, changing_links: bool) -> None:
        self.changing_links, config = changing_links, self.config
        if self.pending:  # wider than any K, and with a truth if one was given
            aimed = None if self.settings.truth is None else lambda *_: False
            config = dataclasses.replace(config, n=sys.maxsize, on_target=aimed)
        check_config(config, getattr(self.settings, "weights", None), changing_links)

    def error(self, x: SparseVector, column: int) -> float | None:
        """The distance from the true signal, relative to its norm."""
        return self._truth.error(x, column) if self._truth else None

    def result(self, outcome: Outcome, traffic: Traffic, seconds: Seconds) -> Result:
        if outcome.status == Status.REFUSED:
            raise InputError(outcome.cause)
        settings, solutions = self.settings, outcome.solutions
        empty = Result(
            *(Status(outcome.status), settings.algorithm, self.n),
            *(np.zeros(0, np.intp), np.zeros(0, self.dtype)),
            intercept=self.dtype.type(0).item(),
            iterations=outcome.iterations,
            leader=outcome.leader or None,
            epoch=outcome.epoch,
            contributors=sorted(self.config.everyone.difference(outcome.missing)),
            missing=list(outcome.missing),
            traffic=traffic,
            seconds=seconds,
            cause=outcome.cause or None,
            labels=[np.asarray(label).item() for label in settings.labels] or None,
            loss_name=self.config.loss.name,
            ridge=settings.given_ridge,
        )
        parts = [self._column(empty, one, t) for t, one in enumerate(solutions)]
        whole = parts[0] if parts else empty
        if parts and self.columns > 1:
            indices, places = map(np.concatenate, zip(*map(self._entries, solutions), strict=True))
            encoding = self._stored(indices[np.unique(places, return_index=True)[1]])
            whole = dataclasses.replace(_join(empty, parts), encoding=encoding)
        return dataclasses.replace(whole, warnings=[*self.notes, *whole.warnings])

    def _entries(self, solution: Solution) -> tuple[Array, Array]:
        """The support among the agreed columns, and among those of the leader's own file."""
        assert solution.x is not None
        indices = solution.x.support[solution.x.indices < self.n]
        return indices, indices if solution.places is None else solution.places.astype(np.intp)

    def _stored(self, indices: Array) -> dict[str, Any] | None:
        """What `predict` needs to find these columns in new rows. A basis needs all of them."""
        if not (self.encoding and self.encoding.sources):
            if not self.config.names:
                return None
            self.encoding = Encoding.of_numbers(self.config.names)
        return stored_encoding(self.encoding, None if self.basis else indices)

    def _column(self, empty: Result, solution: Solution, column: int) -> Result:
        x = solution.x
        assert x is not None
        inner, (indices, places) = x.indices < self.n, self._entries(solution)
        order = np.argsort(places)
        partial = solution.status == Status.CONVERGED and empty.missing
        explained = None
        if solution.loss is not None and solution.baseline and solution.baseline > 0:
            explained = max(1 - solution.loss / solution.baseline, LEAST_EXPLAINED)
        result = dataclasses.replace(
            empty,
            status=Status.PARTIAL if partial else Status(solution.status),
            support=places[order],
            values=x.values[inner][order],
            names=[self.names[index] for index in indices[order]] if self.names else None,
            intercept=x.values[~inner].sum().item(),
            loss=solution.loss,
            explained=explained,
            iterations=solution.iterations,
            error=self.error(x, column),
            synthesis=self.basis.synthesize(x.dense(self.n + 1)[:-1]) if self.basis else None,
            ridge=empty.ridge if solution.ridge is None else solution.ridge,
            encoding=self._stored(indices[order]),
            validation=self._validation(solution.scores, indices[order], empty),
        )
        return dataclasses.replace(
            result, warnings=caveats_of(result, self.config, solution.evidence, self.names or ())
        )

    def _alike(self, index: int) -> list[int]:
        """A column, and its twin if it is one of just two levels: either says the same."""
        if self.encoding and self.encoding.sources and self.settings.intercept and not self.basis:
            starts = self.encoding.starts
            owner = int(np.searchsorted(starts, index, side="right")) - 1
            if self.encoding.sources[owner].width == 2:
                return list(range(starts[owner], starts[owner + 1]))
        return [index]

    def _validation(
        self, scores: Scores | None, indices: Array, empty: Result
    ) -> Validation | None:
        if scores is None:
            return None
        losses = zip(sorted(self.config.everyone), scores.losses.tolist(), strict=False)
        by_agent = {
            id: max(1 - loss / at_zero, LEAST_EXPLAINED) if at_zero > 0 else None
            for id, (loss, at_zero) in losses
            if id in empty.contributors and at_zero >= 0
        }
        return Validation(
            explained=scores.explained,
            standard_error=scores.standard_error,
            by_agent=by_agent,
            path=[PathPoint(round(k), *rest) for k, *rest in scores.path.tolist()],
            stability=scores.shares([self._alike(index) for index in indices.tolist()]),
            k=scores.k,
            folds=scores.folds,
            by_site=self.settings.folds == "sites",
            chose=list(self.settings.tuned),
            label_rows=list(scores.by_label) or None,
        )


def _join(empty: Result, parts: list[Result]) -> Result:
    support = np.unique(np.concatenate([part.support for part in parts]))
    values = np.zeros((support.size, len(parts)), empty.values.dtype)
    names: dict[int, str] = {}
    for column, part in enumerate(parts):
        values[np.searchsorted(support, part.support), column] = part.values
        names.update(zip(part.support.tolist(), part.names or (), strict=False))
    warned = [(t, text) for t, part in enumerate(parts) for text in part.warnings]
    return dataclasses.replace(
        empty,
        support=support,
        values=values,
        names=None if parts[0].names is None else [names[index] for index in support.tolist()],
        intercept=np.array([part.intercept for part in parts]),
        loss=sum(part.loss or 0.0 for part in parts),
        error=None if parts[0].error is None else max(part.error or 0.0 for part in parts),
        warnings=[f"Column {t}: {text}" for t, text in warned[:5]],
        columns=tuple(parts),
        ridge=parts[0].ridge if len({part.ridge for part in parts}) == 1 else None,
        synthesis=None if parts[0].synthesis is None else np.stack([p.signal for p in parts], 1),
    )
