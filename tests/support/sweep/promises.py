"""What must hold when a run is over. docs/faults.md states each of these."""

import collections

import numpy as np

from diht.status import WITH_RESULT
from diht_actors.control.controller import CONTROLLER
from support.sweep.faults import OF_LINKS, REPEATING, other_data, restart_at_the_end
from support.sweep.network import TIMING, Network

BRIEF = TIMING.partition_timeout / 2  # from the first fault; one that is over by then is forgiven
MOST_FORGIVEN = 3  # faults; with more, an agent may be set aside
CALM_RUNS = 5  # the bound on time: so many calm runs, and these for each fault
PARTITION_TIMEOUTS = 4


def keeps_its_promises(network, faults):
    for report in network.reports:
        _check_truth(network, faults, report)
    _check_agreement(network)
    if network.needs_poor_links:
        return
    struck = {one.ids[0] for one in faults if one.kind in ("crash", "pause", "hang")}
    reported = {report.agent.id for report in network.reports}
    silent = set(network.ids) - reported - struck - network.unsteady
    assert not silent, f"{silent} stopped without a decision"
    _check_liveness(network, faults)


def _check_truth(network, faults, report):
    id, outcome, problem = report.agent.id, report.outcome, network.problem
    if outcome.status not in WITH_RESULT:
        changed = outcome.status == "refused" and len(network.versions[id]) > 1
        assert changed or (outcome.status == "no-quorum" and faults), outcome
        assert outcome.cause and not outcome.solutions
        return
    members = [one for one in network.ids if one not in outcome.missing]
    assert outcome.status == ("partial" if outcome.missing else "converged"), outcome
    assert 2 * len(members) > len(network.ids), f"{id} reports a result without a quorum"
    assert outcome.leader in members
    assert tuple(one.id for one in outcome.reasons if one.reason) == outcome.missing
    versions = {one: set(network.versions[one]) for one in members}
    if id in members:
        versions[id] = {report.agent.version}
    solved = problem.is_solved(outcome.solutions, versions)
    assert solved, f"{id}'s result does not rest on the data of {members}"
    for solution in outcome.solutions if problem.is_clear_cut else ():
        assert np.array_equal(np.flatnonzero(solution.x.dense(problem.n + 1)[:-1]), problem.support)


def _check_agreement(network):
    by_epoch = collections.defaultdict(list)
    for report in network.reports:
        if solutions := report.outcome.solutions:
            for earlier in by_epoch[report.outcome.epoch]:
                same = earlier.outcome.solutions[-1].x.same(solutions[-1].x)
                # Once all of them have restarted, it is a new run, which counts from 1 again.
                assert same or not earlier.lives & report.lives, "results of one epoch differ"
            by_epoch[report.outcome.epoch].append(report)


def _check_liveness(network, faults):
    healthy = healthy_quorum(network, faults)
    firsts = {one.agent.id: one for one in reversed(network.reports)}
    for id in healthy:
        outcome = firsts[id].outcome
        assert outcome.solutions, f"{id} is in a healthy quorum, but ends with: {outcome.cause}"
        assert not healthy.intersection(outcome.missing), f"a healthy agent is missing at {id}"
    if not healthy:
        return
    start = max([*(one.at + (one.lasts or 0) for one in faults), *network.draw.starts.values(), 0])
    waits = TIMING.start_timeout + TIMING.answer_timeout * sum(one.kind == "hang" for one in faults)
    waits += PARTITION_TIMEOUTS * TIMING.partition_timeout * len(faults)
    if (excess := max(firsts[id].time for id in healthy) - start - waits) > 0:
        calm = max(_calm_seconds(network, some) for some in (healthy, network.ids))
        assert excess <= CALM_RUNS * calm, f"{excess:.0f} s late, where a calm run takes {calm:.0f}"


def healthy_quorum(network, faults):
    """The agents that stayed healthy and connected by healthy links, if they are a quorum."""
    result = next((one.outcome for one in network.reports if one.outcome.solutions), None)
    deadline = min([one.at + BRIEF for one in faults], default=0)
    if result:  # nothing can be promised to an agent that is struck as the run ends
        deadline = min(deadline, network.elections[result.leader, result.epoch])
    agents, spoiled = set(network.ids), set(network.spoiled)
    for fault in faults:
        lasts = 0 if fault.kind == "reset" else fault.lasts
        if fault.kind is other_data:
            lasts = None if network.config.settings.private else 0
        brief = lasts is not None and fault.at + lasts < deadline and len(faults) <= MOST_FORGIVEN
        if fault.kind in OF_LINKS or (brief and fault.kind not in (*REPEATING, restart_at_the_end)):
            continue
        if fault.kind == "partition":
            others = set(network.ids).difference(fault.ids)
            spoiled.update(frozenset((a, b)) for a in fault.ids for b in others)
        elif len(fault.ids) == 2:
            spoiled.add(frozenset(fault.ids))
        else:
            agents.discard(fault.ids[0])
    agents -= {CONTROLLER, *network.companions}
    while agents:
        group = [agents.pop()]
        for a in group:
            near = [b for b in network.neighbors[a] if b in agents and {a, b} not in spoiled]
            agents.difference_update(near)
            group += near
        if len(group) >= network.config.quorum:
            return set(group)
    return set()


def _calm_seconds(network, ids):
    """How long these agents take by themselves, on links that are as slow but never fail."""
    calm = Network(network.seed, ids)
    for a, b, changes in network.slowed:
        if a in ids and b in ids:
            calm.set_link(a, b, **changes)
    calm.run(until=lambda: calm.reports)
    return calm.now
