"""`--fault`, and what is promised after one."""

import time

import numpy as np
import pytest

import diht
from support.planted import least_squares, planted

pytestmark = pytest.mark.filterwarnings("ignore::diht.RecoveryWarning")
A, b, x = planted(m=150, n=60, noise=0.2)


def recover(*faults, **options):
    options = {"k": 4, "agents": 5, "graph": "ring", "runtime": "sim"} | options
    return diht.recover(A, b, fault=faults, **{"partition_timeout": 2} | options)


def assert_right(result, missing):
    assert (result.status, result.missing) == ("partial" if missing else "converged", missing)
    rows = np.concatenate([np.arange(30 * id - 30, 30 * id) for id in result.contributors])
    expected = least_squares(A[rows], b[rows], np.flatnonzero(x))
    assert np.allclose(result.x, expected, rtol=0, atol=1e-6)


@pytest.mark.parametrize("links", ["static", "cycle:3"])
@pytest.mark.parametrize("algorithm", ["pursuit", "diht", "cb-diht"])
@pytest.mark.parametrize(
    ("faults", "missing", "leader"),
    [
        (["crash:1@2"], [1], 2),
        (["crash:2@1"], [2], 1),
        (["restart:1@2"], [], 1),
        (["crash:3@1", "restart:3@2"], [], 1),
        (["cut:1-2@2"], [], 1),
        (["cut:1-2@1", "cut:1-5@1"], [1], 2),
    ],
    ids=str,
)
def test_the_result_is_right_for_its_contributors(faults, missing, leader, algorithm, links):
    result = recover(*faults, algorithm=algorithm, links=links)
    assert_right(result, missing)
    assert result.leader == leader
    assert result.epoch > 1


@pytest.mark.parametrize("runtime", ["tcp", "processes"])
def test_faults_strike_on_real_sockets_too(runtime):
    assert_right(
        recover("crash:1@3", "cut:3-4@5", "restore:3-4@5", algorithm="diht", runtime=runtime), [1]
    )


def test_a_new_leader_goes_on_from_the_latest_x():
    result = recover("crash:1@12", algorithm="diht", lipschitz=400, truth=x, history=True)
    assert all(update.error < 0.1 for update in result.history[11:])
    assert result.history[0].error > 0.5


def test_no_side_without_a_quorum_reports_a_result():
    with pytest.raises(diht.RecoveryError, match="a result needs 3") as caught:
        recover("crash:1@1", "crash:3@1")
    assert (caught.value.result.status, caught.value.result.k) == ("no-quorum", 0)


def test_a_small_quorum_is_allowed_with_a_warning():
    with pytest.warns(diht.RecoveryWarning, match="both sides of a partition"):
        assert_right(recover("crash:1@1", "crash:3@1", quorum=2), [1, 2, 3])


def test_a_fault_that_never_fired_gets_a_warning():
    with pytest.warns(diht.RecoveryWarning, match="crash:1@999 never fired"):
        recover("crash:1@999")


@pytest.mark.parametrize("runtime", ["sim", "tcp"])
def test_a_timeout_is_no_result(runtime):
    with pytest.raises(diht.RecoveryError, match="timeout"):
        recover(algorithm="diht", pace=1, timeout=0.3, runtime=runtime)


def test_a_simulated_run_with_faults_is_the_same_however_slow_the_machine():
    def traffic(delay):
        return recover("cut:1-2@1", "restore:1-2@2", callback=lambda _: time.sleep(delay)).traffic

    assert traffic(0) == traffic(0.05)


SLOW = {"algorithm": "diht", "link_delay": 0.02, "tolerance": 1e-9}


@pytest.mark.parametrize(
    ("faults", "missing"),
    [
        (["crash:1@0.5s"], [1]),
        (["freeze:2@2"], [2]),
        (["freeze:2@0.5s", "thaw:2@4.5s"], []),
        (["hang:3@2"], [3]),
        (["hang:1@.5s", "restart:1@1.5s"], []),
        (["restart:3@1s/4s"], []),
        (["cut:1-2@0.5s/2s", "restore:1-2@1s/2s"], []),
        (
            [f"{kind}:{id}@{at}s" for kind, at in [("crash", 1), ("restart", 2)] for id in "12345"],
            [],
        ),
    ],
    ids=str,
)
def test_faults_strike_at_a_time_and_again(faults, missing):
    result = recover(*faults, answer_timeout=5, **SLOW)
    assert_right(result, missing)
    assert not any("never fired" in text for text in result.warnings)
    assert result.seconds.virtual > recover(**SLOW).seconds.virtual


def test_a_repeat_strikes_once_in_each_period():
    once, often = (recover(f"restart:3@{when}", **SLOW) for when in ("1s", "1s/2s"))
    assert once.epoch < often.epoch
    assert often.epoch > (often.seconds.virtual - 1) // 2


@pytest.mark.parametrize("runtime", ["tcp", "processes"])
def test_freezes_hangs_and_times_work_on_real_sockets(runtime):
    faults = "freeze:2@0.1s", "thaw:2@0.9s", "hang:3@0.2s"
    timing = {"failure_timeout": 0.6, "answer_timeout": 0.8, "partition_timeout": 1.5}
    result = recover(*faults, agents=3, algorithm="diht", pace=0.02, runtime=runtime, **timing)
    assert (result.status, result.missing) == ("partial", [3])


def test_a_timed_fault_that_comes_too_late_delays_nothing():
    with pytest.warns(diht.RecoveryWarning, match="crash:1@900s never fired"):
        assert_right(recover("crash:1@900s", runtime="tcp"), [])


def test_a_run_in_which_everyone_is_frozen_ends():
    with pytest.raises(diht.RecoveryError, match="frozen"):
        recover(*(f"freeze:{id}@1" for id in range(1, 6)), runtime="tcp")


@pytest.mark.parametrize(
    ("fault", "complaint"),
    [
        ("hang:1-2@1", "is not crash:ID@I"),
        ("cut:1@1", "is not crash:ID@I"),
        ("crash:1@2.5", "a time such as 2.5s"),
        ("crash:1@1/4s", "a repeat such as 1s/4s"),
        ("restart:1@1s/0s", "repeats too fast"),
        ("thaw:9@1s", "names agent 9"),
    ],
)
def test_a_fault_that_cannot_be_is_refused(fault, complaint):
    with pytest.raises(diht.InputError, match=complaint):
        recover(fault)
