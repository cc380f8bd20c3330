"""A few changed loads on the IEEE 118-bus grid, found from meters on some of its lines.

    python examples/power_grid.py ieee118.edgelist --out power-grid.png

The graph is real (R. D. Christie, University of Washington; pglib-opf, CC BY 4.0). The loads and
the readings are simulated, by the DC power-flow model with the same reactance on every line.

Each substation with a meter is an agent, and talks only to the next ones along the lines.
The agents know how many loads have changed, but not which.
"""

import argparse
from pathlib import Path

import networkx as nx
import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.linalg import qr

import diht

METERS = 60
CHANGES = 5
SMALLEST, LARGEST = 20, 60  # MW, of a change
NOISE = 0.2  # MW, of a reading
CREDIT = "Loads and readings are simulated. Graph: R. D. Christie; pglib-opf (CC BY 4.0)"


def flow_matrix(grid):
    """The flow on each line for 1 MW more load at each bus, which all buses supply equally."""
    incidence = nx.incidence_matrix(grid, oriented=True).toarray()
    return np.linalg.pinv(incidence)


def place_meters(flows, count):
    """Each next meter goes on the line whose flow the earlier ones say least about."""
    return np.sort(qr(flows.T, mode="r", pivoting=True)[1][:count])


def simulate(A, seed):
    rng, x = np.random.default_rng(seed), np.zeros(A.shape[1])
    buses = rng.choice(x.size, CHANGES, replace=False)
    x[buses] = rng.uniform(SMALLEST, LARGEST, CHANGES) * rng.choice([-1, 1], CHANGES)
    return x, A @ x + rng.normal(0, NOISE, len(A))


def link_substations(grid, substations):
    """Each bus belongs to the nearest substation. Two talk if a line joins their buses."""
    cells = nx.voronoi_cells(grid, set(substations))
    owner = {bus: substation for substation, buses in cells.items() for bus in buses}
    return nx.Graph((owner[a], owner[b]) for a, b in grid.edges() if owner[a] != owner[b])


def find_changes(grid, seed):
    """Returns the metered lines, the true changes, the least-squares answer and the run."""
    flows, lines = flow_matrix(grid), list(grid.edges())
    chosen = place_meters(flows, METERS)
    A, metered = flows[chosen], [lines[line] for line in chosen]
    truth, b = simulate(A, seed)
    holders = [max(line, key=grid.degree) for line in metered]
    result = diht.recover(A, b, k=CHANGES, by=holders, graph=link_substations(grid, holders))
    return metered, truth, np.linalg.lstsq(A, b)[0], result


def draw(grid, metered, truth, plain, result, out):
    figure = Figure(figsize=(10, 7), layout="constrained")
    top, bottom = figure.subplots(2, height_ratios=[2.3, 1])
    graph, buses = nx.Graph(grid), np.array(grid)
    layout = np.array(list(nx.kamada_kawai_layout(graph).values()))
    layout = layout @ np.linalg.svd(layout, full_matrices=False)[2].T  # its long side across
    places, changed = dict(zip(graph, layout, strict=True)), np.flatnonzero(truth)

    nx.draw_networkx_edges(graph, places, ax=top, edge_color="0.8")
    nx.draw_networkx_edges(graph, places, metered, ax=top, edge_color="C0", width=2)
    top.scatter(*layout.T, s=10, color="0.35", zorder=2)
    ring = {"s": 260, "facecolor": "none", "edgecolor": "black", "zorder": 3}
    rings = top.scatter(*layout[changed].T, label="load changed", **ring)
    dots = top.scatter(*layout[result.support].T, s=80, color="C3", zorder=3, label="found")
    box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 1}
    for index in result.support:
        top.annotate(buses[index], layout[index], (9, 9), textcoords="offset points", bbox=box)
    meter = Line2D([], [], color="C0", linewidth=2, label="line with a meter")
    figure.legend(handles=[meter, rings, dots], loc="outside right upper", labelspacing=1.2)
    top.set_axis_off()
    top.set_title(
        f"{len(buses)} buses, {len(metered)} meters, {len(result.contributors)} agents", size=10
    )

    bottom.bar(buses, plain, color="0.65", label="least squares")
    bottom.scatter(buses[changed], truth[changed], label="true", **ring | {"s": 110})
    bottom.vlines(buses[result.support], 0, result.values, color="C3", linewidth=1)
    bottom.scatter(buses[result.support], result.values, s=28, color="C3", label="found", zorder=4)
    bottom.set(xlabel="bus", ylabel="change of load, MW", xmargin=0.01, ymargin=0.12)
    figure.legend(*bottom.get_legend_handles_labels(), loc="outside right lower")
    figure.supxlabel(CREDIT, size=8, color="0.35")
    figure.savefig(out, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("edges", type=Path, help="a file with the two buses of each line")
    parser.add_argument("--out", default="power-grid.png", help="the picture to write")
    parser.add_argument("--seed", type=int, default=0, help="for the changes and the noise")
    arguments = parser.parse_args()
    try:
        grid = nx.read_edgelist(arguments.edges, nodetype=int, create_using=nx.MultiGraph)
    except (OSError, TypeError, ValueError) as error:
        parser.error(f"{arguments.edges} is not a list of lines ({error})")
    if grid.number_of_edges() < METERS or not nx.is_connected(grid):
        parser.error(f"{arguments.edges} must be one connected grid of at least {METERS} lines")
    metered, truth, plain, result = find_changes(grid, arguments.seed)
    agents, sent = len(result.contributors), result.traffic.bytes
    print(f"{len(grid)} buses, {len(metered)} meters, {agents} agents, {sent:,} bytes sent")
    print("bus   simulated MW   found MW")
    for bus, true, found in sorted(zip(grid, truth, result.x, strict=True)):
        if true or found:
            print(f"{bus:3} {true:14.1f} {found:10.1f}")
    draw(grid, metered, truth, plain, result, arguments.out)
    print(f"wrote {arguments.out}")


if __name__ == "__main__":
    main()
