"""Held-out scores, against the same thing done by hand on the pooled rows."""

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

import diht
from diht.validation.dealing import Deal, Positives
from support.folds import fit, ridge_fit, table, watched

pytestmark = pytest.mark.filterwarnings("ignore::diht.RecoveryWarning")


@pytest.mark.parametrize(
    "options",
    [
        {"k": 4, "folds": 5},
        {"k": 4, "folds": "sites", "ridge": 0.2},
        {"k": 3, "folds": 3, "algorithm": "diht"},
        {"k": "auto", "folds": 3},
        {"k": 4, "ridge": "cv"},
        {"k": "cv"},
        {"k": "cv", "folds": "sites", "keep": 7},
    ],
    ids=str,
)
def test_the_score_is_that_of_refitting_each_folds_support_on_its_training_rows(options):
    A, b = table()
    result, folds = watched(A, b, **options)
    errors = np.empty(len(b))
    for held, x in folds:
        support = np.flatnonzero(x[:-1])
        refit = ridge_fit(A[~held], b[~held], support, result.ridge, free=[options.get("keep")])
        errors[held] = (A[held] @ refit[:-1] + refit[-1] - b[held]) ** 2
    assert (sum(held.astype(int) for held, _ in folds) == 1).all()
    spread, validation = (b - b.mean()) ** 2, result.validation
    assert validation.explained == pytest.approx(1 - errors.sum() / spread.sum(), abs=1e-6)
    sites = np.array_split(np.arange(len(b)), 3)
    by_agent = {id: 1 - errors[rows].sum() / spread[rows].sum() for id, rows in enumerate(sites, 1)}
    assert validation.by_agent == pytest.approx(by_agent, abs=1e-6)
    chosen = np.mean([x[result.support] != 0 for _, x in folds], axis=0)
    assert validation.stability == chosen.tolist()
    assert 0 < validation.standard_error < 0.2
    assert (validation.k, validation.explained) in [(p.k, p.explained) for p in validation.path]


@pytest.mark.parametrize("algorithm", ["pursuit", "diht"])
def test_a_folds_model_owes_nothing_to_its_held_out_rows(algorithm):
    A, b = table(noise=3)
    options = {"k": 6, "folds": 3, "algorithm": algorithm, "max_iterations": 20}
    (held, x), *others = watched(A, b, **options)[1]
    b[held], A[held] = 100 * A[held, 30], 5 - 40 * A[held]
    (same, after), *others_after = watched(A, b, **options)[1]
    assert (same == held).all()
    np.testing.assert_allclose(after, x, rtol=1e-12)
    assert not np.array_equal(others_after[0][1] != 0, others[0][1] != 0)


def test_folds_leave_the_fit_to_all_rows_as_it_is_and_share_its_sums():
    A, b = table()
    plain, scored = fit(A, b, k=4), fit(A, b, k=4, folds=10)
    np.testing.assert_array_equal(scored.x, plain.x)
    assert plain.validation is None and scored.validation.folds == 10
    assert scored.traffic.sums < 3 * plain.traffic.sums


def test_a_shuffled_target_scores_nothing_though_its_training_fit_looks_good():
    A, b = table(rows=40, columns=200)
    results = [fit(A, np.random.default_rng(s).permutation(b), k=5, folds=4) for s in range(4)]
    assert min(result.explained for result in results) > 0.5
    assert np.mean([result.validation.explained for result in results]) < 0.05
    assert all("not predicted clearly better" in result.warnings[0] for result in results)
    assert fit(A, b, k=3, folds=4).warnings == []


@pytest.mark.parametrize("sizes", [(20, 20, 20), (1, 2, 3, 4, 6, 7, 37), (1,) * 12])
def test_folds_are_even_and_keep_both_labels_however_the_rows_lie(sizes):
    A, _ = table(rows=sum(sizes), columns=6)
    b = np.where(np.arange(len(A)) % (len(A) // 4) == 0, 1, -1)
    sites = np.repeat(np.arange(len(sizes)), sizes)
    options = {"k": 1, "folds": 4, "loss": "logistic", "ridge": 0.1, "by": sites, "agents": None}
    folds = [held for held, _ in watched(A, b, **options)[1]]
    assert [np.count_nonzero(b[held] > 0) for held in folds] == [1] * 4
    assert np.ptp([held.sum() for held in folds]) <= max(1, len(b) / 16)


def test_folds_by_site_of_data_that_names_no_sites_get_a_warning():
    with pytest.warns(diht.RecoveryWarning, match="names no sites"):
        fit(*table(columns=3), k=2, folds="sites", agents=None)


def test_columns_that_most_folds_did_without_get_a_warning_beside_a_good_score():
    result = fit(*table(), k=10, folds=5)
    unsteady = sum(share < 0.5 for share in result.validation.stability)
    assert result.validation.explained > 0.7
    assert f"Most folds did without {unsteady} of the 10 columns" in result.warnings[0]
    assert "not clear-cut" in result.warnings[1] and "--folds" not in result.warnings[1]


def test_the_seed_decides_the_folds_and_the_graph_does_not():
    A, b = table(columns=8)
    first, ring, other = (
        watched(A, b, k=2, folds=3, **options)[1][0][0]
        for options in ({"graph": "line"}, {"graph": "ring"}, {"seed": 1})
    )
    assert (first == ring).all() and (first != other).any()


def test_as_many_folds_as_rows_leave_out_one_at_a_time():
    A, b = table(rows=11, columns=3)
    folds = watched(A, b, k=1, folds=11)[1]
    assert [held.sum() for held, _ in folds] == [1] * 11


@pytest.mark.parametrize("form", [scipy.sparse.csr_array, aslinearoperator])
def test_sparse_matrices_and_operators_score_as_dense_ones(form):
    A, b = table()
    dense, other = (fit(given, b, k=4, folds=3, ridge=0.1) for given in (A, form(A)))
    assert other.validation.explained == pytest.approx(dense.validation.explained)


@pytest.mark.parametrize(
    "disturbance",
    [{"links": "random:0.6"}, {"fault": ["crash:1@2", "restart:1@3"]}, {"runtime": "tcp"}],
    ids=str,
)
def test_the_choice_and_its_score_do_not_depend_on_the_network(disturbance):
    A, b = table()
    calm, disturbed = (
        fit(A, b, k="cv", folds=3, graph="ring", **more) for more in ({}, disturbance)
    )
    assert disturbed.status == "converged"
    np.testing.assert_array_equal(disturbed.x, calm.x)
    assert disturbed.validation == calm.validation


def test_a_partial_result_is_scored_on_the_rows_that_are_left():
    A, b = table()
    result = fit(A, b, k=4, folds="sites", agents=4, graph="complete", fault="crash:2@1")
    assert result.status == "partial"
    assert (result.validation.folds, list(result.validation.by_agent)) == (3, [1, 3, 4])


def test_under_private_the_score_is_the_same_and_no_agent_has_one():
    A, b = table()
    shown, hidden = (fit(A, b, k="cv", folds=4, private=one).validation for one in (False, True))
    assert (hidden.k, hidden.explained) == (shown.k, pytest.approx(shown.explained))
    assert shown.by_agent and not hidden.by_agent


@pytest.mark.parametrize("options", [{"folds": 7}, {"folds": 3, "by": [1, 2, *[3] * 58]}])
def test_under_private_a_fold_of_few_rows_or_few_agents_is_refused(options):
    with pytest.raises(diht.InputError, match="Under --private, each fold needs"):
        fit(*table(), k=4, private=True, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"folds": 61}, "61 folds, but only 60 rows"),
        ({"folds": 1}, "must be from 2 to 200"),
        ({"folds": "sites", "agents": 1}, "needs from 2 to 200 agents"),
        ({"folds": 3, "algorithm": "cb-diht"}, "cb-diht cannot work with --folds"),
        ({"k": "cv", "algorithm": "diht"}, "diht cannot work with -k cv"),
        ({"k": "auto", "ridge": "cv"}, "--ridge cv needs -k cv"),
    ],
)
def test_folds_that_cannot_work_are_refused(options, message):
    with pytest.raises(diht.InputError, match=message):
        fit(*table(), **({"k": 2} | options))


@pytest.mark.parametrize(
    ("positives", "folds", "message"),
    [
        (1, 3, "only one row has the label 1"),
        (9, "sites", "all 9 rows with the label 1 are at one"),
    ],
)
def test_a_label_that_a_fold_would_lack_is_refused(positives, folds, message):
    b = (np.arange(60) < positives).astype(int)
    with pytest.raises(diht.InputError, match=message):
        fit(table()[0], b, k=1, loss="logistic", folds=folds)


@pytest.mark.parametrize("question", [Deal, Positives])
@pytest.mark.parametrize("count", [1.2e18, -1.2e18, 1e30])
def test_a_count_of_rows_that_no_table_has_is_refused(monkeypatch, question, count):
    honest = question.answer

    def inflated(*arguments):
        share = honest(*arguments)
        share.parts[0].values[:] = count
        return share

    monkeypatch.setattr(question, "answer", inflated)
    A = np.random.default_rng(0).standard_normal((60, 10))
    with pytest.raises(diht.InputError, match="false sums"):
        diht.recover(A, A[:, 0] > 0, k=2, agents=3, loss="logistic", folds=2, runtime="sim")
