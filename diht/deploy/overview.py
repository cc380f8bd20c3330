"""A running network at one moment, pieced together from its agents' reports."""

from typing import Any

from diht.deploy.network_file import NetworkFile
from diht.deploy.visit import visit

SHOWN = ("id", "state", "leader", "epoch", "parent", "connected", "awaited", "iteration", "bytes")


async def survey(network: NetworkFile) -> dict[str, Any]:
    """What `diht status --json` prints."""
    async with visit(network) as visitor:
        await visitor.reach(network.agents.keys() - network.dialling_out)
        reached = set(visitor.connected)
        reports = await visitor.reports()
        reached &= visitor.connected
    led = [report for report in reports.values() if report.leader is not None]
    newest = max(led, key=lambda report: (report.epoch, -(report.leader or 0)), default=None)
    up = {frozenset((id, peer)) for id, report in reports.items() for peer in report.up}
    heard = network.dialling_out & {id for report in reports.values() for id in report.connected}
    silent = [id for id in network.agents if id not in reports and id not in heard]
    return {
        "format": 1,
        "leader": newest and newest.leader,
        "epoch": newest and newest.epoch,
        "iteration": max((report.iteration for report in reports.values()), default=0),
        "step": max((report.step for report in reports.values()), default=0),
        "tree": [[report.parent, report.id] for report in led if report.parent is not None],
        "links": [{"a": a, "b": b, "up": frozenset((a, b)) in up} for a, b in network.edges],
        "agents": [{key: getattr(report, key) for key in SHOWN} for report in reports.values()],
        # In a long computation, an agent takes calls and sends heartbeats, but cannot report.
        "busy": [id for id in silent if id in reached],
        # Nobody can call these, but a neighbour is connected with them.
        "dialling_out": sorted(heard),
        "unreachable": [id for id in silent if id not in reached],
    }
