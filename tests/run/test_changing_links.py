"""Recovery while the controller drops and restores links."""

import asyncio
import contextlib
import socket

import numpy as np
import pytest

import diht
from diht.agent.agent import Agent
from diht.launch.scenario import make_scenario
from diht.launch.schedules import load_schedule
from diht.run.clusters import lay_out
from diht.settings import Options
from diht_actors import Node
from diht_actors.control.controller import CONTROL
from diht_actors.member.channel import Bundle
from diht_actors.runtime.envelopes import make_schema
from diht_transport.frames import FrameDecoder
from diht_transport.handshake import decode_hello
from support.planted import planted

pytestmark = pytest.mark.filterwarnings("ignore::diht.RecoveryWarning")
ALGORITHMS = ["pursuit", "diht", "cb-diht"]
NETWORKS = {
    "cycle": {"links": "cycle:10"},
    "directed cycle": {"links": "cycle:10", "directed": True},
    "random": {"links": "random:0.2"},
    "directed random": {"links": "random:0.2", "directed": True},
}


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("network", NETWORKS)
def test_x_is_recovered_and_the_agents_stop_by_themselves(network, algorithm):
    A, b, x = planted()
    result = diht.recover(A, b, k=4, algorithm=algorithm, runtime="sim", **NETWORKS[network])
    assert (result.status, result.epoch) == ("converged", 1)
    assert np.allclose(result.x, x, rtol=0, atol=1e-6)


@pytest.mark.parametrize("algorithm", ["pursuit", "cb-diht"])
@pytest.mark.parametrize("graph", ["ring", "Geant2012.graphml"])
def test_networks_that_mix_slowly(request, graph, algorithm):
    A, b, x = planted(m=120, n=60, k=2)
    shape = {"graph": "ring", "agents": 30}
    if graph != "ring":
        shape = {"graph": request.getfixturevalue("data") / "graphs" / graph}
    options = {"algorithm": algorithm, "links": "cycle:2", "tolerance": 1e-4, **shape}
    result = diht.recover(A, b, k=2, truth=x, runtime="sim", **options)
    assert result.status == "converged"
    assert result.error < 1e-3


@pytest.mark.parametrize("network", NETWORKS)
def test_with_noise_pursuit_gives_the_answer_of_static_links(network):
    A, b, _ = planted(noise=1)
    static = diht.recover(A, b, k=6, runtime="sim")
    changing = diht.recover(A, b, k=6, runtime="sim", **NETWORKS[network])
    assert changing.support.tolist() == static.support.tolist()
    assert np.allclose(changing.values, static.values, rtol=0, atol=1e-6)


def test_the_rounds_of_cb_diht_do_not_depend_on_units():
    A, b, _ = planted()
    options = {"k": 4, "algorithm": "cb-diht", "links": "cycle:4", "runtime": "sim"}
    one, other = (diht.recover(A, scale * b, **options).traffic.rounds for scale in (1, 1000))
    assert other == pytest.approx(one, rel=0.2)


def schedule_file(tmp_path, *lines):
    path = tmp_path / "links.csv"
    path.write_text("round,from,to,up\n" + "\n".join(lines))
    return path


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("step", [1, 25])
def test_a_ring_that_becomes_one_way_for_good(tmp_path, algorithm, step):
    A, b, x = planted()
    links = schedule_file(tmp_path, *(f"{step},{id % 5 + 1},{id},0" for id in range(1, 6)))
    options = {"graph": "ring", "agents": 5, "links": links, "directed": True}
    result = diht.recover(A, b, k=4, algorithm=algorithm, runtime="sim", **options)
    assert result.status == "converged"
    assert np.allclose(result.x, x, rtol=0, atol=1e-6)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("back", [30, 600])
def test_an_agent_whose_links_are_dropped_is_not_taken_for_dead(tmp_path, algorithm, back):
    A, b, x = planted(noise=0.1)
    links = schedule_file(tmp_path, "15,3,4,0", f"{back},3,4,1")
    options = {"graph": "line", "agents": 4, "links": links, "failure_timeout": 0.3}
    result = diht.recover(A, b, k=4, algorithm=algorithm, runtime="sim", **options)
    assert (result.status, result.missing) == ("converged", [])
    assert result.support.tolist() == np.flatnonzero(x).tolist()


@pytest.mark.parametrize(
    ("line", "reason"),
    [("5,2,3,0", "not strongly connected"), ("5,1,3,0", "no link 1-3"), ("1.000,1,2,0", "line 2")],
)
def test_a_bad_schedule_is_refused_before_the_run(tmp_path, line, reason):
    A, b, _ = planted()
    with pytest.raises(diht.InputError, match=reason):
        diht.recover(A, b, k=4, graph="line", agents=3, links=schedule_file(tmp_path, line))


def test_a_schedule_may_have_remarks_but_must_not_be_empty(tmp_path):
    linking = Options(links=tmp_path / "links.csv")
    linking.links.write_text("Why;From;To;Round;Up\nstorm;1;2;4;no\n;1;2;6;yes\n")
    schedule = load_schedule(linking, [(1, 2)], [1, 2], 0)
    assert [len(schedule.up(step)) for step in (3, 4, 6)] == [2, 0, 2]
    linking.links.write_text("")
    with pytest.raises(diht.InputError, match="is empty"):
        load_schedule(linking, [(1, 2)], [1, 2], 0)


@pytest.mark.parametrize(
    "options",
    [
        {"algorithm": "pursuit"},
        {"algorithm": "cb-diht"},
        {"algorithm": "cb-diht", "directed": True},
        {"algorithm": "cb-diht", "consensus_steps": "paper", "lipschitz": 300},
    ],
    ids=str,
)
def test_tcp_and_the_simulator_give_the_same_iterates(options):
    A, b, _ = planted()
    options = {"k": 4, "links": "cycle:4", "max_iterations": 15, "history": True, **options}
    real, simulated = (diht.recover(A, b, runtime=name, **options) for name in ("tcp", "sim"))
    assert np.array_equal([u.x for u in real.history], [u.x for u in simulated.history])
    assert real.traffic.rounds == simulated.traffic.rounds


class Wiretap:
    """A relay in front of each node, which notes every frame that passes, in order."""

    def __init__(self):
        self.frames = []

    async def relay(self, address):
        async def pipe(reader, writer):
            decoder, hello = FrameDecoder(), None
            with contextlib.closing(writer), contextlib.suppress(ConnectionError):
                while data := await reader.read(1 << 16):
                    payloads = [bytes(payload) for payload in decoder.feed(data)]
                    if hello is None and payloads:
                        hello = decode_hello(payloads.pop(0))
                    elif data == bytes(len(data)) and not decoder._partial:
                        payloads = payloads or [b""]  # a heartbeat
                    self.frames += [(hello.sender, hello.receiver, one) for one in payloads]
                    writer.write(data)

        async def serve(reader, writer):
            far_reader, far_writer = await asyncio.open_connection(*address)
            await asyncio.gather(pipe(reader, far_writer), pipe(far_reader, writer))

        return await asyncio.start_server(serve, "127.0.0.1", 0)


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("algorithm", ["pursuit", "cb-diht"])
async def test_no_frame_crosses_a_dropped_link_and_no_vector_reaches_the_controller(
    algorithm, directed
):
    A, b, x = planted()
    options = {"algorithm": algorithm, "links": "cycle:5", "directed": directed, "tolerance": 1e-4}
    scenario = make_scenario(A, b, Options(k=4, agents=5, **options))
    graph, make = lay_out(scenario)
    tap, actors = Wiretap(), {id: make(id) for id in graph}
    listeners = {id: socket.create_server(("127.0.0.1", 0)) for id in graph}
    relays = {id: await tap.relay(listeners[id].getsockname()) for id in graph}
    peers = {
        id: {p: relays[p].sockets[0].getsockname() for p in {*graph[id], 0} - {id}} for id in graph
    }
    await asyncio.gather(
        *(Node(actors[id], id, peers[id], listeners[id], threaded=False).run() for id in graph)
    )
    for relay in relays.values():
        relay.close()
    assert np.allclose(actors[5].latest_x().dense(x.size), x, atol=1e-2)

    schema, step, crossed = make_schema(Agent.messages), 0, 0
    for sender, receiver, payload in tap.frames:
        message = schema.decode(payload) if payload else None
        if sender == 0:
            step = getattr(message, "number", step)
        elif receiver == 0:
            assert len(payload) < 8
            assert message is None or isinstance(message, CONTROL)
        elif step:
            crossed += 1
            assert (sender, receiver) in scenario.schedule.up(step)
            assert isinstance(message, Bundle)
            assert message.step == step
    assert crossed > 50
