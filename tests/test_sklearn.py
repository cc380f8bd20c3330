import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest
import scipy.sparse
import sklearn
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import diht
from diht.sklearn import SparseClassifier, SparseRegressor
from support.pages import page, rows
from support.snippets import assert_prints_what_it_says

SUPPORT = [2, 7, 11]
SITES = np.tile(["Brest", "Lille", "Nice", "Pau"], 60)


@pytest.fixture
def table():
    """X, a noisy y, and two classes that follow y."""
    rng = np.random.default_rng(0)
    X = 3 + rng.standard_normal((240, 15))
    y = X[:, SUPPORT] @ [2.0, -2.0, 1.5] + 5 + rng.logistic(size=240)
    return X, y, np.where(y > 9.5, "high", "a bit low")


# The checks fit hundreds of times, and one agent is the quickest network.
@pytest.mark.filterwarnings("ignore:.*separable", "ignore:Skipping check check_array_api")
@pytest.mark.parametrize("estimator", [SparseRegressor(agents=1), SparseClassifier(3, agents=1)])
def test_estimators_pass_scikit_learns_checks(estimator):
    unpassed = [one for one in check_estimator(estimator) if one["status"] != "passed"]
    assert {one["check_name"] for one in unpassed} <= {"check_array_api_input"}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("intercept", [True, False])
def test_the_regressor_is_least_squares_on_its_support(table, form, intercept):
    X, y, _ = table
    model = SparseRegressor(3, fit_intercept=intercept).fit(form(X), y)
    reference = LinearRegression(fit_intercept=intercept).fit(X[:, model.support_], y)
    assert model.support_.tolist() == SUPPORT
    np.testing.assert_allclose(model.predict(form(X)), reference.predict(X[:, SUPPORT]))


def test_the_classifier_is_logistic_regression_on_its_support(table):
    X, _, classes = table
    model = SparseClassifier().fit(scipy.sparse.csr_array(X), classes, groups=SITES)
    reference = LogisticRegression(C=np.inf, tol=1e-10).fit(X[:, SUPPORT], classes)
    assert model.support_.tolist() == SUPPORT
    np.testing.assert_allclose(
        model.predict_proba(X), reference.predict_proba(X[:, SUPPORT]), atol=1e-5
    )


def test_each_of_several_classes_gets_its_own_features():
    rng = np.random.default_rng(0)
    y = np.arange(150) % 3
    X = rng.standard_normal((150, 8)) + 2.5 * np.eye(8)[2 * y]
    model = SparseClassifier(1, agents=2).fit(X, y)
    assert np.argwhere(model.coef_).tolist() == [[0, 0], [1, 2], [2, 4]]
    assert model.score(X, y) > 0.85
    np.testing.assert_allclose(model.predict_proba(np.full((1, 8), -1e6)).sum(), 1)


def test_groups_make_one_agent_of_each_site_and_names_are_kept(table):
    X = pd.DataFrame(table[0]).add_prefix("gene")
    model = SparseRegressor(3, runtime="tcp").fit(X, table[1], groups=pd.Series(SITES))
    assert list(model.result_.agent_names.values()) == ["Brest", "Lille", "Nice", "Pau"]
    assert model.feature_names_in_[model.support_].tolist() == ["gene2", "gene7", "gene11"]


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("estimator", [SparseRegressor, SparseClassifier])
def test_a_grid_search_over_a_pipeline_finds_k_and_passes_groups(table, estimator, routing):
    X, y = table[0], table[1 if estimator is SparseRegressor else 2]
    pipeline = Pipeline([("scale", StandardScaler()), ("model", estimator())])
    search = GridSearchCV(pipeline, {"model__k": [1, 3]}, cv=GroupKFold(2), error_score="raise")
    with sklearn.config_context(enable_metadata_routing=routing):
        search.fit(X, y, groups=SITES, **({} if routing else {"model__groups": SITES}))
    model = search.best_estimator_["model"]
    result = model.result_ if estimator is SparseRegressor else model.results_[0]
    assert model.support_.tolist() == SUPPORT
    assert len(result.contributors) == 4


def test_options_reach_the_run(table):
    X, y, _ = table
    y[:10] = 1e4
    model = SparseRegressor(3, agents=2, options={"loss": "huber"}).fit(X, y)
    assert model.support_.tolist() == SUPPORT
    with pytest.warns(diht.RecoveryWarning, match="still moving"):
        SparseRegressor(3, algorithm="diht", options={"max_iterations": 2}).fit(X, y)


@pytest.mark.parametrize(
    ("model", "groups", "message"),
    [
        (SparseRegressor(k=0), None, "k is 0"),
        (SparseRegressor(options={"k": 2}), None, "options holds 'k'"),
        (SparseRegressor(options={"basis": "dct"}), None, "options holds 'basis'"),
        (SparseRegressor(options={"loss": "Logistic"}), None, "Use SparseClassifier"),
        (SparseRegressor(options={"tol": 1}), None, "tol is not known"),
        (SparseRegressor(options="huber"), None, "must be a dict"),
        (SparseRegressor(), SITES[:5], "groups has the shape"),
        (SparseRegressor(agents=3), SITES, "the data has 4 parts"),
    ],
)
def test_bad_parameters_are_refused(table, model, groups, message):
    with pytest.raises(diht.InputError, match=message):
        model.fit(*table[:2], groups=groups)


def test_a_sample_weight_of_two_counts_as_the_row_twice(table):
    X, y, classes = table
    weights = np.arange(240) % 3
    for model, target in (SparseRegressor(3), y), (SparseClassifier(3), classes):
        weighted = model.fit(X, target, SITES, weights).coef_
        repeated = model.fit(X.repeat(weights, axis=0), target.repeat(weights)).coef_
        np.testing.assert_allclose(weighted, repeated, rtol=1e-6)


def test_weights_in_the_place_of_groups_get_a_warning(table):
    with pytest.warns(diht.RecoveryWarning, match="sample_weight"):
        SparseRegressor(3).fit(*table[:2], np.tile([0.25, 1.5], 120))


@pytest.mark.parametrize("place", range(4))
def test_masked_values_are_refused(table, place):
    given = [*table[:2], np.arange(240) % 2, np.ones(240)]
    given[place] = np.ma.masked_array(given[place])
    given[place][6] = np.ma.masked
    with pytest.raises(diht.InputError, match="masked value in row 7"):
        SparseRegressor(3).fit(*given)


def test_k_cv_chooses_and_scores(table):
    X, y, classes = table
    regressor = SparseRegressor("cv", agents=2).fit(X, y)
    classifier = SparseClassifier("cv", options={"folds": "sites"}).fit(X, classes, SITES)
    assert set(SUPPORT) <= set(regressor.support_) & set(classifier.support_)
    assert 0.6 < regressor.result_.validation.explained < regressor.score(X, y)
    assert classifier.results_[0].validation.folds == 4


def test_under_the_poisson_loss_it_predicts_counts(table):
    X, y = table[0], np.random.default_rng(0).poisson(np.exp(table[0][:, 2] - 2))
    model = SparseRegressor(1, agents=2, options={"loss": "poisson"}).fit(X, y)
    assert model.predict(X).mean() == pytest.approx(y.mean())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("frame", [pd.DataFrame, polars.DataFrame, pyarrow.table])
def test_a_frames_columns_are_matched_by_name(table, frame):
    columns = {f"gene{j}": table[0][:, j] for j in range(15)}
    model = SparseRegressor(3, agents=2, options={"keep": "gene0"}).fit(frame(columns), table[1])
    assert model.result_.names == ["gene0", "gene2", "gene7", "gene11"]
    reversed_frame, right = frame(dict(reversed(columns.items()))), model.predict(frame(columns))
    np.testing.assert_allclose(model.predict(reversed_frame), right)
    np.testing.assert_allclose(model.result_.predict(reversed_frame), right)
    with pytest.raises(ValueError, match="gene2"):
        model.predict(frame({name.replace("gene2", "x"): one for name, one in columns.items()}))


@pytest.mark.filterwarnings("ignore:.*(Filled|filled|Expanded)")
def test_a_frame_may_have_categories_and_empty_cells(table):
    X = pd.DataFrame({"dose": table[0][:, 0], "town": SITES, "age": table[0][:, 1]})
    y = 2 * X["dose"] + 5 * (X["town"] == "Nice")
    X.loc[3, "age"] = np.nan
    model = SparseRegressor(2, agents=2).fit(X, y)
    assert model.result_.names == ["dose", "town=Nice"]
    np.testing.assert_allclose(model.predict(X[["age", "town", "dose"]]), y)
    classifier = SparseClassifier(1, agents=2, options={"ridge": 1e-3}).fit(X, SITES)
    assert classifier.predict(X[::-1]).tolist() == SITES[::-1].tolist()


@pytest.mark.filterwarnings("ignore::diht.RecoveryWarning")
@pytest.mark.parametrize("numbered", [False, True])
def test_the_support_and_coefficients_of_a_table_go_by_its_own_columns(table, numbered):
    X = pd.DataFrame({"seen": pd.date_range("2021-01-01", periods=240), "town": SITES})
    X["Age"], X["dose"], X["mass"] = table[0][:, :3].T
    y, nice = 2 * X["dose"] - X["Age"], SITES == "Nice"
    X = X.set_axis(range(5), axis="columns") if numbered else X
    model = SparseRegressor(2, agents=2).fit(X, y)
    assert model.support_.tolist() == [2, 3]
    np.testing.assert_allclose(model.coef_, [0, 0, -1, 2, 0], atol=1e-9)
    model = SparseRegressor(3, agents=2).fit(X, np.c_[y + 5 * nice, table[0][:, :3].sum(axis=1)])
    assert model.support_.tolist() == [1, 2, 3, 4]
    np.testing.assert_allclose(
        model.coef_, [[0, 0, 0, 5, 0, -1, 2, 0], [0] * 5 + [1] * 3], atol=1e-9
    )
    assert model.coef_names_[3].endswith("=Nice") and len(model.coef_names_) == 8


def test_an_estimator_pickled_by_the_release_predicts(table):
    model = SparseRegressor(3, agents=2).fit(table[0], table[1])
    right = model.predict(table[0])
    del model._reads_table, model.coef_names_, vars(model.result_)["loss_name"]
    np.testing.assert_array_equal(model.predict(table[0]), right)


def test_a_classifiers_results_have_its_classes_as_labels(table):
    (result,) = SparseClassifier(3, agents=2).fit(table[0], table[2]).results_
    assert result.labels == ["a bit low", "high"]


def test_the_docs_snippets_run_and_their_table_has_the_defaults():
    text = page("integrations.md", "scikit-learn")
    assert_prints_what_it_says(text)
    listed = {row[0].strip("`"): eval(row[1].strip("`")) for row in rows(text) if len(row) == 3}
    assert listed == SparseRegressor().get_params() == SparseClassifier().get_params()
