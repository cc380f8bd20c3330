"""What curious agents can work out from all that they receive, and all the keys that they hold."""

import dataclasses

import networkx as nx
import numpy as np
import pytest
from scipy.stats import chisquare

from diht.agent.cards import Card
from diht.agent.outcome import Source
from diht.private import keyring
from diht.private import messages as m
from diht.private.keys import partners_of, stream
from diht.private.packing import COUNT_BITS, Lanes, Overflow, unpack
from diht.sums.plain import Whole
from diht_actors import Message
from diht_actors.member.tree import Partial, Query
from diht_actors.member.waves import Roster
from support.planted import planted
from support.tapped import Tapped

UNLIKELY = 1e-9  # masks come from the system, not from a seed, so chance must never fail a test


def sites(*sizes, n=20, seed=0):
    A, b, _ = planted(seed, sum(sizes), n, 3, noise=0.1)
    cuts = np.cumsum(sizes)[:-1]
    return list(zip(np.split(A, cuts), np.split(b, cuts), strict=True))


def is_uniform(data):
    """In its bytes, and in each place within a lane, which is where a number would show."""
    octets = np.frombuffer(data, np.uint8)
    assert octets.size > 3000
    steps = [octets, octets[1:] - octets[:-1], octets[24:] - octets[:-24]]
    return all(chisquare(np.bincount(one, minlength=256)).pvalue > UNLIKELY for one in steps)


def test_without_masks_a_parent_reads_the_one_row_of_its_leaf():
    data = sites(30, 30, 1)
    run = Tapped(data, k=3, intercept=True, graph="line").run()
    sums = [one.payload for one in run.of_kind(Partial, 3) if isinstance(one.payload, Whole)]
    read = [one.exact.rows.sum(axis=0)[-20:] for one in sums]
    assert any(np.array_equal(numbers, data[2][0][0]) for numbers in read)


@pytest.mark.parametrize("algorithm", ["pursuit", "diht"])
def test_with_masks_it_gets_noise_that_is_new_in_each_run(algorithm):
    data, options = sites(30, 30, 1), {"k": 3, "intercept": True, "graph": "line", "seed": 0}
    runs = [Tapped(data, private=True, algorithm=algorithm, **options).run() for _ in range(2)]
    first, second = ([one.payload for one in run.of_kind(Partial, 3)] for run in runs)
    assert {type(one) for one in first} == {m.Masked}
    assert all(a.data[:8] != b.data[:8] for a, b in zip(first, second, strict=True))
    one, other = (np.frombuffer(b"".join(p.data for p in run), np.uint8) for run in (first, second))
    assert is_uniform(one) and is_uniform(other) and is_uniform(one - other)
    assert runs[0].outcomes[1].solutions[0].x.same(runs[1].outcomes[1].solutions[0].x)


def unmasked(run, victim, coalition):
    """The victim's payloads, less every mask that it shares with a member of the coalition."""
    seeds = {id: run.masks[id].seeds[victim] for id in coalition if victim in run.masks[id].seeds}
    for partial in run.of_kind(Partial, victim):
        size, number = len(partial.payload.data), int.from_bytes(partial.payload.data, "little")
        for partner, seed in seeds.items():
            number -= stream(seed, partial.round, size) * (1 if victim < partner else -1)
        yield (number % 256**size).to_bytes(size, "little")


def last_exact_numbers(run, payloads, count):
    """Of the first sum, which holds the rows' weight, the sum of b and the columns' sums."""
    widths = run.of_kind(Query, 1)[0].question.widths
    layout = [Lanes(count, widths.high - widths.low + 1, widths.low), Lanes(1, COUNT_BITS)]
    total = sum(int.from_bytes(payload, "little") for payload in payloads)
    return unpack(total % 256 ** len(payloads[0]), layout)[0][2:]


@pytest.mark.parametrize(("agents", "coalition"), [(3, 1), (6, 4), (17, 15), (24, 15)])
def test_the_leader_and_a_coalition_of_the_stated_size_learn_nothing_of_one_share(
    agents, coalition
):
    data = sites(*[60] + [1] * (agents - 1))
    run = Tapped(data, k=3, intercept=True, graph="star", private=True).run()
    victim, row = 2, data[1][0][0]
    *plotters, last = partners_of(victim, range(1, agents + 1))  # the worst choice of members
    assert len(plotters) == coalition and 1 in plotters
    seen = list(unmasked(run, victim, plotters))
    assert is_uniform(b"".join(seen))
    assert last_exact_numbers_or_nothing(run, seen[:1]) is None
    # With one more member, the same steps give the row.
    seen = list(unmasked(run, victim, [*plotters, last]))
    assert not is_uniform(b"".join(seen))
    assert np.array_equal(last_exact_numbers(run, seen[:1], 22), row)


def last_exact_numbers_or_nothing(run, payloads):
    try:
        return last_exact_numbers(run, payloads, 22)
    except (Overflow, TypeError):
        return None


def test_a_coalition_learns_the_total_of_those_outside_it():
    data = sites(60, 1, 1, 5)
    run = Tapped(data, k=3, intercept=True, graph="star", private=True).run()
    firsts = [next(unmasked(run, victim, [1, 4])) for victim in (2, 3)]
    assert np.array_equal(last_exact_numbers(run, firsts, 22), data[1][0][0] + data[2][0][0])


@pytest.mark.parametrize("agents", [3, 4, 17, 18, 19, 40])
def test_no_coalition_of_the_stated_size_splits_the_others(agents):
    ids = [3 * id for id in range(1, agents + 1)]
    graph = nx.Graph({id: partners_of(id, ids) for id in ids})
    assert all(sorted(graph[id]) == partners_of(id, ids) for id in ids)
    assert nx.node_connectivity(graph) - 1 == min(agents - 2, 15)


def test_partners_grow_with_the_logarithm():
    counts = [len(partners_of(1, range(1, size + 1))) for size in (50, 256, 257, 5000)]
    assert counts == [16, 16, 18, 26]


def redacted(value):
    """A message without what is random: masked bytes, keys, and keyed fingerprints."""
    if isinstance(value, m.Masked):
        return value.count, len(value.data)
    if isinstance(value, m.Key | Source):
        return value.id
    if isinstance(value, m.Keys):
        return value.ids, list(keyring.unpack(value))
    if isinstance(value, Message):
        hidden = {Card: "fingerprint", m.Keyed: "pinned"}.get(type(value))
        names = [field.name for field in dataclasses.fields(value) if field.name != hidden]
        return type(value).__name__, [redacted(getattr(value, name)) for name in names]
    if isinstance(value, np.ndarray):
        return value.tolist()
    return list(map(redacted, value)) if isinstance(value, tuple) else value


@pytest.mark.parametrize(
    "options",
    [
        {"k": 3, "intercept": True},
        {"k": 3, "loss": "huber:1", "max_iterations": 3},
        {"k": 3, "algorithm": "diht", "lipschitz": "safe", "max_iterations": 20},
    ],
    ids=["squares", "huber", "diht"],
)
def test_when_two_sites_swap_their_rows_no_message_changes_but_for_its_noise(options):
    first, small, large = sites(30, 2, 25, n=80)
    large = 1000 * large[0], 1000 * large[1]

    def transcript(data, private):
        run = Tapped(data, graph="line", private=private, **options).run()
        return [(sender, to, redacted(message)) for sender, to, message in run.sent]

    assert transcript([first, small, large], True) == transcript([first, large, small], True)
    assert transcript([first, small, large], False) != transcript([first, large, small], False)


def test_with_folds_no_message_shows_a_sites_rows_or_score():
    data, options = sites(7, 12, 17, 8, 13, 7, 12), {"k": 3, "folds": 5, "graph": "line", "seed": 1}
    assert "Census" in repr([redacted(one.message) for one in Tapped(data, **options).run().sent])
    run = Tapped(data, private=True, **options).run()
    assert {type(one.payload) for id in (2, 3) for one in run.of_kind(Partial, id)} == {m.Masked}
    for outcome in run.outcomes.values():
        assert not outcome.rows and not outcome.solutions[0].scores.losses.size
    text = repr([redacted(one.message) for one in run.sent if not isinstance(one.message, Partial)])
    assert "Census" not in text
    cards = [entry.card.card for roster in run.of_kind(Roster, 2) for entry in roster.entries]
    assert [card.rows for card in cards] == [0] * 6
