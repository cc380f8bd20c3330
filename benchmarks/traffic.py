"""Bytes until the agents stop by themselves, over TCP on `ba`. Medians of ten seeds.

usage: traffic.py [paper] [noise] [tracking] [kernel]
"""

import asyncio
import socket
import statistics
import struct

import numpy as np
from drawn import with_noise
from report import heading, main, show

import diht
from diht.cli.output import amount
from diht.graphs import build_graph
from diht.problems import PROBLEMS, sparco7
from diht.reproduce.forward import Forwarder
from diht_actors import TcpNetwork
from diht_transport.link import Link

SEEDS = range(10)
# The values that the paper's DIHT sends, and how many times fewer bytes are wanted.
PAPER = {"sparco902": (5.82e6, 450), "sparco7": (1.64e7, 700), "sparco11": (1.58e6, 14)}


def compare(what, ours, theirs, factor, right=True):
    ours, theirs = statistics.median(ours), statistics.median(theirs)
    ratio = theirs / ours
    met = right and ratio >= factor
    show(what, amount(ours), amount(theirs), f"{ratio:.1f}x less", f">= {factor}x", met)


def forwarding(problem, seed):
    """Every row travels up the same tree, and x comes down."""
    neighbors = build_graph("ba", problem.agents, default_agents=0, seed=seed).neighbors
    A, b = (np.array_split(part, problem.agents) for part in (problem.A, problem.b))
    everyone = frozenset(neighbors)
    network = TcpNetwork(neighbors, lambda id: Forwarder(everyone, problem.k, A[id - 1], b[id - 1]))
    asyncio.run(network.run())
    return network.traffic.bytes


def paper():
    heading("Traffic of pursuit")
    for name, (values, factor) in PAPER.items():
        results = [diht.recover(name, seed=seed) for seed in SEEDS]
        ours, right = [r.traffic.bytes for r in results], all(r.error <= 1e-8 for r in results)
        compare(f"{name}: the paper's DIHT", ours, [8 * values], factor, right)
        rows = [forwarding(PROBLEMS[name](seed), seed) for seed in SEEDS[:3]]
        compare(f"{name}: forwarding all rows (3 seeds)", ours, rows, 1, right)
        most = max(result.traffic.sums for result in results)
        show(f"{name}: the most sums", most, "", "", "<= 60", most <= 60)


def noise():
    heading("Traffic with 5% noise, and the true support")
    ours, right = [], True
    for seed in SEEDS:
        p = sparco7(seed)
        result = diht.recover(p.A, with_noise(p.b, seed), k=p.k, agents=p.agents, seed=seed)
        ours.append(result.traffic.bytes)
        right &= np.array_equal(result.support, np.flatnonzero(p.x))
    compare("sparco7: the paper's DIHT", ours, [8 * PAPER["sparco7"][0]], 50, right)


def drifting(x, columns, rng):
    """Values drift by 5% a column, and one entry moves in every fifth column."""
    signals = [x]
    for column in range(1, columns):
        x = x * (1 + 0.05 * rng.standard_normal(x.size))
        if column % 5 == 0:
            old, new = rng.choice(np.flatnonzero(x)), rng.choice(np.flatnonzero(x == 0))
            x[[old, new]] = 0, x[old]
        signals.append(x)
    return np.column_stack(signals)


def tracking():
    heading("Tracking 20 columns of sparco7")
    ours, afresh, right = [], [], True
    for seed in SEEDS[:3]:
        p = sparco7(seed)
        X = drifting(p.x, 20, np.random.default_rng(seed))
        common = {"k": p.k, "agents": p.agents, "seed": seed}
        result = diht.recover(p.A, p.A @ X, truth=X, **common)
        ours.append(result.traffic.bytes)
        right &= result.error <= 1e-5
        afresh.append(sum(diht.recover(p.A, p.A @ x, **common).traffic.bytes for x in X.T))
    compare("solving each afresh (3 seeds)", ours, afresh, 2, right)


def kernel():
    """The counter, against the bytes that Linux says each socket sent (tcpi_bytes_sent)."""
    sent, lost = [], Link.connection_lost

    def count_then_close(link, error):
        if not link.ended.done() and hasattr(link, "_transport"):
            info = link._transport.get_extra_info("socket").getsockopt(6, socket.TCP_INFO, 216)
            total, again = struct.unpack_from("QQ", info, 200)
            sent.append(total - again)
        lost(link, error)

    Link.connection_lost = count_then_close
    try:
        ours = diht.recover("sparco7", graph="er:0.25").traffic.bytes
    finally:
        Link.connection_lost = lost
    heading("The counter")
    ratio, what = ours / sum(sent), "traffic.bytes against the kernel's count"
    show(what, f"{ours:,}", f"{sum(sent):,}", f"{ratio:.4f}", "within 1%", abs(ratio - 1) < 0.01)


if __name__ == "__main__":
    main(paper, noise, tracking, *([kernel] if hasattr(socket, "TCP_INFO") else []))
