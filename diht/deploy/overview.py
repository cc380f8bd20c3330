"""A running network at one moment, pieced together from its agents' reports."""

import collections
import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

from diht.agent.outcome import Report
from diht.deploy.network_file import NetworkFile
from diht.deploy.visit import visit

ACTIVE = ("waiting", "electing", "working")  # any other state is a final status
SHOWN = ("id", "state", "leader", "epoch", "parent", "connected", "awaited", "iteration", "bytes")

Reports = Mapping[int, Report]


def leading(reports: Iterable[Report]) -> tuple[int, int] | None:
    """The leader and its epoch. Of two sides of a partition, the larger one's."""
    followed = collections.Counter(
        (one.leader, one.epoch) for one in reports if one.leader is not None
    )
    return max(followed, key=lambda wave: (followed[wave], wave[1], -wave[0]), default=None)


def holding_up(reports: Reports) -> list[int]:
    """The agents whose answers the others are waiting for."""
    return sorted({id for one in reports.values() for id in one.waiting_for})


def absences(reports: Reports) -> dict[int, str]:
    """Why agents are missing, as the larger side sees it. Its leader knows best."""
    wave = leading(reports.values())
    side = [one for one in reports.values() if wave in (None, (one.leader, one.epoch))]
    side.sort(key=lambda one: one.leader == one.id)
    present = {one.id for one in side if wave}
    reasons = {absence.id: absence.reason for one in side for absence in one.reasons}
    return {id: reasons[id] for id in sorted(reasons.keys() - present)}


def stand_ins(reports: Reports, ids: Iterable[int]) -> dict[int, Report]:
    """For those of `ids` that did not report, what their neighbours' reports show of them."""
    made, absent = {}, absences(reports)
    for id in sorted(set(ids) - reports.keys() - absent.keys()):
        if near := [one for one in reports.values() if id in one.connected]:
            made[id] = dataclasses.replace(
                max(near, key=lambda one: (one.state not in ACTIVE, one.epoch)),
                id=id,
                parent=next((one.id for one in near if id in one.children), None),
                children=tuple(one.id for one in near if one.parent == id),
                connected=tuple(one.id for one in near),
                up=tuple(one.id for one in near if id in one.up),
                awaited=(),
                bytes=0,
                x=None,
            )
    return made


async def survey(network: NetworkFile) -> dict[str, Any]:
    """What `diht status --json` prints."""
    async with visit(network) as visitor:
        await visitor.reach(network.agents.keys() - network.dialling_out)
        reached = set(visitor.connected)
        reports = await visitor.reports()
        reached &= visitor.connected
        foreign = sorted(visitor.foreign & network.agents.keys())
    heard = stand_ins(reports, network.dialling_out)
    leader, epoch = leading(reports.values()) or (None, None)
    led = [one for _, one in sorted((reports | heard).items()) if one.leader is not None]
    up = {frozenset((id, peer)) for id, report in reports.items() for peer in report.up}
    silent = [id for id in network.agents if id not in {*reports, *heard, *foreign}]
    return {
        "format": 1,
        "leader": leader,
        "epoch": epoch,
        "iteration": max((report.iteration for report in reports.values()), default=0),
        "step": max((report.step for report in reports.values()), default=0),
        "tree": [[report.parent, report.id] for report in led if report.parent is not None],
        "links": [{"a": a, "b": b, "up": frozenset((a, b)) in up} for a, b in network.edges],
        "agents": [{key: getattr(report, key) for key in SHOWN} for report in reports.values()],
        # In a long computation, an agent takes calls and sends heartbeats, but cannot report.
        "busy": [id for id in silent if id in reached],
        # Nobody can call these, but a neighbour is connected with them.
        "dialling_out": list(heard),
        "unreachable": [id for id in silent if id not in reached],
        "other_run": foreign,
        "waiting_for": holding_up(reports),
        "reasons": absences(reports),
    }
