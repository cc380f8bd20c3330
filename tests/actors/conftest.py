import asyncio

import pytest

from diht_actors import Simulation, TcpNetwork


class Runtime:
    """Builds and runs a network in the simulator, or over TCP with or without threads."""

    def __init__(self, name):
        self.name = name

    def build(self, graph, make, **options):
        if self.name == "sim":
            return Simulation(graph, make, **options)
        return TcpNetwork(graph, make, threaded=self.name == "threads", **options)

    def run(self, network, until=None):
        ended = network.run(60, until)
        assert ended if self.name == "sim" else asyncio.run(ended)
        return network

    def __call__(self, *kinds, until=None, **options):
        """One actor of each class, from id 1, all linked."""
        ids = range(1, len(kinds) + 1)
        network = self.build(dict.fromkeys(ids, ids), lambda id: kinds[id - 1](), **options)
        return self.run(network, until)


@pytest.fixture(params=["sim", "tcp", "threads"])
def runtime(request):
    return Runtime(request.param)
