"""Everything about a run that can be worked out, and refused, before it starts."""

import itertools
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from diht.algorithms import find_algorithm
from diht.errors import InputError, RecoveryWarning
from diht.files import Dataset
from diht.graphs import Topology, build_graph, check_agents
from diht.launch.faults import Fault, parse_fault
from diht.launch.inputs import Input, check_scale, read_input, select
from diht.launch.observer import Observer
from diht.launch.schedules import check_link_model, load_schedule
from diht.model.losses import find_labels, make_loss
from diht.problems import PROBLEMS
from diht.settings import Options
from diht.tables.words import level_key, listing
from diht_actors.control.schedule import Schedule

DEFAULT_AGENTS = 8


@dataclass(frozen=True)
class Scenario:
    options: Options
    shards: dict[int, Dataset]  # by agent, before any basis or coding of labels
    topology: Topology
    agent_names: dict[int, str]
    schedule: Schedule | None
    faults: list[Fault]
    observer: Observer
    summary: str = ""  # one line on what was read from a table


def make_scenario(data: Any, b: Any, options: Options) -> Scenario:
    labelled = make_loss(options.loss).labelled
    algorithm = find_algorithm(options.algorithm)
    check_agents(options.agents or 1)  # before any data is read
    usual = DEFAULT_AGENTS
    if isinstance(data, str) and data.lower() in PROBLEMS and not Path(data).is_file():
        whole, usual, options = _built_in(data.lower(), b, options)
        given = Input([whole])
    else:
        given = read_input(data, b, options, labelled)
    whole, sites = given.parts[0], given.sites
    parts = given.parts if given.divided else []
    if parts and options.agents not in (None, len(parts)):
        raise InputError(f"--agents is {options.agents}, but the data has {len(parts)} parts.")
    rows = sum(len(part.b) for part in parts) if parts else len(whole.b)
    _check_rows(options.agents or 0, rows)
    topology = build_graph(
        options.graph,
        len(parts) or options.agents,
        default_agents=min(usual, rows),
        seed=options.seed,
        reach=options.range,
    )
    ids = sorted(topology.neighbors)
    _check_rows(len(ids), rows)
    if options.folds == "sites" and not (parts or options.agents):
        warnings.warn(
            f"The data names no sites, so --folds sites leaves out each of {len(ids):,} runs of "
            "consecutive rows. To score a new site, name the sites' column with --by.",
            RecoveryWarning,
            stacklevel=4,
        )
    parts = parts or _evenly(whole, len(ids))
    keys, named = [*map(level_key, sites)], {*map(level_key, topology.labels.values())}
    if sites and set(keys) == named and len(named) == len(ids):  # the graph names the same sites
        order = [keys.index(level_key(topology.labels[id])) for id in ids]
        parts, sites = [parts[i] for i in order], [sites[i] for i in order]
    elif named.intersection(keys) and not all(map(str.isdecimal, sites)):
        raise InputError(
            "The graph names some of the sites, but not all. Names that only one of them has: "
            f"{listing(sorted(set(sites) ^ set(topology.labels.values())))}."
        )
    check_scale(parts)
    if labelled and not options.labels:
        labels = find_labels(np.concatenate([part.b for part in parts]))
        options = options.model_copy(update={"labels": labels})
    schedule = load_schedule(options, topology.edges, ids, options.seed)
    faults = [parse_fault(text, topology) for text in options.fault]
    check_link_model(options)
    slowed = options.link_delay is not None or options.link_rate is not None
    if algorithm.collective == "memory" and (faults or schedule or slowed):
        raise InputError(f"{options.algorithm} has no network to disturb. Use diht, or cb-diht.")
    sample = max(parts, key=lambda part: "c" in (np.dtype(part.A.dtype).kind, part.b.dtype.kind))
    observer = Observer(
        options, options, ids, sample.A, sample.b, names=parts[0].names, encoding=parts[0].encoding
    )
    observer.notes = list(given.notes)
    observer.check(changing_links=schedule is not None)
    warn_if_few_rows(options.k, rows, observer.n)
    names = dict(zip(ids, sites, strict=True)) if sites else topology.labels
    return Scenario(
        options,
        dict(zip(ids, parts, strict=True)),
        topology,
        names,
        schedule,
        faults,
        observer,
        given.summary,
    )


def warn_if_few_rows(k: int | str | None, rows: int, n: int) -> None:
    if isinstance(k, int) and k >= rows and n > rows:  # a square A has one solution
        warnings.warn(
            f"K = {k:,} is not below the {rows:,} rows, so many different x fit exactly.",
            RecoveryWarning,
            stacklevel=4,
        )


def _built_in(name: str, b: Any, options: Options) -> tuple[Dataset, int, Options]:
    reading = options.target, options.ignore, options.categorical, options.na_value
    if any(reading) or any(one is not None for one in (b, options.by, options.weights)):
        raise InputError(f"{name} is a built-in problem, and brings its own b and columns.")
    seed = options.seed if options.problem_seed is None else options.problem_seed
    problem = PROBLEMS[name](seed)
    own: dict[str, Any] = {}
    if options.truth is None:
        own["truth"] = problem.x
    if options.k is None and options.threshold is None:
        own["k"] = problem.k
    return Dataset(problem.A, problem.b, None, None), problem.agents, options.model_copy(update=own)


def _check_rows(agents: int, rows: int) -> None:
    if agents > rows:
        raise InputError(
            f"There are {agents:,} agents but only {rows:,} rows, and each agent needs one. "
            "Use fewer agents."
        )


def _evenly(whole: Dataset, agents: int) -> list[Dataset]:
    """As numpy.array_split does, and without copying a dense matrix."""
    if agents == 1:
        return [whole]
    each, extra = divmod(len(whole.b), agents)
    edges = [agent * each + min(agent, extra) for agent in range(agents + 1)]
    cuts = [slice(*pair) for pair in itertools.pairwise(edges)]
    return [whole.take(rows, select(whole.A, rows)) for rows in cuts]
