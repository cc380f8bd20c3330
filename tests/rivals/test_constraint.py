import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from diht.errors import InputError
from diht.rivals.constraint import Constraint, project


def awkward_rows(rng, rank, n):
    """Repeated, combined and empty rows, in units that differ by twelve orders of magnitude."""
    A = rng.standard_normal((rank, n))
    A = np.vstack([A, A[:1], A.sum(axis=0), np.zeros(n)])
    return A * 10.0 ** rng.integers(-6, 7, (len(A), 1))


@given(st.integers(0, 10_000), st.integers(1, 8))
def test_projection_finds_the_nearest_point_when_rows_are_dependent(seed, rank):
    rng = np.random.default_rng(seed)
    A, truth, start = awkward_rows(rng, rank, 12), *rng.standard_normal((2, 12))
    constraint = Constraint(A, A @ truth)
    basis = A[:rank] / np.linalg.norm(A[:rank], axis=1, keepdims=True)
    nearest = start - np.linalg.pinv(basis) @ basis @ (start - truth)
    assert len(constraint.rows) == rank
    assert project(constraint.rows, constraint.target, start) == pytest.approx(nearest, abs=1e-9)


@given(
    st.integers(0, 10_000),
    st.integers(1, 20),
    st.sampled_from([1e-6, 1e-2, 1.0, 1e3]),
    st.sampled_from([0.0, 1e-6, 1.0, 1e6]),
    st.booleans(),
)
def test_the_local_problem_is_solved_to_its_optimality_conditions(seed, rank, cut, size, whole):
    rng = np.random.default_rng(seed)
    A = rng.integers(-1, 2, (rank, 20)).astype(float) if whole else awkward_rows(rng, rank, 20)
    truth = size * rng.standard_normal(20) * (rng.random(20) < 0.2)
    constraint = Constraint(A, A @ truth)
    dual = np.zeros_like(constraint.target)
    for centre in (np.zeros(20), size * rng.standard_normal(20), truth):
        x, dual = constraint.shrink(centre, cut, dual)
        slack = 1e-9 * (size + cut)
        pull = centre - x + dual @ constraint.rows  # must be a subgradient of cut·‖x‖₁
        assert constraint.rows @ x == pytest.approx(constraint.target, abs=slack)
        assert np.abs(pull).max() <= cut + slack
        assert pull[x != 0] == pytest.approx(cut * np.sign(x[x != 0]), abs=slack)


def test_an_agent_whose_rows_are_all_zero_only_shrinks():
    constraint = Constraint(np.zeros((2, 3)), np.zeros(2))
    x, _ = constraint.shrink(np.array([3.0, -0.5, -2.0]), 1.0, np.zeros(0))
    assert x.tolist() == [2, 0, -1]


def test_rows_that_contradict_each_other_are_refused():
    with pytest.raises(InputError, match="needs A x = b"):
        Constraint(np.ones((2, 3)), np.array([1.0, 2.0]))
