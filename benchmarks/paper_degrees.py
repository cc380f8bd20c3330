"""How dense were the paper's graphs? Its own tables say.

In D-ADMM an agent sends each estimate to every neighbour, or broadcasts it once, so values over
broadcasts is the mean degree. Prints ours beside that, and also with a geometric radius squared.
"""

from statistics import fmean

from diht.graphs import build_graph
from diht.problems import PROBLEMS
from diht.reproduce.grid import GRAPHS, INSTANCES, STATIC, Method
from diht.reproduce.paper import Sheet, published
from diht.reproduce.tables import Table

SQUARED = {"geo:0.25": "geo:0.5", "geo:0.5625": "geo:0.75"}


def ours(graph: str, agents: int) -> float:
    drawn = (build_graph(graph, agents, default_agents=agents, seed=i) for i in range(INSTANCES))
    return fmean(2 * len(topology.edges) / agents for topology in drawn)


def theirs(graph: str, problem: str) -> float:
    values, broadcasts = (
        published()[Sheet(problem, STATIC, measure, 1e-2)][graph, Method("d-admm")].value
        for measure in ("values", "broadcasts")
    )
    return values / broadcasts


if __name__ == "__main__":
    sizes = {problem: draw(0).agents for problem, draw in PROBLEMS.items()}
    rows = [
        [
            graph if graph == paper else f"{graph} / {paper}",
            *(f"{ours(graph, sizes[name]):.1f} / {theirs(paper, name):.1f}" for name in sizes),
        ]
        for graph, paper in ({graph: graph for graph in GRAPHS} | SQUARED).items()
    ]
    print(Table("Mean degree, ours / the paper's", ["graph", *sizes], rows).markdown())
