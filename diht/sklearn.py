"""scikit-learn estimators, whose `fit` runs a network of agents over the rows."""

import warnings
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from diht.api import recover
from diht.errors import InputError, RecoveryWarning, require
from diht.result import Result
from diht.settings import Options
from diht.settings.section import parse

require("sklearn", "sklearn", "diht.sklearn")

from scipy.special import expit, log_expit, softmax  # noqa: E402
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin  # noqa: E402
from sklearn.utils.multiclass import check_classification_targets  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

__all__ = ["SparseClassifier", "SparseRegressor"]

_ACCEPTED = {"accept_sparse": ("csr", "csc"), "dtype": (np.float64, np.float32)}


class _SparseModel(BaseEstimator):  # type: ignore[misc]
    # With metadata routing on, `groups` reaches `fit` unasked, as it reaches GroupKFold.
    __metadata_request__fit: ClassVar[dict[str, bool]] = {"groups": True}

    def __init__(
        self,
        k: int | str | None = "auto",
        *,
        fit_intercept: bool = True,
        algorithm: str = "pursuit",
        agents: int | None = None,
        graph: Any = "ba",
        runtime: str = "sim",
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self.k = k
        self.fit_intercept = fit_intercept
        self.algorithm = algorithm
        self.agents = agents
        self.graph = graph
        self.runtime = runtime
        self.options = options

    def _options(self) -> dict[str, Any]:
        if not isinstance(self.options, Mapping | None):
            raise InputError(f"options is a {type(self.options).__name__}, but it must be a dict.")
        return dict(self.options or {})

    def _recover(self, X: Any, y: NDArray[Any], groups: Any, **fixed: Any) -> Result:
        fixed |= {name: getattr(self, name) for name in ("algorithm", "agents", "graph", "runtime")}
        fixed |= {"k": self.k, "intercept": self.fit_intercept, "by": groups}
        others = self._options()
        if clash := sorted(others.keys() & {*fixed, "basis", "labels"}):
            raise InputError(
                f"options holds {clash[0]!r}, which {type(self).__name__} sets itself or cannot "
                "use. Give it as the estimator's own parameter, or call diht.recover."
            )
        if groups is not None and np.shape(groups) != (len(y),):
            raise InputError(f"groups has the shape {np.shape(groups)}, but X has {len(y):,} rows.")
        # k is an upper bound, since an earlier step of a pipeline may leave fewer features.
        if isinstance(k := parse(Options, fixed | others).k, int):
            fixed["k"] = min(k, X.shape[1])
        with warnings.catch_warnings():
            # A residual is the rule in regression, and `score` reports it.
            warnings.filterwarnings("ignore", ".*large residual", RecoveryWarning)
            return recover(X, y, **fixed, **others)

    def _linear(self, X: Any) -> NDArray[np.float64]:
        check_is_fitted(self)
        X = validate_data(self, X, reset=False, **_ACCEPTED)
        return np.asarray(X @ self.coef_.T + self.intercept_)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


class SparseRegressor(RegressorMixin, _SparseModel):  # type: ignore[misc]
    """Least squares on at most `k` features, or on as many as `k="auto"` finds.

    `algorithm`, `agents`, `graph` and `runtime` are those of `diht.recover`, and `options` holds
    any others, such as `{"loss": "huber"}`.

    After `fit`: `coef_`, `intercept_`, `support_` (the chosen features' indices), and `result_`,
    which has the run's status and traffic.
    """

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        """`groups` names, for each row, the agent that holds it."""
        X, y = validate_data(self, X, y, multi_output=True, y_numeric=True, **_ACCEPTED)
        if str(self._options().get("loss")).lower() in ("logistic", "quadratic"):
            raise InputError(
                "SparseRegressor predicts Xw, which the logistic and quadratic losses do not fit. "
                "Use SparseClassifier, or diht.recover."
            )
        self.result_ = result = self._recover(X, y, groups)
        self.coef_, self.intercept_, self.support_ = result.x.T, result.intercept, result.support
        if y.ndim == 2:
            self.coef_, self.intercept_ = np.atleast_2d(self.coef_), np.atleast_1d(self.intercept_)
        return self

    def predict(self, X: Any) -> NDArray[np.float64]:
        return self._linear(X)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags


class SparseClassifier(ClassifierMixin, _SparseModel):  # type: ignore[misc]
    """Logistic regression on at most `k` features, with SparseRegressor's parameters.

    With more than two classes, each is fitted against the rest on `k` features of its own.

    After `fit`: `classes_`, `coef_`, `intercept_`, `support_`, and `results_`, which has a
    Result for each row of `coef_`.
    """

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        """`groups` names, for each row, the agent that holds it."""
        X, y = validate_data(self, X, y, **_ACCEPTED)
        check_classification_targets(y)
        classes, codes = np.unique(y, return_inverse=True)
        if classes.size < 2:
            raise InputError(f"y has only one class, {classes[0]}, but a classifier needs two.")
        self.results_ = [
            self._recover(X, np.where(codes == positive, 1.0, -1.0), groups, loss="logistic")
            for positive in ([1] if classes.size == 2 else range(classes.size))
        ]
        self.classes_ = classes
        self.coef_ = np.array([result.x for result in self.results_])
        self.intercept_ = np.array([result.intercept for result in self.results_])
        self.support_ = np.flatnonzero(self.coef_.any(axis=0))
        return self

    def decision_function(self, X: Any) -> NDArray[np.float64]:
        scores = self._linear(X)
        return scores[:, 0] if self.classes_.size == 2 else scores

    def predict(self, X: Any) -> Any:
        scores = self.decision_function(X)
        return self.classes_[(scores > 0).astype(int) if scores.ndim == 1 else scores.argmax(1)]

    def predict_proba(self, X: Any) -> NDArray[np.float64]:
        scores = self.decision_function(X)
        if scores.ndim == 1:
            return np.asarray(expit(np.column_stack([-scores, scores])))
        # Through logarithms, or a row that every class rejects would give 0 / 0.
        return np.asarray(softmax(log_expit(scores), axis=1))
