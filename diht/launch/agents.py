"""The one path from settings and data to an actor. Every way to place agents takes it."""

import dataclasses
from collections.abc import Iterable, Mapping

import numpy as np

from diht.agent.agent import Agent
from diht.agent.agreement import ANOTHER_RUN, run_tag
from diht.agent.compatibility import check_weights
from diht.agent.config import AgentConfig
from diht.errors import InputError
from diht.files import Dataset
from diht.launch.observer import Observer
from diht.model.losses import encode_labels
from diht.model.rows import stack
from diht.model.shard import Shard
from diht.private.credentials import Credentials
from diht.settings import Timing
from diht_actors.actor import set_note, set_objection
from diht_actors.control.controller import Controller
from diht_actors.control.schedule import Schedule


def build_agent(observer: Observer, rows: Dataset, credentials: Credentials | None = None) -> Agent:
    """A private agent needs the same `credentials` in each life, to go on after a restart."""
    config, shard = observer.config, shard_of(observer, rows)
    if not config.settings.private:
        return _agent(config, shard)
    from diht.private.agent import PrivateAgent  # other runs need no `cryptography`

    return PrivateAgent(config, shard, credentials or Credentials.draw())


def build_central_agent(observer: Observer, parts: Iterable[Dataset]) -> Agent:
    """Agent 1 with everyone's rows, for an algorithm that has no network."""
    shards, config = [shard_of(observer, rows) for rows in parts], observer.config
    timing = config.timing.model_copy(update={"quorum": 1})
    weights = None
    if any(one.weights is not None for one in shards):
        each = [np.ones(len(one.b)) if one.weights is None else one.weights for one in shards]
        weights = np.concatenate(each)
    A, b = stack([one.A for one in shards]), np.concatenate([one.b for one in shards])
    whole = Shard(A, b, weights)
    agent = _agent(dataclasses.replace(config, everyone=frozenset([1]), timing=timing), whole)
    agent.pooled = [len(one.b) for one in shards]
    return agent


def build_controller(
    graph: Mapping[int, tuple[int, ...]],
    schedule: Schedule | None,
    timing: Timing,
    pace: float,
    run: str = "",
) -> Controller:
    patience = timing.start_timeout + timing.partition_timeout
    controller, tag = Controller(graph, schedule, patience=patience, pace=pace), run_tag(run)
    set_note(controller, tag)
    set_objection(
        controller, lambda peer, note: ANOTHER_RUN * (peer > 0 and not note.startswith(tag))
    )
    return controller


def shard_of(observer: Observer, rows: Dataset) -> Shard:
    A, b = rows.A, rows.b
    if observer.config.loss.labelled:
        b = encode_labels(b, observer.settings.labels)
    weights, gaps = rows.weights, rows.gaps
    if weights is not None:
        check_weights(observer.settings, observer.config.algorithm, observer.config.loss)
    if observer.basis and gaps and observer.settings.fold_rule:
        raise InputError(
            "Folds cannot fill empty cells afresh once --basis has mixed the columns. "
            "Use --na drop."
        )
    if observer.basis:
        A, gaps = observer.basis.compose(A), {}
    return Shard(A, np.asarray(b, observer.dtype), weights, gaps)


def _agent(config: AgentConfig, shard: Shard) -> Agent:
    if config.algorithm.agent is None:
        return Agent(config, shard.A, shard.b, shard.weights, shard.gaps)
    agent: Agent = config.algorithm.agent(config, shard.A, shard.b)
    return agent
