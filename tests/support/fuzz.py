"""Malformed input for the decoder and for the handlers of agents in the middle of a run.

Real messages are damaged, so that most get past the decoder and reach a handler.
Run many with:  PYTHONPATH=tests python -m support.fuzz COUNT [FIRST_SEED]
"""

import collections
import concurrent.futures
import contextlib
import faulthandler
import itertools
import resource
import sys

import msgpack
import numpy as np
from hypothesis import HealthCheck, given, seed, settings
from hypothesis import strategies as st

from diht.agent.agent import Agent
from diht.agent.config import AgentConfig
from diht.algorithms import find_algorithm
from diht.settings import Recovery, Timing
from diht_actors import PeerError, Simulation
from diht_actors.actor import context_of
from diht_actors.control.controller import Controller
from diht_actors.control.schedule import make_schedule
from diht_actors.runtime.envelopes import make_schema
from diht_transport.frames import FrameDecoder, encode_frames
from diht_transport.handshake import decode_hello
from support.planted import planted

MEMORY_CAP = 400e6  # bytes resident, for a process that does nothing else
HANG = 280  # seconds, for what takes about two
BATCH = 10  # damaged messages in one run
GRAPH = {1: [2, 3], 2: [1, 3, 4], 3: [1, 2], 4: [2]}
EDGES = [(a, b) for a in GRAPH for b in GRAPH[a]]
A, b, _ = planted(m=24, n=10, k=2, noise=0.1)
SCHEMA = make_schema(Agent.messages)
NUMBERS = [0, 1, 2, 3, 4, 5, -1, 9, 10, 11, 255, 2**31, 2**62, -(2**62), 2**64 - 1]
FLOATS = [0.0, -1.0, 1.0, 1e-320, 1e-30, 1e30, 1.7e308, -1.7e308, float("nan"), float("inf")]
SCALARS = [None, True, False, "", "converged", "refused", "{}", b"", bytes(8), b"\xff" * 16, [], {}]

# What to do, at which place in the message, and with which value.
DAMAGE = st.tuples(st.integers(0, 7), st.integers(0, 255), st.integers(0, 255))


def _places(tree):
    for index, item in enumerate(tree):
        yield tree, index
        if isinstance(item, list):
            yield from _places(item)


def is_array(item):
    return isinstance(item, list) and [type(part) for part in item] == [int, list, bytes]


def _odd_array(array, choice):
    code, _, raw = array
    if choice % 2:  # the same type and size
        size = {0: 8, 6: 1, 10: 1}.get(code, 1)
        entry = np.float64(FLOATS[choice % 8]).tobytes() if size == 8 else bytes([choice])
        return [code, array[1], entry * (len(raw) // size)]
    shape = [[], [0], [1], [2], [10], [11], [13], [2, 5], [0, 2**40], [5000]][choice // 2 % 10]
    code, size = [(0, 8), (6, 1), (9, 8), (10, 1), (3, 16), (5, 1), (1, 4)][choice % 7]
    return [code, shape, bytes([choice % 3]) * size * int(np.prod(shape))]


def damage(payload, earlier, how, place, choice):
    if how == 0:
        at = place % len(payload)
        return payload[:at] + bytes([choice]) + payload[at + 1 :]
    if how == 1:
        return earlier[(256 * place + choice) % len(earlier)]  # well formed, but out of turn
    tree = msgpack.unpackb(payload)
    places = list(_places(tree))
    if how == 2:
        places = [(holder, at) for holder, at in places if is_array(holder[at])] or places
    holder, at = places[place % len(places)]
    item = holder[at]
    if how == 3:
        holder[at] = (SCALARS + NUMBERS + FLOATS)[choice % 37]
    elif is_array(item):
        holder[at] = _odd_array(item, choice)
    elif isinstance(item, list):
        holder[at] = [item * 2, item[1:], [], msgpack.unpackb(earlier[choice % len(earlier)])][
            how % 4
        ]
    else:
        values = {int: NUMBERS, float: FLOATS, bool: [not item]}.get(type(item), SCALARS)
        holder[at] = values[choice % len(values)]
    return msgpack.packb(tree)


class Victims:
    """A run in which a damaged copy arrives just before some of the real messages."""

    def __init__(self, algorithm, options, links, strikes):
        recovery = Recovery(k=2, algorithm=algorithm, max_iterations=3, **options)
        timing = Timing(start_timeout=1, failure_timeout=0.3, partition_timeout=0.3)
        config = AgentConfig(
            recovery,
            timing,
            frozenset(GRAPH),
            A.shape[1],
            1,
            False,
            algorithm=find_algorithm(recovery.algorithm),
        )
        schedule = links and make_schedule("cycle:2", EDGES, directed=links == "directed")

        def make(id):
            rows = slice(6 * id - 6, 6 * id)
            return (
                Agent(config, A[rows], b[rows]) if id else Controller(GRAPH, schedule, patience=1)
            )

        self.fed, self._strikes, self._wait = 0, collections.deque(strikes), 0
        self._earlier = []
        graph = GRAPH | ({0: list(GRAPH)} if links else {})
        self.network = Simulation(graph, make, failure_timeout=0.3)
        self.network.on_send = self._on_send

    def _on_send(self, sender, receiver, message, values):
        payload = SCHEMA.encode(message)[0]
        self._earlier.append(payload)
        self._wait += 1
        end = context_of(self.network.actors[sender]).connections.get(receiver)
        if end and self._strikes and self._wait > self._strikes[0][0]:
            self._wait, (_, how) = 0, self._strikes.popleft()
            end.transmit(0, end.twin.arrive, damage(payload, self._earlier, *how), 0)
            self.fed += 1

    def run(self):
        """Raises ActorError if an agent fails. Virtual time must move on: nothing may spin."""
        self.network.run(3, until=lambda: not self._strikes and self._wait > 30)
        return self.fed


def _batch(number):
    """Fifty runs from this seed. Returns how many damaged messages were sent."""
    fed = []

    @seed(number)
    @settings(max_examples=50, database=None, deadline=None, suppress_health_check=HealthCheck)
    @given(
        st.sampled_from(["pursuit", "diht", "cb-diht"]),
        st.sampled_from([{}, {"intercept": True}, {"loss": "huber"}, {"consensus_steps": 3}]),
        st.sampled_from([None, None, "undirected", "directed"]),
        st.lists(st.tuples(st.integers(0, 30), DAMAGE), min_size=BATCH, max_size=BATCH),
        st.lists(st.binary(max_size=40), min_size=BATCH, max_size=BATCH),
    )
    def one_run(algorithm, options, links, strikes, garbage):
        for data in garbage:
            for stream in (data, *encode_frames(data)):
                for decode in (SCHEMA.decode, decode_hello):
                    with contextlib.suppress(PeerError):
                        list(map(decode, FrameDecoder().feed(stream)))
        with np.errstate(all="ignore"):
            fed.append(Victims(algorithm, options, links, strikes).run())

    faulthandler.dump_traceback_later(HANG, exit=True)
    one_run()
    faulthandler.cancel_dump_traceback_later()
    return sum(fed), 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


if __name__ == "__main__":
    wanted, total, peak = int(sys.argv[1]), 0, 0
    with concurrent.futures.ProcessPoolExecutor() as pool:
        numbers = itertools.count(int(sys.argv[2]) if sys.argv[2:] else 0)
        while total < wanted:
            for count, memory in pool.map(_batch, itertools.islice(numbers, 4)):
                total, peak = total + count, max(peak, memory)
    print(f"{total:,} malformed messages, no crash, no hang, at most {peak / 1e6:.0f} MB")
    sys.exit(peak > MEMORY_CAP)
