"""`diht predict`, and the report that `diht run` prints."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import log_loss, r2_score

from diht.cli.output import summarize
from diht.cli.predict import predict
from diht.errors import InputError
from support.folds import fit, table

pytestmark = pytest.mark.filterwarnings("ignore::diht.RecoveryWarning")


@pytest.fixture
def frame(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    A, b = table(columns=4)
    return pd.DataFrame(A, columns=list("abcd")).assign(y=b)


def figure(name, text):
    return float(re.search(rf"{name} ([-\d.e]*\d)", text)[1])


def test_it_prints_a_csv_and_scores_the_rows_that_have_a_target(frame, capsys):
    (result := fit(frame, target="y", k=3)).save("fit.json")
    frame.loc[4, "y"] = np.nan
    frame[frame.columns[::-1]].to_csv("new.csv", index=False)
    predict("fit.json", "new.csv", target="y")
    out, said = capsys.readouterr()
    printed, known = pd.read_csv(io.StringIO(out)), frame["y"].notna()
    assert list(printed) == ["prediction"]
    np.testing.assert_allclose(printed["prediction"], result.predict(frame))
    assert "score on 59 rows, without 1 that lack a target" in said
    right = r2_score(frame["y"][known], printed["prediction"][known])
    assert figure("R²", said) == pytest.approx(right, abs=1e-4)


@pytest.mark.parametrize(
    ("labels", "shown"),
    [(("no", "Yes"), ("no", "Yes")), ((-1, 1), ("-1", "1")), (("=1", "z"), ("'=1", "z"))],
)
def test_a_logistic_fit_gives_a_probability_and_a_label(frame, capsys, labels, shown):
    positive = frame["y"] > 10
    frame["y"] = np.where(positive, labels[1], labels[0])
    fit(frame, target="y", k=2, loss="logistic").save("fit.npz")
    frame.replace("Yes", "YES").to_csv("new.csv", index=False)
    predict("fit.npz", "new.csv", target="y", out="out.csv")
    written, said = pd.read_csv("out.csv", dtype={"label": str}), capsys.readouterr().out
    assert list(written) == ["prediction", "label"]
    assert written["label"].tolist() == [shown[p > 0.5] for p in written["prediction"]]
    right = log_loss(positive, written["prediction"])
    assert figure("log loss", said) == pytest.approx(right, abs=1e-4)


def test_a_file_without_a_header_goes_by_position_around_its_target(frame, capsys):
    frame[["y", *"abcd"]].to_csv("all.csv", header=False, index=False)
    frame[[*"abcd"]].to_csv("new.csv", header=False, index=False)
    (result := fit("all.csv", target="1", k=3)).save("fit.json")
    for data, target in ("all.csv", "1"), ("new.csv", None):
        predict("fit.json", data, target=target, out="out.csv")
        right = frame[[*"abcd"]] @ result.x + result.intercept
        np.testing.assert_allclose(pd.read_csv("out.csv")["prediction"], right)
    with pytest.raises(InputError, match="has 5 columns, but the fit had 4"):
        predict("fit.json", "all.csv")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"out": "new.csv"}, "is an input"),
        ({"out": "out.npy"}, "predictions are a CSV"),
        ({"target": "z"}, "no column"),
        ({"target": "d,y"}, "has 1 target, but 2"),
        ({"result": "new.csv"}, "is not a result.*holds only x"),
        ({"result": "absent.csv"}, "does not exist"),
        ({"data": "sparco7"}, "drawn from a seed"),
    ],
)
def test_mistakes_are_refused_before_anything_is_written(frame, capsys, arguments, message):
    fit(frame, target="y", k=3).save("fit.json")
    frame.to_csv("new.csv", index=False)
    with pytest.raises(InputError, match=message):
        predict(**({"result": "fit.json", "data": "new.csv"} | arguments))
    assert not capsys.readouterr().out


def test_the_report_puts_the_held_out_score_first_and_names_the_training_fit(frame):
    text = summarize(fit(frame, target="y", k="cv"), "R²")
    order = ["held-out R²", "standard error", "optimistic", "rows", "5 of 5 folds", "training fit"]
    assert re.search(".*".join(order), text, re.S)
    assert "optimistic" not in summarize(fit(frame, target="y", k=2, folds=3), "R²")
    assert re.search("training fit.*--folds", summarize(fit(frame, target="y", k=2), "R²"), re.S)


@pytest.mark.parametrize("folds", [None, 3])
def test_the_report_says_when_a_score_is_against_zero_and_not_the_mean(frame, folds):
    for intercept in True, False:
        text = summarize(fit(frame, target="y", k=2, folds=folds, intercept=intercept), "score")
        assert text.count("Without --intercept") == (not intercept)


def test_the_overview_of_many_targets_has_standard_errors_and_says_that_k_was_chosen():
    A, b = table(columns=3)
    text = summarize(fit(A, b[:, None] + A[:, :1] * range(7), k="cv", folds=2, agents=1), "R²")
    assert (text.count("standard error"), text.count("optimistic")) == (7, 1)


def test_one_wild_prediction_gives_no_score_with_false_digits():
    A, b = table(columns=3)
    A[5, 0] = 1e9
    assert "held-out R²: below -1000 (" in summarize(fit(A, b, k=3, folds=3), "R²")


def test_the_rows_of_a_folder_are_marked_with_their_site(frame, tmp_path):
    fit(frame, target="y", k=3).save("fit.json")
    (tmp_path / "sites").mkdir()
    frame[:2].to_csv("sites/west.csv", index=False)
    frame[2:5].to_csv("sites/east.csv", index=False)
    predict("fit.json", "sites", out="out.csv")
    assert pd.read_csv("out.csv")["site"].tolist() == ["east"] * 3 + ["west"] * 2


def test_the_report_adds_up_an_effect_that_a_ridge_has_divided_between_two_levels(frame):
    frame["smoker"] = ["no", "yes"] * 30
    frame["y"] = 3.0 * (frame["smoker"] == "yes")
    text = summarize(fit(frame, target="y", k=2, ridge=0.2), "R²")
    assert figure("smoker=yes against smoker=no is their difference,", text) == pytest.approx(
        3 / 1.1, abs=1e-4
    )


def test_the_report_names_a_missing_site_and_the_reason(frame):
    result = fit(frame.assign(at=list("PQR") * 20), target="y", by="at", k=2, fault="crash:3@1")
    assert f"missing: agent 3 (R): {result.reasons[3]}" in summarize(result, "R²")


def test_a_rare_label_is_counted_in_the_report_and_gets_a_warning(frame):
    frame["y"] = frame.index % 15 == 0
    result = fit(frame, target="y", k=1, ridge=0.1, folds=2, loss="logistic")
    assert re.search(r"favours \w+ \(4 rows\) over \w+ \(56 rows\)", summarize(result, "score"))
    assert "Only 4 rows have the rarer label" in result.warnings[0]
