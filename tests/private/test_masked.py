import math
import zlib
from random import Random

import msgpack
import numpy as np
import pytest

from diht.deploy.certs import write_certificates
from diht.errors import InputError
from diht.private import keyring
from diht.private import widths as w
from diht.private.credentials import Credentials
from diht.private.keys import KeyPair, Signer
from diht.private.masked import MaskedSum
from diht.private.messages import Key, Keys, Masked, Widths
from diht.private.packing import COUNT_BITS
from diht.sums.plain import WholeSum
from diht_actors.member.adder import EXACT, PEAK, Part, Share
from diht_transport import PeerError


def agreed(count, signers=None):
    pairs = {id: KeyPair(id, "run", signers and signers[id]) for id in range(1, count + 1)}
    keys = {id: pair.key for id, pair in pairs.items()}
    return [pair.agree(list(keys), keys) for pair in pairs.values()]


def gather(shares, gauge=None, bounds=()):
    """As a leader does. Returns the total, and how many sums that took."""
    gauge, masks, count = gauge or w.Gauge(), agreed(len(shares)), len(shares)
    widths = gauge.first(bounds)
    for number in range(1, 20):
        w.check(widths)
        top, *others = (
            MaskedSum(share, widths, count, lambda size, own=own, n=number: own.draw(n, size))
            for share, own in zip(shares, masks, strict=True)
        )
        for other in others:
            top.add(other.pack())
        total = top.open()
        if top.need is None:
            if total is not None:
                gauge.learn(widths, total, count)
            return total, number
        widths = gauge.again(widths, top.need, top.peaks, count)
    raise AssertionError("the widths never settle")


def plain(shares):
    top, *others = (
        WholeSum(share._replace(parts=tuple(Part(v.copy(), s) for v, s in share.parts)))
        for share in shares
    )
    for other in others:
        top.add(other.pack())
    return top.open()


def test_a_masked_total_is_the_plain_one_whatever_the_sizes():
    for seed in range(60):
        rng = np.random.default_rng(seed)
        centre, spread = rng.choice([0, 0, -60, 60, -250, 250]), rng.choice([0, 4, 30])
        columns, step = 10.0 ** (centre + rng.uniform(-spread, spread, 6)), 10.0**centre / 50
        shares = []
        for size in 10.0 ** rng.choice([0, 0, 6], rng.integers(3, 7)):
            exact, rounded, peaks = size * columns * rng.standard_normal((3, 6))
            parts = Part(exact, EXACT), Part(rounded, step), Part(abs(peaks) * (columns > 0), PEAK)
            parts[2].values[0] = 0
            shares.append(Share(exact[:2] + 1j * exact[2:4], parts))
        total, wanted = gather(shares, bounds=(math.inf, 10.0**centre))[0], plain(shares)
        np.testing.assert_allclose(total.exact, wanted.exact, rtol=3e-16)
        np.testing.assert_allclose(total.parts[0].values, wanted.parts[0].values, rtol=3e-16)
        assert np.array_equal(total.parts[1].values, wanted.parts[1].values), seed
        true, peaks = sum(share.parts[2].values for share in shares), total.parts[2].values
        assert np.all((true / len(shares) <= peaks) & (peaks <= 4 * true)), seed


@pytest.mark.parametrize(("size", "step"), [(1e30, EXACT), (1e-70, EXACT), (1e12, 1.0)])
def test_a_guess_that_was_too_narrow_is_not_made_again(size, step):
    gauge, shares = w.Gauge(), [Share(np.zeros(0), (Part(np.full(4, size), step),))] * 3
    (first, tries), (second, later) = gather(shares, gauge), gather(shares, gauge)
    assert first.parts[0].values.tolist() == second.parts[0].values.tolist() == [3 * size] * 4
    assert tries > later == 1


@pytest.mark.parametrize("bad", [math.nan, math.inf, 1.7e308])
def test_what_is_not_finite_gives_no_total(bad):
    shares = [Share(np.array([1.0, value])) for value in (1.0, bad, bad)]
    assert gather(shares)[0] is None


def test_masks_that_do_not_cancel_give_no_total_at_any_width():
    gauge, share = w.Gauge(), Share(np.ones(3))
    widths, random = gauge.first(()), Random(0)
    while widths:
        lone = MaskedSum(share, widths, 3, lambda size: random.getrandbits(8 * size) << COUNT_BITS)
        assert (lone.open(), lone.need) == (None, w.Need.WIDER)
        widths = gauge.again(widths, lone.need, lone.peaks, 3)


@pytest.mark.parametrize("payload", [Masked(3, b"short"), Masked(2, bytes(86)), Key(1, b"")])
def test_a_payload_that_does_not_fit_is_refused(payload):
    sum = MaskedSum(Share(np.ones(3)), w.Gauge().first(()), 3, lambda _: 0)
    before = sum.pack()
    assert len(before.data) == 86
    with pytest.raises(PeerError):
        sum.add(payload)
    assert sum.pack() == before


@pytest.mark.parametrize(
    "fields",
    [(-2000, 0, (), 0), (0, 10**9, (), 0), (0, 0, (), 0), (0, 9, (10**6,), 0), (0, 9, (), -1)],
)
def test_widths_that_no_sum_needs_are_refused(fields):
    with pytest.raises(PeerError):
        w.check(Widths(*fields))


def test_no_mask_is_drawn_twice():
    masks = agreed(3)[0]
    assert masks.draw(1, 32) != masks.draw(2, 32)
    for number in (2, 1):
        with pytest.raises(PeerError, match="reuse a mask"):
            masks.draw(number, 32)


def signers_in(folder):
    write_certificates(folder, [1, 2, 3])
    names = {id: ("ca.pem", f"agent-{id}.pem", f"agent-{id}.key") for id in (1, 2, 3)}
    pems = {id: [(folder / name).read_bytes() for name in own] for id, own in names.items()}
    return {id: Signer(Credentials.of(*own).tls) for id, own in pems.items()}


def test_with_certificates_an_agent_that_relays_a_key_cannot_swap_it(tmp_path):
    signers, strangers = signers_in(tmp_path / "ours"), signers_in(tmp_path / "theirs")
    assert sum(masks.draw(1, 16) for masks in agreed(3, signers)) == 0
    pairs = {id: KeyPair(id, "run", signer) for id, signer in signers.items()}
    true, own = pairs[3].key, KeyPair(3, "run", None).key
    for forged in (
        own,
        Key(3, own.public, true.certificate, true.signature),
        KeyPair(3, "run", signers[2]).key,
        KeyPair(3, "run", strangers[3]).key,
        KeyPair(3, "another run", signers[3]).key,
    ):
        with pytest.raises(PeerError, match="agent 3"):
            pairs[1].agree([1, 2, 3], {1: pairs[1].key, 2: pairs[2].key, 3: forged})


@pytest.mark.parametrize("public", [b"", bytes(32)])
def test_a_key_that_would_give_a_known_secret_is_refused(public):
    pair = KeyPair(1, "", None)
    with pytest.raises(PeerError, match="not valid"):
        pair.agree([1, 2], {1: pair.key, 2: Key(2, public)})


def test_a_branch_gets_the_keys_of_its_partners_and_no_others():
    known = {id: KeyPair(id, "", None).key for id in range(1, 41)}
    keys = keyring.for_branch(keyring.pack(tuple(known), b"", []), known, [20, 21])
    assert keyring.unpack(keys) == {id: known[id] for id in range(12, 30)}


@pytest.mark.parametrize("rows", [5, [5], [[1, 2, 3, 4]], [[1, bytes(10**6), b"", b""]], {}])
def test_keys_that_cannot_be_read_are_refused(rows):
    packed = zlib.compress(msgpack.packb(rows)) if rows else b"no zlib"
    with pytest.raises(PeerError, match="cannot be read"):
        keyring.unpack(Keys((1, 2, 3), b"", packed))


def test_damaged_credentials_are_bad_input():
    with pytest.raises(InputError, match="damaged"):
        Signer(Credentials.of(b"a", b"b", b"c").tls)
