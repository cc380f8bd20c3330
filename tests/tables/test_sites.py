"""Several sites' tables in one process: by a column, as blocks, or as a folder."""

import numpy as np
import pandas as pd
import pytest

from diht.errors import InputError
from support.clinics import SITES, clinics, write_sites
from support.reading import fit, terms

FIT = {"target": "y", "k": 3}


def test_a_column_a_folder_and_blocks_give_the_fit_of_the_pooled_table(tmp_path):
    frame = clinics()
    soil = pd.get_dummies(frame.soil, dtype=float).mask(frame.soil.isna())
    A = pd.concat([frame[["dose", "age"]], soil.sand], axis=1)
    x = np.linalg.lstsq(A.fillna(A.mean()).assign(one=1), frame.y)[0]
    blocks = [(rows.drop(columns=["site", "y"]), rows.y) for _, rows in frame.groupby("site")]
    folder, _ = fit(write_sites(frame, tmp_path), **FIT)
    for result in folder, fit(frame, by="site", **FIT)[0], fit(blocks, k=3)[0]:
        assert result.names == ["dose", "age", "soil=sand"]
        np.testing.assert_allclose([*result.values, result.intercept], x)
    assert tuple(folder.agent_names.values()) == SITES


def test_a_folder_may_mix_formats_and_hold_other_things(tmp_path):
    expected, _ = fit(write_sites(clinics(), tmp_path), **FIT)
    pd.read_csv(tmp_path / "West.csv").to_parquet(tmp_path / "West.parquet")
    with pytest.raises(InputError, match="two files for one site"):
        fit(tmp_path, **FIT)
    (tmp_path / "West.csv").rename(tmp_path / "README.txt")
    (tmp_path / "map.png").touch()
    result, said = fit(tmp_path, **FIT)
    assert (terms(result), '1 entry not read: "map.png"' in said) == (terms(expected), True)


def test_the_faults_of_all_files_are_told_at_once(tmp_path):
    frame = clinics().astype({"dose": object})
    frame.loc[[2, 100], "dose"] = "high"
    with pytest.raises(InputError, match=r"(?s)East\.csv, line 4 .*West\.csv, line 12 "):
        fit(write_sites(frame, tmp_path), **FIT)


def test_sites_that_differ_in_case_are_one_and_large_numbers_stay_apart():
    frame = clinics()
    frame.loc[[1, 2], "site"] = "EAST", " east"
    assert tuple(fit(frame, by="site", **FIT)[0].agent_names.values()) == SITES
    result, _ = fit(frame.drop(columns="site"), by=np.repeat([1e6 + 1, 1e6 + 2], 60), **FIT)
    assert list(result.agent_names.values()) == ["1000001", "1000002"]


@pytest.mark.parametrize(
    ("factor", "words"),
    [
        (1000, "is about 1,000 times larger"),
        (0.001, "is about 1,000 times smaller"),
        (0, "is always 0"),
    ],
)
def test_a_site_that_is_unlike_the_others_is_named(factor, words):
    frame = clinics().assign(mass=lambda rows: rows.mass + 70)
    assert "site " not in fit(frame, by="site", **FIT)[1]
    frame.loc[frame.site == "North", "mass"] *= factor
    said = fit(frame, by="site", **FIT)[1]
    assert (f'site "North": "mass" {words}' in said, said.count('site "')) == (True, 1)


@pytest.mark.parametrize(
    ("name", "options", "explained", "columns"),
    [
        (
            "heart_disease_uci",
            {"target": "heart_disease_status", "by": "dataset_location", "k": 5},
            0.398658,
            "age chest_pain_type cholesterol st_depression chest_angina_type",
        ),
        (
            "penguins",
            {"target": "body_mass_g", "by": "island", "k": 4},
            0.865716,
            "species bill_depth_mm flipper_length_mm sex",
        ),
    ],
)
def test_published_tables_give_their_best_subsets(
    data, tmp_path, name, options, explained, columns
):
    path = data / "tables" / f"{name}.csv"
    result, said = fit(path, **options)
    assert [one.partition("=")[0] for one in result.names] == columns.split()
    assert result.explained == pytest.approx(explained, abs=1e-6)
    assert ('"Switzerland": "cholesterol" is always 0' in said) == (name != "penguins")
    frame = pd.read_csv(path).rename(columns={options["by"]: "site"})
    apart, _ = fit(write_sites(frame, tmp_path), **options | {"by": None})
    np.testing.assert_allclose(apart.x, result.x)


@pytest.mark.parametrize(("shift", "words"), [(32, "2.7 times larger"), (0, "1.8 times")])
def test_a_smaller_factor_counts_where_a_column_varies_little(shift, words):
    frame = clinics().assign(mass=lambda rows: 37 + rows.mass / 2)
    frame.loc[frame.site == "North", "mass"] = frame.mass * 1.8 + shift
    assert (words in fit(frame, by="site", **FIT)[1]) == bool(shift)


@pytest.mark.parametrize(
    ("own", "others"),
    [("MF", ["male", "female"]), ("YN", ["Yes", "No"]), ("LR", ["left", "right"])],
)
def test_a_site_that_abbreviates_the_levels_gets_a_warning(own, others):
    frame = clinics().assign(side=[*own * 15, *others * 45])
    assert f'"{own[0]}" beside "{others[0]}"' in fit(frame, by="site", **FIT)[1]


def test_a_column_that_only_some_sites_have_can_be_ignored(tmp_path):
    write_sites(clinics(), tmp_path)
    write_sites(clinics()[90:].drop(columns="pulse"), tmp_path)
    with pytest.raises(InputError, match=r'West.*missing: "pulse".*--ignore'):
        fit(tmp_path, **FIT)
    assert fit(tmp_path, ignore=["pulse"], **FIT)[0].names == ["dose", "age", "soil=sand"]
    with pytest.raises(InputError, match='No site has a column "puls"'):
        fit(tmp_path, ignore=["puls"], **FIT)


def test_a_second_copy_of_a_file_gets_a_warning(tmp_path):
    write_sites(clinics(), tmp_path)
    (tmp_path / "West2.csv").write_bytes((tmp_path / "West.csv").read_bytes())
    assert fit(tmp_path, **FIT)[1].count("has the same numbers as") == 1
