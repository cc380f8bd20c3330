"""`--fault`, and what is promised after one."""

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
