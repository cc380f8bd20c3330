import numpy as np
import pytest

import diht
from diht.algorithms import Algorithm
from diht.solvers.task import Fit

seen = {}


def nosy(task, x, k):
    seen.update(vars(task.settings), has_truth=hasattr(task.settings, "truth"))
    yield from task.update(x)
    return Fit(x)


NOSY = Algorithm(nosy)


@pytest.mark.filterwarnings("ignore::diht.RecoveryWarning")
def test_a_solver_sees_neither_the_truth_nor_the_graph_nor_the_schedule():
    A, x = np.random.default_rng(0).standard_normal((12, 20)), np.eye(20)[3]
    options = {"graph": "ring", "links": "cycle:2", "agents": 3, "runtime": "sim"}
    diht.recover(A, A @ x, k=1, truth=x, algorithm=f"{__name__}:NOSY", **options)
    assert seen["k"] == 1
    assert not seen["has_truth"]
    assert not seen.keys() & {"truth", "graph", "links", "fault", "by"}


def check_nosily(brief, _):
    seen["owner"] = getattr(brief.on_target, "__self__", None)


NOSY_CHECK = Algorithm(nosy, check=check_nosily)


@pytest.mark.filterwarnings("ignore::diht.RecoveryWarning")
def test_the_test_for_the_target_does_not_lead_to_the_observer():
    options = {"truth": np.eye(4)[3], "stop_at_error": 1e-3, "runtime": "sim"}
    diht.recover(np.eye(4), np.eye(4)[3], k=1, algorithm=f"{__name__}:NOSY_CHECK", **options)
    assert seen["owner"] is None


def test_a_status_is_an_enum_that_equals_and_prints_as_its_string(tmp_path):
    result = diht.recover(np.eye(4), [0, 0, 3, 0], k=1, runtime="sim")
    result.save(tmp_path / "x.json")
    for status in (result.status, diht.Result.load(tmp_path / "x.json").status):
        assert status is diht.Status.CONVERGED
        assert (status, f"{status}", repr([status])) == ("converged", "converged", "['converged']")
