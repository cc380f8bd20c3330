"""The matrix forms stand in for the actors, so they must equal them in iterates and in counts."""

from collections import Counter
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from diht.agent.outcome import Estimated, Iterated
from diht.problems import Problem
from diht.reproduce import matrix_iht, matrix_rivals
from diht.reproduce.experiment import Experiment
from diht.reproduce.simulated import Trial
from diht_actors.control.controller import Step
from diht_actors.member.channel import Bundle
from diht_actors.member.ending import Decision
from diht_actors.member.rounds import Datagram
from diht_actors.member.tree import Partial, Query

GRAPHS = ["line", "ba", "geo:0.5", "er:0.75"]
NETWORKS = [("line", "static"), ("ba", "static"), ("geo:0.5", "cycle:3"), ("er:0.75", "cycle:10")]
# What only serves to end a run: the rivals' survey, and the last sum of the loss.
ENDING = (Query, Partial, Decision)


def setting_on(graph, links="static"):
    rng = np.random.default_rng(GRAPHS.index(graph))
    A, x = rng.standard_normal((25, 40)) / 5, np.zeros(40)
    A[1] = 2 * A[0]
    x[rng.choice(40, 3, replace=False)] = rng.standard_normal(3)
    return Experiment(Problem(A, A @ x, x, 3, agents=8), graph, links, seed=GRAPHS.index(graph))


def play(experiment, ignored, **options):
    trial = Trial(experiment, ignored, **options)
    trial.network.run()
    return trial


def estimates(trial):
    """The first x that each agent reports for each iteration."""
    found = {}
    for agent, event, _ in trial.events:
        if isinstance(event, Estimated):
            found.setdefault((event.iteration, agent), event.x.dense(40))
    return found


def assert_rival_equals(trial, iterates, iterations):
    """Rounds are left to the caller: the actors' include those that start and end the run."""
    found = estimates(trial)
    for cost, X in islice(iterates, iterations):
        for agent, x in enumerate(X, 1):
            theirs = found.get((cost.iterations, agent), np.zeros(40))  # before it has joined
            np.testing.assert_allclose(theirs, x, atol=1e-9)
    assert trial.meter.cost(iterations)[:4] == cost[:4]


@pytest.mark.parametrize("graph", GRAPHS)
def test_dadmm_equals_its_actors(graph):
    experiment = setting_on(graph)
    trial = play(experiment, ENDING, algorithm="d-admm", rho=0.5, max_iterations=12)
    assert_rival_equals(trial, matrix_rivals.dadmm(experiment, 0.5), 12)
    colours = [trial.network.actors[agent].colour for agent in range(1, 9)]
    assert colours == matrix_rivals.colour(*experiment.phases())
    assert all(colours[a - 1] != colours[b - 1] for a, b in experiment.topology().edges)


@pytest.mark.parametrize(("graph", "links"), NETWORKS)
def test_the_subgradient_method_equals_its_actors(graph, links):
    experiment = setting_on(graph, links)
    trial = play(experiment, ENDING, algorithm="subgradient", decay=0.6, max_iterations=80)
    rounds = {
        event.iteration: cost.rounds
        for agent, event, cost in reversed(trial.events)
        if agent == 1 and isinstance(event, Estimated)
    }
    experiment = replace(experiment, first_step=trial.meter.began + rounds[1])
    assert_rival_equals(trial, matrix_rivals.subgradient(experiment, 0.6), 80)
    assert rounds[80] == (80 if links == "static" else rounds[1] + 79)


@pytest.mark.parametrize("graph", GRAPHS)
def test_diht_equals_its_actors(graph):
    experiment = setting_on(graph)
    trial = play(experiment, (), algorithm="diht", lipschitz=6, max_iterations=20)
    updates = [(cost, event.x) for _, event, cost in trial.events if isinstance(event, Iterated)]
    assert len(updates) == 20
    for (theirs, x), (cost, X) in zip(updates, matrix_iht.diht(experiment, 6), strict=False):
        assert theirs == cost
        np.testing.assert_allclose(x.dense(40), X[0], atol=1e-12)


@pytest.mark.parametrize(("graph", "links"), NETWORKS)
def test_cb_diht_equals_its_actors(graph, links):
    experiment, iterations = setting_on(graph, links), 60 if links == "cycle:10" else 30
    options = {"lipschitz": 12, "consensus_steps": "paper", "tolerance": 0}
    options |= {"algorithm": "cb-diht", "max_iterations": iterations}
    trial = play(experiment, (), **options)
    found = estimates(trial)
    shifted = replace(experiment, first_step=trial.meter.began + 1)
    for cost, X in islice(matrix_iht.cb_diht(shifted, 12), iterations):
        np.testing.assert_allclose(found[cost.iterations, 1], X[0], atol=1e-12)

    # Agents go on mixing until they hear of the end, so the count stops at the leader's last round.
    again, sent = Trial(experiment, ENDING, **options), Counter()
    count = again.network.on_send

    def count_early_rounds(sender, receiver, message, values):
        sent[sender, receiver] += type(message) is Datagram
        step = getattr(message, "step", getattr(message, "number", 0))
        late = max(sent[sender, receiver], step - trial.meter.began) > cost.rounds
        if not (late and type(message) in (Datagram, Bundle, Step)):
            count(sender, receiver, message, values)

    again.network.on_send = count_early_rounds
    again.network.run()
    assert again.meter.cost(iterations) == cost
