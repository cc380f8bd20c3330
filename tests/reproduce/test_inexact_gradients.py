"""The paper's theorem on IHT with inexact gradients, followed on the solver that ships."""

import numpy as np
import pytest

from diht import is_stationary
from diht.model.losses import Squares
from diht.model.model import Model
from diht.model.shard import Shard
from diht.settings import Recovery
from diht.solvers.iht import iht
from diht.solvers.task import Request, Task
from diht_actors.member.tree import Share

K = 4


def end_of_iht(seed, error_size, iterations=1500):
    """Whether IHT is at an L-stationary point, if gradient k is off by `error_size(k)`."""
    rng = np.random.default_rng(seed)
    A, b = rng.standard_normal((20, 30)), rng.standard_normal(20)  # no sparse x fits b
    lipschitz = 1.01 * np.linalg.norm(A, 2) ** 2
    model = Model(Shard(A, b), Squares(), intercept=False)
    task = Task(Recovery(k=K, lipschitz=lipschitz, tolerance=0), model)
    solver, answer = iht(task, model.zero, K), None
    while task.iteration < iterations:
        step = solver.send(answer)
        if isinstance(step, Request):
            error = rng.standard_normal(30)
            error *= error_size(task.iteration + 1) / np.linalg.norm(error)
            answer = Share(step.question.answer(model).exact + error)
    x = task.x.dense(30)
    return is_stationary(x, A.T @ (A @ x - b), K, lipschitz, tolerance=2e-4)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("power", [1, 1.5])
def test_with_square_summable_errors_iht_ends_at_an_l_stationary_point(seed, power):
    assert end_of_iht(seed, lambda k: 20 / k**power)


def test_with_errors_that_do_not_shrink_it_does_not():
    assert not end_of_iht(0, lambda k: 2)
