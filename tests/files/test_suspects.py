"""Numbers that are no measurements: codes for missing, and rows that sum up others."""

import numpy as np
import pandas as pd
import pytest

from diht.errors import InputError
from support.reading import read

FRAME = pd.DataFrame(np.random.default_rng(0).normal(20, 4, (60, 3)).round(2), columns=list("pqy"))
SITES = FRAME.assign(site=np.repeat(["East", "West"], 30))[["site", *"pqy"]]


@pytest.mark.parametrize(("code", "count"), [(-200, 4), (9999, 1), (-1, 3), (-99.9, 2), (777, 45)])
def test_a_far_out_code_gets_a_warning_whose_advice_works(tmp_path, code, count):
    frame = FRAME.assign(q=FRAME.q.mask(FRAME.index < count, code))
    data, said = read(tmp_path, frame)
    assert (data.A[0, 1], said.rpartition("add ")[2]) == (code, f"--na-value q={code}.")
    data, said = read(tmp_path, frame, na_value=[f"q={code}"])
    assert data.A[0, 1] == pytest.approx(FRAME.q[count:].mean())
    assert "stands far" not in said


def test_ordinary_columns_get_no_warning(tmp_path):
    rng = np.random.default_rng(0)
    rain = rng.exponential(5, 60).round(1) * (rng.random(60) < 0.4)
    frame = FRAME.assign(rain=rain, visits=rng.poisson(3, 60), sign=rng.choice([-1, 1], 60))
    assert read(tmp_path, frame)[1] == ""


@pytest.mark.parametrize(("sep", "mark", "code"), [(",", ".", "9,999"), (";", ",", "9.999")])
def test_a_code_is_spelled_as_the_table_spells_it(tmp_path, sep, mark, code):
    text = FRAME.to_csv(index=False, sep=sep, decimal=mark) + sep.join(["1", f'"{code}"', "1"])
    assert read(tmp_path, text, na_value=[code])[0].A[-1, 1] == pytest.approx(FRAME.q.mean())


@pytest.mark.parametrize(
    "label", ["East Total", "Subtotal", "Total for East", "Summe", "East", "all"]
)
def test_a_subtotal_is_refused_whatever_it_is_called(tmp_path, label):
    total = SITES[:30].sum(numeric_only=True).to_frame().T.assign(site=label)
    with pytest.raises(InputError, match=r"line 32.*(sum up|the total)"):
        read(tmp_path, pd.concat([SITES[:30], total, SITES[30:]]), by="site")


@pytest.mark.parametrize("labels", [["Mean"], ["Mean", "SD"], ["Median", "Min", "Max"]])
@pytest.mark.parametrize("note", ["", "Source: a survey,,,\n"])
def test_statistics_below_a_table_are_refused(tmp_path, labels, note):
    foot = "".join(f"{label},20,20,20\n" for label in labels)
    with pytest.raises(InputError, match=f'line 62 .*"{labels[0]}"'):
        read(tmp_path, SITES.to_csv(index=False) + foot + note)


@pytest.mark.parametrize(
    "cells",
    [
        ["Total", "Subtotal", "Biopsy"] * 20,
        ["Bran", "Total Bran", *(f"Cereal {i}" for i in range(57)), "Max"],
    ],
)
def test_a_word_alone_makes_no_total(tmp_path, cells):
    assert len(read(tmp_path, SITES.assign(site=cells))[0].b) == 60
