import numpy as np
import pytest

import diht
from diht.model.custom import make_model
from diht.model.losses import make_loss
from diht.model.shard import Shard
from diht.vectors import SparseVector
from support.planted import planted

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::diht.RecoveryWarning")


class LogCosh:
    def __init__(self, A, b):
        self.A, self.b = A, b

    def value(self, x):
        residual = self.A @ x - self.b
        return np.sum(np.logaddexp(residual, -residual) - np.log(2))

    def gradient(self, x):
        return self.A.T @ np.tanh(self.A @ x - self.b)


@pytest.mark.parametrize("loss", ["squares", "logistic", "huber", "quadratic", LogCosh])
def test_a_gradient_matches_finite_differences(loss):
    A, b, _ = planted(m=9, n=6)
    loss = make_loss(loss)
    model = make_model(Shard(A, np.sign(b)), loss, loss.takes_intercept)
    x = np.random.default_rng(1).standard_normal(model.size)

    def value(at):
        return model.value(SparseVector.from_dense(at), 0, 1.5)

    expected = [(value(x + h) - value(x - h)) / 2e-6 for h in 1e-6 * np.eye(model.size)]
    assert np.allclose(model.gradient(SparseVector.from_dense(x), 0, 1.5), expected, rtol=1e-5)


def measurements(loss, seed=0):
    A, z, x = planted(seed, m=600, n=40, k=3)
    rng = np.random.default_rng([seed, 1])
    if loss == "logistic":
        return A, np.where(rng.logistic(size=z.size) < z, "yes", "no"), x
    if loss == "huber":
        z[rng.choice(z.size, z.size // 20, replace=False)] += 1000
    return A, z**2 if loss == "quadratic" else z, x


@pytest.mark.parametrize("links", ["static", "cycle:3"])
@pytest.mark.parametrize("algorithm", ["pursuit", "diht", "cb-diht"])
@pytest.mark.parametrize("loss", ["logistic", "huber", "quadratic", LogCosh])
def test_each_loss_recovers_a_planted_signal(loss, algorithm, links):
    A, b, x = measurements(loss)
    options = {"algorithm": algorithm, "links": links, "agents": 4, "runtime": "sim"}
    result = diht.recover(A, b, k=3, loss=loss, truth=x, **options)
    assert result.status == "converged"
    assert result.support.tolist() == np.flatnonzero(x).tolist()
    assert result.error < (0.25 if loss == "logistic" else 1e-5)


def test_the_outliers_that_huber_ignores_defeat_squares():
    A, b, x = measurements("huber")
    assert diht.recover(A, b, k=3, truth=x, runtime="sim").error > 1


@pytest.mark.parametrize("algorithm", ["pursuit", "diht"])
@pytest.mark.parametrize("loss", ["huber", LogCosh])
def test_an_intercept_works_with_other_losses(loss, algorithm):
    A, b, x = measurements(loss)
    options = {"loss": loss, "algorithm": algorithm, "runtime": "sim"}
    result = diht.recover(A, b + 7, k=3, intercept=True, truth=x, **options)
    assert result.error < 1e-5
    assert result.intercept == pytest.approx(7, abs=1e-4)


@pytest.mark.parametrize("algorithm", ["pursuit", "diht"])
def test_separable_labels_cause_no_overflow(algorithm):
    A = 1e3 * planted(m=80, n=20)[0]
    A[:, 3] += 1e3 * np.sign(A[:, 3])
    with pytest.warns(diht.RecoveryWarning, match="separable"):
        result = diht.recover(A, A[:, 3] > 0, k=1, loss="logistic", algorithm=algorithm)
    assert result.support.tolist() == [3]
    assert 0 < result.values[0] < np.inf


def test_logistic_on_the_colon_data_fits_at_least_as_well_as_abess(data):
    path = data / "regression" / "colon.mat"
    result = diht.recover(path, k=5, loss="logistic", agents=2, runtime="sim")
    assert result.loss <= 1.05 * 5.37  # abess 0.4, without an intercept


def test_a_gradient_that_does_not_belong_to_its_loss_is_never_converged():
    class Wrong(LogCosh):
        def gradient(self, x):
            return -super().gradient(x)

    A, b, _ = measurements(LogCosh)
    for algorithm in ("pursuit", "diht"):
        options = {"loss": Wrong, "algorithm": algorithm, "max_iterations": 200}
        assert diht.recover(A, b, k=3, runtime="sim", **options).status != "converged"


@pytest.mark.parametrize("algorithm", ["pursuit", "diht"])
@pytest.mark.parametrize("sparsity", [{"k": 3}, {"k": "auto"}, {"threshold": 0.5}], ids=str)
@pytest.mark.parametrize(("offset", "outlier"), [(1e5, 50), (1e8, 50), (0, 1e11)])
def test_huber_is_misled_by_no_offset_and_no_outlier(offset, outlier, sparsity, algorithm):
    A, b, x = planted(m=200, n=30, k=3, noise=0.05)
    b[::20] += outlier
    options = {"algorithm": algorithm, "agents": 2, "runtime": "sim", **sparsity}
    result = diht.recover(A, b + offset, loss="huber", intercept=True, truth=x, **options)
    assert (result.status, result.k) == ("converged", 3)
    assert result.error < 0.01
    assert result.intercept == pytest.approx(offset, abs=0.03)


def test_huber_ignores_outliers_that_are_small_beside_the_signal():
    A, _, x = planted(m=200, n=30, k=3)
    b = A @ (1e5 * x) + 50 * (np.arange(200) % 20 == 0)
    result = diht.recover(A, b, k=3, loss="huber", agents=2, runtime="sim")
    assert np.abs(result.x - 1e5 * x).max() < 0.01


@pytest.mark.parametrize("algorithm", ["pursuit", "diht"])
@pytest.mark.parametrize("offset", [0, 3])
def test_huber_fits_a_target_that_is_mostly_one_value(offset, algorithm):
    A, _, x = planted(m=120, n=20, k=3)
    A = (A > 1.3).astype(float)
    options = {"algorithm": algorithm, "intercept": bool(offset), "agents": 3, "runtime": "sim"}
    assert diht.recover(A, A @ x + offset, k=3, loss="huber", truth=x, **options).error < 1e-6


def test_huber_refuses_a_fill_value_that_rounding_cannot_cope_with():
    A, b, _ = planted()
    b[0] = 9.97e36
    with pytest.raises(diht.InputError, match="marks a missing measurement"):
        diht.recover(A, b, k=4, loss="huber")


class Squares(LogCosh):
    def value(self, x):
        return np.sum((self.A @ x - self.b) ** 2) / 2

    def gradient(self, x):
        return self.A.T @ (self.A @ x - self.b)


@pytest.mark.parametrize("scale", [0.01, 1000])
@pytest.mark.parametrize("loss", ["huber", Squares])
def test_k_auto_does_not_depend_on_units_or_on_the_loss(loss, scale):
    A, b, x = planted(m=100, n=150, k=10, noise=0.01)
    result = diht.recover(A, scale * b, k="auto", loss=loss, agents=2, runtime="sim")
    assert result.support.tolist() == np.flatnonzero(x).tolist()


def test_k_auto_refuses_a_loss_that_goes_below_zero():
    class Shifted(Squares):
        def value(self, x):
            return super().value(x) - 1

    A, b, _ = planted()
    with pytest.raises(diht.InputError, match="never negative"):
        diht.recover(A, b, k="auto", loss=Shifted, agents=2, runtime="sim")


def test_labels_may_be_bytes():
    A, b, x = measurements("logistic")
    result = diht.recover(A, b.astype(bytes), k=3, loss="logistic", agents=2, runtime="sim")
    assert result.support.tolist() == np.flatnonzero(x).tolist()
    assert result.to_dict()["labels"] == ["no", "yes"]
