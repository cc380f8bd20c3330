"""How many messages does the spanning tree cost? The paper says 2|E| − (P − 1).

That is the cost of flooding from a known root. Prints it, the messages of such a flood in the
simulator, whether the flood's tree is breadth-first, and the messages of our election.
"""

import networkx as nx

from diht.graphs import build_graph
from diht.reproduce.grid import GRAPHS
from diht.reproduce.tables import Table
from diht_actors import Actor, Member, Message, Simulation

AGENTS = 50


class Join(Message):
    depth: int


class Flooder(Actor):
    messages = (Join,)
    depth: int | None = None

    def on_start(self) -> None:
        if self.id == 1:
            self.after(1.0, lambda: self.on_message(0, Join(0)))  # once all are connected

    def on_message(self, sender: int, message: Message) -> None:
        if self.depth is None and isinstance(message, Join):
            self.depth = message.depth
            for peer in set(self.neighbors) - {sender}:
                self.tell(peer, Join(self.depth + 1))


def messages(network: Simulation) -> int:
    sent: list[object] = []
    network.on_send = lambda *message: sent.append(message)
    network.run(seconds=2)
    return len(sent)


def row(graph: str) -> list[str]:
    topology = build_graph(graph, AGENTS, default_agents=AGENTS)
    flood = Simulation(topology.neighbors, lambda _: Flooder())
    election = Simulation(topology.neighbors, lambda _: Member(topology.neighbors))
    counts = 2 * len(topology.edges) - (AGENTS - 1), messages(flood), messages(election)
    distances = nx.shortest_path_length(nx.Graph(topology.edges), 1)
    deep = sum(vars(actor)["depth"] > distances[id] for id, actor in flood.actors.items())
    return [graph, *(f"{count:,}" for count in counts), str(deep)]


if __name__ == "__main__":
    header = ["graph", "formula", "flood", "election", "agents that the flood puts too deep"]
    print(Table("Messages", header, [row(graph) for graph in GRAPHS]).markdown())
