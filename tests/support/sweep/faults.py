"""Faults beyond those of `diht_actors.testing`. Each returns its repair.

One that repeats and is never repaired goes on until all agents that it spares have stopped.
"""

import functools

from diht_actors.control.controller import CONTROLLER
from diht_actors.testing import FAULTS

SLOW_DELAY = 0.8  # seconds; well within the failure timeout
NARROW_RATE = 8000  # bits a second
LOST_PACKETS = 0.2  # enough for a connection to time out now and then


def _for_agents(fault):
    @functools.wraps(fault)
    def strike(network, id):
        return fault(network, id) if id != CONTROLLER and id in network.running else None

    return strike


def _repeat(network, shortest, longest, action):
    """Call `action` at a steady period, drawn evenly in scale."""
    period, repaired = shortest * (longest / shortest) ** network.random.random(), []

    def again():
        if not repaired and network.has_steady_agents():
            action(period)
            network.at(network.now + period, again)

    again()
    return lambda: repaired.append(True)


def _restart_often(network, ids, before=lambda: None):
    absent = network.random.choice([0.0, 0.1, 0.6])  # their share of each period

    def restart(period):
        for id in sorted(network.running.intersection(ids)):
            network.crash(id)
            before()
            network.at(network.now + absent * period, network.restart, id)

    network.unsteady.update(ids)
    return _repeat(network, 0.5, 20, restart)


def _swap_data(network, id):
    network.versions[id].append(1 - network.versions[id][-1])


@_for_agents
def churn(network, id):
    return _restart_often(network, [id])


@_for_agents
def churn_with_a_neighbor(network, id):
    """As two agents on one bad machine. Neither can count the other's failures."""
    network.companions.add(peer := network.random.choice(network.neighbors[id]))
    return _restart_often(network, [id, peer])


@_for_agents
def churn_with_other_data(network, id):
    return _restart_often(network, [id], lambda: _swap_data(network, id))


@_for_agents
def other_data(network, id):
    _swap_data(network, id)
    network.restart(id)


@_for_agents
def restart_at_the_end(network, id):
    """As the first agent decides, and half of the time with other data."""
    fault = network.random.choice([other_data, type(network).restart])
    network.at_the_end.append(lambda: id in network.running and fault(network, id))
    network.unsteady.add(id)


@_for_agents
def crash_loop(network, id):
    """It dies at its first question in each life, or at a later one, and restarts at once."""
    network.unsteady.add(id)
    network.fatal_question[id] = network.random.choice([1, 1, 2, 3, 5])
    return lambda: network.fatal_question.pop(id, None)


@_for_agents
def resetting_link(network, id):
    peer = network.random.choice(network.neighbors[id])
    network.spoiled.add(frozenset((id, peer)))
    return _repeat(network, 0.3, 6, lambda _: network.reset(id, peer))


def _change_link(network, id, **changes):
    peer = network.random.choice(network.neighbors[id])
    usual = {name: getattr(network.link(id, peer), name) for name in changes}
    network.set_link(id, peer, **changes)
    network.slowed.append((id, peer, changes))
    return peer, lambda: network.set_link(id, peer, **usual)


@_for_agents
def slow_link(network, id):
    return _change_link(network, id, delay=(SLOW_DELAY / 2, SLOW_DELAY))[1]


@_for_agents
def narrow_link(network, id):
    return _change_link(network, id, rate=NARROW_RATE)[1]


@_for_agents
def lossy_link(network, id):
    peer, repair = _change_link(network, id, stall=LOST_PACKETS)
    network.spoiled.add(frozenset((id, peer)))
    return repair


REPEATING = (churn, churn_with_a_neighbor, churn_with_other_data, crash_loop)
OF_LINKS = (resetting_link, slow_link, narrow_link, lossy_link)
KINDS = (*FAULTS, "crash", "hang", other_data, restart_at_the_end, *REPEATING, *OF_LINKS)
