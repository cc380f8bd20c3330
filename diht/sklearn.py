"""scikit-learn estimators, whose `fit` runs a network of agents over the rows."""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self, TypeVar

import narwhals
import numpy as np
from numpy.typing import NDArray

from diht.api import solve
from diht.errors import InputError, RecoveryWarning, require
from diht.files.frames import is_frame
from diht.files.memory import check_order
from diht.launch.columns import Columns
from diht.model.losses import make_loss
from diht.result import Result
from diht.result.prediction import ENTRIES, apply, expected, stored_encoding
from diht.result.record import Record
from diht.result.result import deliver
from diht.settings import Options
from diht.settings.section import parse
from diht.tables import Encoding
from diht.tables.words import column_keys

require("sklearn", "sklearn", "diht.sklearn")

from scipy.special import expit, log_expit, softmax  # noqa: E402
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin  # noqa: E402
from sklearn.utils.multiclass import check_classification_targets  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

__all__ = ["SparseClassifier", "SparseRegressor"]

R = TypeVar("R", bound=Record)

_ACCEPTED = {"accept_sparse": ("csr", "csc"), "dtype": (np.float64, np.float32)}
_TABLE_OPTIONS = {"na", "na_value", "categorical", "ignore"}


class _SparseModel(BaseEstimator):  # type: ignore[misc]
    # With metadata routing on, `groups` reaches `fit` unasked, as it reaches GroupKFold.
    __metadata_request__fit: ClassVar[dict[str, bool]] = {"groups": True}
    coef_names_: NDArray[Any] | None
    _reads_table = False  # also for an estimator that was pickled without it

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

    def _validate(self, X: Any, y: Any, **checks: Any) -> tuple[Any, NDArray[Any]]:
        """A frame with text or empty cells stays a frame, and is read as `diht.recover` does."""
        _refuse_masked(X=X, y=y)
        check_order(X, y, "y")
        self._reads_table = is_frame(X) and (
            bool(self._options().keys() & _TABLE_OPTIONS) or not _holds_only_numbers(X)
        )
        if not self._reads_table:
            X, y = validate_data(self, X, y, **checks, **_ACCEPTED)
            return X, y
        y = validate_data(self, y=y, **checks)
        validate_data(self, X, skip_check_array=True)
        return X, y

    def _recover(self, X: Any, y: NDArray[Any], groups: Any, weights: Any, **fixed: Any) -> Result:
        fixed |= {name: getattr(self, name) for name in ("algorithm", "agents", "graph", "runtime")}
        fixed |= {"k": self.k, "intercept": self.fit_intercept, "by": groups, "weights": weights}
        others = self._options()
        if clash := sorted(others.keys() & {*fixed, "basis", "labels", "target"}):
            raise InputError(
                f"options holds {clash[0]!r}, which {type(self).__name__} sets itself or cannot "
                "use. Give it to the estimator or to its fit, or call diht.recover."
            )
        options = parse(Options, fixed | others)
        names = None if self._reads_table else tuple(getattr(self, "feature_names_in_", ()))
        if not self._reads_table:
            kept = Columns(names or None, None).kept(options.keep, X.shape[1])
            # k is an upper bound, since an earlier step of a pipeline may leave fewer features.
            most = max(1, X.shape[1] - len(kept))
            k = min(options.k, most) if isinstance(options.k, int) else options.k
            options = options.model_copy(update={"keep": kept, "k": k})
        result = solve(X, y, options)
        # A residual is the rule in regression, and `score` reports it.
        worth_saying = [text for text in result.warnings if "large residual" not in text]
        deliver(dataclasses.replace(result, warnings=worth_saying))
        return _named(result, Encoding.of_numbers(names)) if names else result

    def _set_coefficients(self, X: Any, results: Sequence[Record]) -> None:
        """`coef_` gets a row for each of `results`, which have one target each."""
        if self._reads_table:
            self.coef_, self.coef_names_, self.support_ = _by_feature(X, results)
            return
        self.coef_ = np.array([result.x for result in results])
        self.coef_names_ = getattr(self, "feature_names_in_", None)
        self.support_ = np.flatnonzero(self.coef_.any(axis=0))

    def _linear(self, X: Any, results: Sequence[Result]) -> NDArray[np.float64]:
        _refuse_masked(X=X)
        if self._reads_table:
            each = [apply(result, X) for result in results]
            for note in dict.fromkeys(note for one in each for note in one.notes):
                warnings.warn(note, RecoveryWarning, stacklevel=3)
            return np.column_stack([one.z for one in each]).reshape(-1, *self.coef_.shape[:-1])
        X = _in_order(X, getattr(self, "feature_names_in_", None))
        X = validate_data(self, X, reset=False, **_ACCEPTED)
        return np.asarray(X @ self.coef_.T + self.intercept_)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


class SparseRegressor(RegressorMixin, _SparseModel):  # type: ignore[misc]
    """Least squares on at most `k` features, or as many as `k="auto"` or `k="cv"` finds.

    `algorithm`, `agents`, `graph` and `runtime` are those of `diht.recover`, and `options` holds
    any others, such as `{"loss": "poisson"}` or `{"folds": 5}`.

    After `fit`: `coef_`, `intercept_`, `support_` (the chosen features' indices), and `result_`,
    which has the run's status, traffic and held-out scores. `coef_` has an entry for each feature,
    but a chosen category has one for each level; `coef_names_` names them, or is None.
    """

    def fit(self, X: Any, y: Any, groups: Any = None, sample_weight: Any = None) -> Self:
        """`groups` names each row's agent. A `sample_weight` of 2 counts as the row twice."""
        given = X
        X, y = self._validate(X, y, multi_output=True, y_numeric=True)
        weights = _row_options(given, len(y), groups, sample_weight)
        if (loss := make_loss(self._options().get("loss", "squares"))).labelled or loss.even:
            raise InputError(
                "SparseRegressor predicts Xw, which the logistic and quadratic losses do not fit. "
                "Use SparseClassifier, or diht.recover."
            )
        self.result_ = result = self._recover(X, y, groups, weights)
        self._set_coefficients(X, result.columns or [result])
        self.coef_ = self.coef_ if y.ndim == 2 else self.coef_[0]
        self.intercept_ = np.atleast_1d(result.intercept) if y.ndim == 2 else result.intercept
        return self

    def predict(self, X: Any) -> NDArray[np.float64]:
        """Under the poisson loss, the expected count."""
        check_is_fitted(self)
        return expected(self.result_, self._linear(X, [self.result_]))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags


class SparseClassifier(ClassifierMixin, _SparseModel):  # type: ignore[misc]
    """Logistic regression on at most `k` features, with SparseRegressor's parameters.

    With more than two classes, each is fitted against the rest on `k` features of its own.

    After `fit`: `classes_`, `coef_`, `coef_names_`, `intercept_`, `support_`, and `results_`,
    which has a Result for each row of `coef_`.
    """

    def fit(self, X: Any, y: Any, groups: Any = None, sample_weight: Any = None) -> Self:
        """`groups` names each row's agent. A `sample_weight` of 2 counts as the row twice."""
        given = X
        X, y = self._validate(X, y)
        weights = _row_options(given, len(y), groups, sample_weight)
        check_classification_targets(y)
        classes, codes = np.unique(y, return_inverse=True)
        if (present := classes if weights is None else np.unique(y[weights != 0])).size < 2:
            raise InputError(f"y has only one class, {present[0]}, but a classifier needs two.")
        names = [one if isinstance(one, int | float) else str(one) for one in classes.tolist()]
        self.results_ = []
        for positive in [1] if classes.size == 2 else range(classes.size):
            signs = np.where(codes == positive, 1.0, -1.0)
            result = self._recover(X, signs, groups, weights, loss="logistic")
            labels = names if classes.size == 2 else [f"not {names[positive]}", names[positive]]
            self.results_.append(dataclasses.replace(result, labels=labels))
        self.classes_ = classes
        self._set_coefficients(X, self.results_)
        self.intercept_ = np.array([result.intercept for result in self.results_])
        return self

    def decision_function(self, X: Any) -> NDArray[np.float64]:
        check_is_fitted(self)
        scores = self._linear(X, self.results_)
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


def _refuse_masked(**given: Any) -> None:
    """scikit-learn would drop the mask, and use the numbers under it."""
    for name, values in given.items():
        if np.ma.is_masked(values):
            row = int(np.argwhere(np.ma.getmaskarray(values))[0][0])
            raise InputError(
                f"{name} has a masked value in row {row + 1}, counting from 1. Remove such rows, "
                "or fill them in."
            )


def _named(result: R, encoding: Encoding) -> R:
    """With the names that scikit-learn took off the frame, so that it too predicts by name."""
    return dataclasses.replace(
        result,
        names=[encoding.sources[index].name for index in result.support],
        encoding=stored_encoding(encoding, result.support),
        columns=tuple(_named(column, encoding) for column in result.columns),
    )


def _by_feature(
    frame: Any, results: Sequence[Record]
) -> tuple[NDArray[Any], NDArray[Any], NDArray[np.intp]]:
    """`coef_`, its names and `support_`, by the frame's own columns and not by those of A."""
    titles = tuple(map(str, _column_labels(frame)))
    numbered = tuple(f"column {place + 1}" for place in range(len(titles)))
    names, entries = [[title] for title in titles], []
    for row, result in enumerate(results):
        stored = result.encoding or {}
        encoding = Encoding.from_dict(stored)
        places = {
            key: j for j, key in enumerate(column_keys(titles if encoding.named else numbered))
        }
        for index, value in zip(stored[ENTRIES], result.values, strict=True):
            owner = int(np.searchsorted(encoding.starts, index, side="right")) - 1
            source = encoding.sources[owner]
            names[places[source.key]] = source.names
            entries.append((row, places[source.key], index - encoding.starts[owner], value))
    starts = np.cumsum([0, *map(len, names)])
    coefficients = np.zeros((len(results), starts[-1]))
    for row, place, level, value in entries:
        coefficients[row, starts[place] + level] = value
    support = np.unique(np.array([place for _, place, _, _ in entries], np.intp))
    return coefficients, np.array([name for each in names for name in each], object), support


def _column_labels(frame: Any) -> list[Any]:
    return list(getattr(frame, "column_names", None) or frame.columns)


def _in_order(X: Any, names: NDArray[Any] | None) -> Any:
    """A frame that has the fit's columns, in the fit's order. scikit-learn judges any other."""
    if names is None or not is_frame(X):
        return X
    own = _column_labels(X)
    if len(own) != len(names) or set(own) != set(names):
        return X
    return narwhals.from_native(X)[:, [str(name) for name in names]].to_native()


def _holds_only_numbers(frame: Any) -> bool:
    try:
        kinds = narwhals.from_native(frame).collect_schema().dtypes()
        numeric = all(kind.is_numeric() or kind == narwhals.Boolean for kind in kinds)
        return numeric and not np.isnan(np.asarray(frame, np.float64)).any()
    except (TypeError, ValueError):
        return False


def _row_options(X: Any, rows: int, groups: Any, sample_weight: Any) -> NDArray[Any] | None:
    """Check both, and return the weights."""
    _refuse_masked(groups=groups, sample_weight=sample_weight)
    check_order(X, groups, "groups")
    check_order(X, sample_weight, "sample_weight")
    if groups is not None and np.shape(groups) != (rows,):
        raise InputError(f"groups has the shape {np.shape(groups)}, but X has {rows:,} rows.")
    if (sites := np.asarray(groups)).dtype.kind == "f" and (sites % 1 > 0).any():
        warnings.warn(
            "groups holds fractions, and each distinct one becomes an agent. If they are weights, "
            "pass them as sample_weight=.",
            RecoveryWarning,
            stacklevel=3,
        )
    if sample_weight is None:
        return None
    weights = np.array(sample_weight, np.float64)
    weights = weights if weights.ndim else np.full(rows, weights)
    if weights.shape != (rows,):
        raise InputError(f"sample_weight has the shape {weights.shape}, but X has {rows:,} rows.")
    if not weights.any():
        raise InputError("sample_weight is zero in every row, so there is nothing to fit.")
    return weights
