"""An agent's state, as `diht status` and the live page ask for it."""

import numpy as np

from diht.agent.config import AgentConfig
from diht.agent.outcome import Absence, Outcome, Report
from diht.vectors import SparseVector
from diht_actors.member.wiring import Wiring
from diht_transport.counters import Counters

MOST_NAMES = 1000


def make_report(
    wiring: Wiring,
    config: AgentConfig,
    traffic: Counters,
    progress: tuple[int, int, SparseVector | None],
    reasons: tuple[Absence, ...],
    outcome: Outcome | None,
) -> Report:
    """`progress` is the iteration, the column of b, and x if it is wanted."""
    position, links, awaited = wiring.position, wiring.links, wiring.election.awaited
    state = "waiting" if awaited else "electing"
    if position.settled:  # a leader that lacks a quorum, or the data it began with, asks nothing
        state = "working" if wiring.round or wiring.rounds.stepper else "waiting"
    waiting_for = wiring.culprits()
    if outcome:
        state, reasons, waiting_for = outcome.status, outcome.reasons, ()
    outs = links.current.outs if links.current else ()
    up = [peer for peer, channel in links.channels.items() if channel.free or peer in outs]
    (iteration, column, x), order = progress, config.order
    names: tuple[str, ...] = ()
    if x is not None and config.names and x.indices.size <= MOST_NAMES:
        held = x.support[x.indices < config.n]
        held = held if order is None else held[np.argsort(order[held])]
        names = tuple(str(config.names[index]) for index in held)
    if x is not None and order is not None:
        x = SparseVector.of(np.append(order, order.size)[x.indices], x.values)
    return Report(
        id=position.id,
        state=state,
        leader=position.leader if position.settled else None,
        epoch=position.epoch,
        parent=position.parent,
        connected=tuple(sorted(links.channels)),
        up=tuple(sorted(up)),
        awaited=tuple(sorted(awaited)),
        step=links.step,
        iteration=iteration,
        column=column,
        values=traffic.values,
        bytes=traffic.bytes,
        messages=traffic.messages,
        x=x,
        n=config.n,
        names=names,
        waiting_for=waiting_for,
        reasons=reasons,
        children=position.children,
    )
