from fractions import Fraction

import numpy as np
import pytest

from diht.private.packing import Lanes, Overflow, length, pack, unpack


def added(shares, layout):
    return unpack(sum(pack(share, layout) for share in shares) % 256 ** length(layout), layout)


def draw(rng):
    """A layout, and the shares of a few agents, of about the size that fills the lanes."""
    widths = rng.choice([2, 3, 7, 8, 13, 32, 33, 54, 63, 64, 65, 128, 200, 900], rng.integers(0, 4))
    layout = [
        Lanes(int(rng.choice([0, 1, 2, 9])), int(width), int(rng.choice([0, -128, -1074, 40])))
        for width in widths
    ]
    reach = 2.0 ** rng.choice([-40, -5, -3, -2, 0, 4, 14, 35])
    shares = [
        [
            np.ldexp(np.rint(rng.standard_normal(size) * reach * 2.0**width), low)
            for size, width, low in layout
        ]
        for _ in range(rng.integers(1, 6))
    ]
    return layout, shares


def test_a_total_is_exact_or_else_its_overflow_is_noticed():
    fitted = 0
    for seed in range(600):
        layout, shares = draw(np.random.default_rng(seed))
        exact = [
            [sum(map(Fraction, column)) for column in zip(*parts, strict=True)]
            for parts in zip(*shares, strict=True)
        ]
        halves = [Fraction(2) ** (width - 1 + low) for _, width, low in layout]
        if all(-h <= one < h for part, h in zip(exact, halves, strict=True) for one in part):
            fitted += 1
            for got, wanted in zip(added(shares, layout), exact, strict=True):
                assert got.tolist() == list(map(float, wanted)), seed
        else:
            with pytest.raises(Overflow):
                added(shares, layout)
    assert 200 < fitted < 500


def test_shares_that_outgrow_their_lanes_may_still_cancel():
    shares = [[np.array([5000.0, -3])], [np.array([-4999.0, 1])]]
    assert added(shares, [Lanes(2, 4)])[0].tolist() == [1, -2]


@pytest.mark.parametrize(("value", "fits"), [(7, True), (8, False), (-8, True), (-9, False)])
def test_the_last_lane_overflows_at_its_very_edge(value, fits):
    shares, layout = [[np.array([0.0, value - 1])], [np.array([0.0, 1])]], [Lanes(2, 4)]
    if fits:
        assert added(shares, layout)[0].tolist() == [0, value]
    else:
        with pytest.raises(Overflow):
            added(shares, layout)


@pytest.mark.parametrize("place", [0, 1])
@pytest.mark.parametrize("beyond", [0, 1, 8, 16, 23, 24, 25, 64, 128])
def test_a_power_of_two_beyond_a_wide_lane_is_noticed(place, beyond):
    values = np.zeros(2)
    values[place] = 2.0 ** (192 + beyond)
    with pytest.raises(Overflow):
        added([[values]], [Lanes(2, 192)])


def test_a_total_beyond_every_float_is_infinite():
    shares = [[np.array([1.7e308])]] * 2
    assert added(shares, [Lanes(1, 2104, -1074)])[0].tolist() == [np.inf]


def test_a_share_that_cannot_be_packed_does_not_leave_the_others_total_in_the_clear():
    layout, others = [Lanes(50, 16)], [np.arange(50.0)]
    assert added([others, None], layout) is None
    for own in (None, [np.full(50, 1e300)]):
        totals = {pack(others, layout) + pack(own, layout) >> 200 for _ in range(3)}
        assert len(totals) == 3
