"""Agents that keep restarting, and radio links that are mostly poor. In the simulator.

Both need the real data in ../shared/data.
"""

import itertools
import math
import random
import statistics
import tempfile
from pathlib import Path

import numpy as np
from report import heading, main, show

import diht
from diht.agent.outcome import Decided
from diht.launch.scenario import make_scenario
from diht.run.clusters import lay_out
from diht.settings import Options, Timing
from diht_actors import Simulation

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
DELAY, PERIOD = 0.05, 4.0  # seconds each way on a link, and between restarts
ABSENCES = (0.0, 1.5)  # seconds from a crash to the restart
MOTES, SEEDS = 20, range(5)
BEST, FAINTEST, GOOD = 0.8, 0.001, 0.3  # chances that a link is up in a step
HALF_RANGE, FADE, SHADOW = 8.0, 1.2, 1.0  # metres


def run(scenario, prepare=lambda network: None, results=1, **keywords):
    """Until so many agents have the result: the virtual seconds, the step, and the outcome."""
    decisions = []

    def on_event(_, event):
        if isinstance(event, Decided) and event.outcome.solutions:
            decisions.append(event)

    network = Simulation(*lay_out(scenario), on_event=on_event, **keywords)
    prepare(network)
    network.run(600, until=lambda: len(decisions) >= results)
    assert len(decisions) >= results
    return network.now, decisions[-1].step, decisions[0].outcome


def restart_steadily(network, id, absence):
    def again():
        network.crash(id)
        network.at(network.now + absence, network.restart, id)
        network.at(network.now + PERIOD, again)

    network.at(PERIOD / 2, again)


def restarts():
    heading("Riboflavin, K = 10, 8 agents, 100 ms round trips")
    options = Options(target="q_RIBFLV", k=10, intercept=True, agents=8, runtime="sim")
    scenario = make_scenario(DATA / "regression" / "riboflavin.csv", None, options)
    calm, _, expected = run(scenario, delay=DELAY)
    show("calm", f"{calm:.1f} s", "", "", "<= 8 s", calm <= 8)
    limit = 3 * calm + Timing().partition_timeout
    for id in scenario.shards:
        runs = [
            run(
                scenario, lambda net, id=id, away=away: restart_steadily(net, id, away), delay=DELAY
            )
            for away in ABSENCES
        ]
        worst, support = max(seconds for seconds, *_ in runs), expected.solutions[0].x.indices
        same = all(np.array_equal(one.solutions[0].x.indices, support) for *_, one in runs)
        what = f"agent {id} restarts every {PERIOD:g} s: {'the same' if same else 'other'} genes"
        figures = f"{worst:.1f} s", f"{calm:.1f} s", f"{worst / calm:.1f}x"
        show(what, *figures, f"<= {limit:.1f} s", worst <= limit and same)


def radio_chances(seed):
    """Among the motes nearest to a random one. Each direction has a shadow of its own."""
    rng, places = random.Random(seed), np.loadtxt(DATA / "graphs" / "intel_lab_motes.txt")[:, 1:]
    centre = places[rng.randrange(len(places))]
    near = sorted(np.argsort(np.linalg.norm(places - centre, axis=1))[:MOTES])
    chances = {}
    for (a, here), (b, there) in itertools.permutations(enumerate(places[near], 1), 2):
        beyond = math.dist(here, there) + rng.gauss(0, SHADOW) - HALF_RANGE
        chances[a, b] = BEST / (1 + math.exp(beyond / FADE))
    return chances


def radio_rounds(chances, least, seed, algorithm):
    """With the links that reach `least`: in both directions, or for FAINTEST in either."""
    pick = max if least == FAINTEST else min
    kept = {arc: max(chance, FAINTEST) for arc, chance in chances.items()}
    kept = {(a, b): kept[a, b] for a, b in kept if pick(chances[a, b], chances[b, a]) >= least}
    with tempfile.TemporaryDirectory() as folder:
        graph, links = Path(folder, "graph.txt"), Path(folder, "links.csv")
        graph.write_text("".join(f"{a} {b}\n" for a, b in kept if a < b))
        links.write_text("".join(f"{a},{b},{chance:.5f}\n" for (a, b), chance in kept.items()))
        options = Options(graph=graph, links=links, algorithm=algorithm, runtime="sim", seed=seed)
        return run(make_scenario("sparco902", None, options), results=MOTES, seed=seed)[1]


def radio():
    heading(f"{MOTES} motes: rounds with every link, and good ones")
    for algorithm in ("pursuit", "diht", "cb-diht"):
        pairs = []
        for seed in itertools.count():
            chances = radio_chances(seed)
            try:
                good = radio_rounds(chances, GOOD, seed, algorithm)
            except diht.InputError:  # the good links do not join all motes
                continue
            pairs.append((radio_rounds(chances, FAINTEST, seed, algorithm), good))
            if len(pairs) == len(SEEDS):
                break
        every, good = (statistics.median(column) for column in zip(*pairs, strict=True))
        worst = max(ours / theirs for ours, theirs in pairs)
        show(algorithm, f"{every:,.0f}", f"{good:,.0f}", f"worst {worst:.1f}x", "<= 2x", worst <= 2)


if __name__ == "__main__":
    main(restarts, radio)
