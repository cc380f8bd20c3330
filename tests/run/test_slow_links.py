"""`--link-delay`, `--link-rate` and links with chances."""

import pytest

import diht
from support.planted import planted

A, b, x = planted(m=90, n=60)


def recover(**options):
    return diht.recover(A, b, **{"k": 4, "agents": 3, "graph": "line", "runtime": "sim"} | options)


def test_only_a_run_in_which_time_matters_gives_its_virtual_time():
    assert recover().seconds.virtual is None
    assert "virtual" in recover(link_delay=0).to_dict()["seconds"]
    with pytest.warns(diht.RecoveryWarning, match="partial"):
        assert recover(fault="hang:3@1", answer_timeout=20).seconds.virtual > 20


def test_each_sum_takes_a_round_trip_to_the_farthest_agent():
    near, far = recover(link_delay=0.1), recover(link_delay=0.2)
    assert far.seconds.virtual == pytest.approx(2 * near.seconds.virtual, rel=0.01)
    election_and_end = near.seconds.virtual - 4 * 0.1 * near.traffic.sums
    assert 0 < election_and_end < 16 * 0.1


def test_on_a_slow_link_the_time_is_that_of_the_bytes():
    result = recover(agents=2, algorithm="diht", link_rate=50_000, link_delay=0)
    assert result.seconds.virtual == pytest.approx(8 * result.traffic.bytes / 50_000, rel=0.1)


def test_a_message_that_takes_longer_than_the_failure_timeout_is_not_cut_off():
    result = recover(algorithm="diht", link_rate=4000, failure_timeout=0.5, partition_timeout=0.5)
    assert (result.status, result.epoch) == ("converged", 1)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"link_delay": 0.1, "runtime": "tcp"}, "--link-delay is for simulated links"),
        ({"link_rate": 1e6, "runtime": "processes"}, "Add --runtime sim"),
        ({"link_delay": 2}, "Give --failure-timeout 8"),
        ({"link_rate": "250k"}, "a number above 0, in bits a second"),
        ({"link_delay": "100ms"}, "a number from 0, in seconds"),
        ({"link_delay": 0.1, "algorithm": "iht"}, "has no network"),
    ],
)
def test_a_delay_or_rate_that_cannot_work_is_refused(options, complaint):
    with pytest.raises(diht.InputError, match=complaint):
        recover(**options)


def test_the_longest_delay_that_is_allowed_works():
    assert recover(link_delay=1.12).status == "converged"


def test_links_that_are_up_less_often_take_more_rounds(tmp_path):
    def rounds(chance):
        lines = [f"{a},{b},{chance}" for a, b in [(1, 2), (2, 1), (2, 3), (3, 2)]]
        (tmp_path / "links.csv").write_text("\n".join(["from,to,chance", *lines]))
        return recover(links=str(tmp_path / "links.csv")).traffic.rounds

    assert rounds(0.2) > 2 * rounds(0.9)
