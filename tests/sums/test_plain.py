import dataclasses
import math

import numpy as np
import pytest

import diht
from diht.sums.coding import encode
from diht.sums.plain import PAYLOADS, Addends, Whole, WholeSum
from diht_actors.member.adder import EXACT, PEAK, Part, Share
from diht_actors.member.tree import Partial
from diht_actors.runtime.cell import Cell
from diht_transport import PeerError
from diht_transport.codec import Schema
from support.planted import planted
from support.tapped import Tapped

SCHEMA = Schema(PAYLOADS)


def start(values, step):
    return WholeSum(Share(np.zeros(0), (Part(np.array(values, float), step),)))


def add_on_a_random_tree(rows, step, rng):
    """Each partial sum goes through the wire's encoding."""
    sums = [start(row, step) for row in rng.permutation(rows)]
    while len(sums) > 1:
        child = sums.pop(rng.integers(len(sums)))
        sums[rng.integers(len(sums))].add(SCHEMA.decode(SCHEMA.encode(child.pack())[0]))
    return sums[0].open().parts[0].values


def shares(rng):
    """From 1e-60 to 1e60: all alike, by agent, or entry by entry."""
    shape = rng.choice([1, 2, 5, 24]), rng.choice([1, 7, 150])
    spread = [(1, 1), (shape[0], 1), shape][rng.integers(3)]
    return rng.standard_normal(shape) * 10 ** rng.uniform(-60, 60, spread)


def test_encoding_then_adding_equals_adding_within_the_step_on_any_tree():
    rng = np.random.default_rng(0)
    for _ in range(120):
        rows = shares(rng)
        step = np.abs(rows).max() * 10 ** -rng.choice([rng.uniform(0, 17), rng.uniform(0, 120)])
        total, again = (add_on_a_random_tree(rows, step, rng) for _ in range(2))
        assert total.tobytes() == again.tobytes()
        floats = np.finfo(float).eps * 2 * np.abs(rows).sum(axis=0)
        exact = [math.fsum(column) for column in rows.T]
        assert (np.abs(total - exact) <= len(rows) * step / 2 + floats).all()


def test_an_exact_total_is_the_nearest_float_on_any_tree():
    rng = np.random.default_rng(1)
    for _ in range(80):
        rows = shares(rng)
        rows = np.vstack([rows, -rows[: len(rows) // 2]])  # which leaves the small ones
        assert add_on_a_random_tree(rows, EXACT, rng).tolist() == list(map(math.fsum, rows.T))


def test_a_peak_bounds_the_largest_share_on_any_tree():
    rng = np.random.default_rng(2)
    for _ in range(80):
        rows = shares(rng) ** 2
        rows *= rng.random(rows.shape) < 0.7
        peaks, again = (add_on_a_random_tree(rows, PEAK, rng) for _ in range(2))
        assert np.array_equal(peaks, again)
        assert (rows.max(axis=0) <= peaks).all() and (peaks <= 4 * rows.max(axis=0)).all()


@pytest.mark.parametrize("step", [EXACT, 1e300])
@pytest.mark.parametrize("other", [1e308, math.nan])
def test_a_total_that_no_float_holds_is_none(other, step):
    top = start([1e308], step)
    top.add(start([other], step).pack())
    assert top.open() is None


@pytest.mark.parametrize(
    "parts",
    [(), (encode(np.arange(4)),), (Addends(np.zeros((43, 3))),), (Addends(np.zeros(3)),)],
    ids=["none", "longer", "too many terms", "flat"],
)
def test_a_share_that_does_not_fit_is_refused_and_changes_nothing(parts):
    top = start([1, 2, 3], 1.0)
    with pytest.raises(PeerError):
        top.add(Whole(top.pack().exact, parts))
    assert top.open().parts[0].values.tolist() == [1, 2, 3]


@pytest.mark.parametrize("damage", [lambda data: data[::-1], lambda data: data * 1000])
def test_a_damaged_or_oversized_share_costs_its_sender_the_connection(monkeypatch, damage):
    A, b, x = planted()
    blocks = list(zip(np.array_split(A, 3), np.array_split(b, 3), strict=True))
    run, expelled, damaged = Tapped(blocks, k=4, graph="complete"), [], []
    expel, pack = Cell._expel, WholeSum.pack

    def note(self, connection, error):
        expelled.append((connection.peer, str(error)))
        expel(self, connection, error)

    def spoiled(self):
        whole = pack(self)
        if damaged or not whole.parts or whole.parts[0].count < A.shape[1]:
            return whole
        damaged.append(dataclasses.replace(whole.parts[0], data=damage(whole.parts[0].data)))
        return Whole(whole.exact, (*damaged, *whole.parts[1:]))

    monkeypatch.setattr(WholeSum, "pack", spoiled)
    monkeypatch.setattr(Cell, "_expel", note)
    run.run()
    sums = [(by, sent.payload) for by, _, sent in run.sent if isinstance(sent, Partial)]
    (sender,) = [by for by, payload in sums if damaged[0] in payload.parts]
    assert expelled == [(sender, "coded numbers that are damaged")]
    found = run.outcomes[1].solutions[0].x
    assert np.allclose(found.dense(x.size), x)


def test_x_is_the_same_to_the_bit_on_any_graph_and_runtime():
    A, b, _ = planted(n=200, k=8, noise=1)
    A = np.cumsum(A, axis=1)  # on such columns, the least rounding changes the support
    ways = [("ba", "sim"), ("line", "sim"), ("complete", "sim"), ("ring", "tcp")]
    with pytest.warns(diht.RecoveryWarning):
        found = {
            diht.recover(
                A, b, k=8, agents=6, intercept=True, graph=graph, runtime=runtime, seed=seed
            ).x.tobytes()
            for seed, (graph, runtime) in enumerate(ways)
        }
    assert len(found) == 1
