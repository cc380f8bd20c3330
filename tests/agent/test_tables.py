"""Agents that each read their own file agree on levels and fills, over simulated links."""

import functools
import json
import zlib

import numpy as np
import pandas as pd
import pytest

import diht
from diht.agent import table_messages as t
from diht.agent.outcome import Decided
from diht.deploy.network_file import format_network, load_network
from diht.deploy.serve import load_agent
from diht.files.shard import save_dataset
from diht.launch.inputs import read_table
from diht.launch.recorder import Recorder
from diht.launch.scenario import make_scenario
from diht.launch.site import LAYOUT_BYTES
from diht.private.credentials import Credentials
from diht.settings import Options
from diht.tables import describe, merge, tally
from diht_actors import Simulation
from diht_transport.counters import Counters
from support.clinics import SITES, clinics, write_sites

pytestmark = pytest.mark.filterwarnings("ignore::diht.RecoveryWarning")

FIT = {"target": "y", "k": 3, "intercept": True}
RING = {1: [2, 4], 2: [1, 3], 3: [2, 4], 4: [1, 3]}


class Sites:
    """Each agent has a recorder of its own, as under `diht agent`."""

    def __init__(self, folder, simulation=None, files=None, **recovery):
        files = files or [f"{site}.csv" for site in SITES]
        agents = [
            {"id": id, "address": f"127.0.0.1:{7100 + id}", "neighbors": RING[id], "data": file}
            for id, file in enumerate(files, 1)
        ]
        path = folder / "network.toml"
        path.write_text(format_network({"recovery": FIT | recovery, "agents": agents}))
        self.file, self.recorders, self.sent = load_network(path), {}, []
        self.keys = {id: Credentials.draw() for id in RING}
        self.network = Simulation(RING, self._make, on_event=self._record, **simulation or {})
        self.network.on_send = lambda _, __, message, ___: self.sent.append(message)

    def _make(self, id):
        agent, observer = load_agent(self.file, id, credentials=self.keys[id])
        self.recorders[id] = Recorder(observer, {})
        return agent

    def _record(self, id, event):
        if id in self.recorders:
            self.recorders[id].record(id, event)
        if isinstance(event, Decided):
            self.decided_at = self.network.now

    def results(self, ids=RING):
        assert self.network.run(1000)
        return [self.recorders[id].result(Counters()) for id in ids]


@pytest.fixture
def folder(tmp_path):
    return write_sites(clinics(), tmp_path / "sites")


def assert_same(results, expected):
    terms = dict(zip(expected.names, expected.values, strict=True))
    for result in results:
        assert dict(zip(result.names, result.values, strict=True)) == pytest.approx(terms, rel=1e-8)
        assert result.intercept == pytest.approx(expected.intercept, rel=1e-8)


def in_one_process(folder, **options):
    return diht.recover(folder, runtime="sim", **FIT | options)


def rewrite(file, change):
    change(pd.read_csv(file)).to_csv(file, index=False)


@pytest.mark.parametrize(
    "options",
    [{}, {"private": True}, {"algorithm": "diht"}, {"keep": ["soil"], "k": 2}, {"folds": 3}],
    ids=str,
)
def test_separate_agents_fit_what_one_process_fits(folder, options):
    expected = in_one_process(folder, **options)
    results = Sites(folder, **options).results()
    assert "soil=sand" in expected.names
    assert_same(results, expected)
    assert results[1].support.tolist() == expected.support.tolist()


def test_they_agree_over_links_that_come_and_go(folder):
    assert_same(Sites(folder, {"links": "random:0.5"}).results(), in_one_process(folder))


def test_neither_order_nor_case_nor_a_column_of_remarks_keeps_a_site_out(folder):
    expected = in_one_process(folder)
    rewrite(folder / "West.csv", lambda rows: rows[rows.columns[::-1]].drop(columns="remark"))
    rewrite(folder / "North.csv", lambda rows: rows.assign(soil=rows.soil.str.upper()))
    rewrite(folder / "South.csv", lambda rows: rows.rename(columns={"pulse": "pULSE"}))
    assert_same(Sites(folder).results(), expected)


def test_a_site_that_lacks_a_column_is_named(folder):
    rewrite(folder / "West.csv", lambda rows: rows.drop(columns="pulse"))
    with pytest.raises(diht.InputError, match=r'West\.csv.*missing: "pulse"'):
        Sites(folder).results([4])
    assert_same(Sites(folder, ignore=["pulse"]).results(), in_one_process(folder, ignore=["pulse"]))


def test_labels_need_no_list_though_a_site_has_only_one(tmp_path):
    frame = clinics()
    noisy = frame.y + 4 * np.random.default_rng(0).standard_normal(len(frame))
    frame["y"] = np.where((noisy > 1) | (frame.site == "West"), "Yes", "no")
    write_sites(frame, tmp_path)
    expected = in_one_process(tmp_path, loss="logistic")
    results = Sites(tmp_path, loss="logistic").results()
    assert results[3].labels == expected.labels == ["no", "Yes"]
    assert_same(results, expected)


def test_only_the_site_concerned_is_warned_of_its_unit(folder):
    rewrite(folder / "North.csv", lambda rows: rows.assign(mass=1000 * rows.mass))
    told = [" ".join(result.warnings) for result in Sites(folder).results()]
    assert ["1,000 times larger" in text for text in told] == [False, True, False, False]


def test_in_private_a_site_compares_itself_with_the_means(folder):
    for site, unit in zip(SITES, (1, 1000, 1, 0), strict=True):
        rewrite(folder / f"{site}.csv", lambda rows, u=unit: rows.assign(mass=u * (rows.mass + 9)))
    told = [" ".join(result.warnings) for result in Sites(folder, private=True).results()]
    assert ["another unit" in text for text in told] == [True, False, True, False]
    assert ['"mass" is always 0' in text for text in told] == [False, False, False, True]


def test_in_private_a_level_of_one_row_gets_a_warning(folder):
    rewrite(folder / "West.csv", lambda rows: rows.assign(soil=["peat", *rows.soil[1:]]))
    for result in Sites(folder, private=True).results([1])[0], in_one_process(folder, private=True):
        assert any("does not hide" in text and '"peat" in' in text for text in result.warnings)
    assert "does not hide" not in str(in_one_process(folder).warnings)


def test_in_private_no_message_or_total_shows_how_the_rows_are_divided(tmp_path):
    frame = clinics()
    moved = frame.assign(site=frame.site.mask(frame.index.isin(range(8, 23)), "West"))
    seen = []
    for name, rows in ("before", frame), ("after", moved):
        sites = Sites(write_sites(rows, tmp_path / name), private=True)
        sites.results()
        talk = [one for one in sites.sent if isinstance(one, t.TableAsk | t.TableReply)]
        assert not any(one.votes.size for one in talk if getattr(one, "votes", None) is not None)
        said = [one.packed for one in talk if len(one.packed) > LAYOUT_BYTES]
        tables = [
            read_table(f, None, Options(**FIT), False) for f in (tmp_path / name).glob("*.csv")
        ]
        kinds = functools.reduce(merge, map(describe, tables))
        merged = functools.reduce(merge, [describe(table, kinds) for table in tables])
        total = sum(tally(table, merged, private=True) for table in tables)
        seen.append((str([unpack_rounded(one) for one in said]), total.round(8).tolist()))
    assert seen[0] == seen[1]


def unpack_rounded(packed):
    return json.loads(zlib.decompress(packed), parse_float=lambda text: round(float(text), 8))


def test_names_that_repeat_at_only_one_site_stay_there(folder):
    for site in SITES:
        names = [f"Example {site} {i // (2 if site == 'West' else 1)}" for i in range(30)]
        rewrite(folder / f"{site}.csv", lambda rows, names=names: rows.assign(patient=names))
    sites = Sites(folder, private=True)
    assert '"patient"' in str(sites.results()[0].warnings)
    talk = [one for one in sites.sent if isinstance(one, t.TableAsk | t.TableReply)]
    said = str([t.unpack(one.packed) for one in talk if len(one.packed) > LAYOUT_BYTES])
    assert "clay" in said
    assert "Example" not in said


def test_remarks_and_counts_do_not_travel_with_the_levels(folder):
    sites = Sites(folder, private=True)
    sites.results()
    replies = [one.packed for one in sites.sent if isinstance(one, t.TableReply)]
    described = [t.unpack(packed) for packed in replies[3:6]]
    assert all("Example" not in str(one) for one in described)
    assert {tuple(one["columns"]["soil"][3]) for one in described} <= {
        ("clay", "sand", "silt"),
        ("clay", "silt"),
    }


@pytest.mark.parametrize("private", [False, True])
def test_a_stray_cell_stays_at_its_site(folder, private):
    rewrite(folder / "West.csv", lambda rows: rows.assign(mass="secret"))
    sites = Sites(folder, private=private)
    message = "agent 4's table does not fit" if private else 'agent 4: .*line 2, column "mass"'
    with pytest.raises(diht.InputError, match=message) as refusal:
        sites.results([1])
    assert "secret" not in str(refusal.value)


@pytest.mark.parametrize("victim", [1, 3])
def test_a_crash_at_any_moment_and_a_restart_change_nothing(folder, victim):
    expected, calm = in_one_process(folder), Sites(folder)
    calm.results()
    for moment in np.linspace(0, calm.decided_at, 7)[1:-1]:
        sites = Sites(folder)
        sites.network.at(moment, sites.network.crash, victim)
        sites.network.at(moment + 0.5, sites.network.restart, victim)
        assert_same(sites.results(), expected)


def test_without_a_site_the_others_fit_their_own_rows(folder):
    sites = Sites(folder)
    sites.network.at(0.02, sites.network.crash, 1)
    results = sites.results([2, 3, 4])
    (folder / "East.csv").unlink()
    assert results[0].missing == [1]
    assert_same(results, in_one_process(folder))


def test_a_table_takes_the_levels_and_fills_of_the_shards_beside_it(folder):
    shards = make_scenario(folder, None, Options(**FIT)).shards
    expected = in_one_process(folder)
    for id in (1, 3, 4):
        save_dataset(folder / f"{id}.npz", shards[id])
    rewrite(folder / "North.csv", lambda rows: rows.rename(columns={"y": "b"}))
    files = ["1.npz", "North.csv", "3.npz", "4.npz"]
    assert_same(Sites(folder, files=files, target="b").results(), expected)


def test_wide_tables_that_are_full_need_no_agreement(tmp_path):
    A = np.random.default_rng(0).standard_normal((40, 600))
    frame = pd.DataFrame(A).add_prefix("g").assign(y=A[:, 7] - A[:, 99], site=np.repeat(SITES, 10))
    sites = Sites(write_sites(frame, tmp_path), k=2)
    assert [result.names for result in sites.results()] == [["g7", "g99"]] * 4
    assert not any(isinstance(one, t.TableAsk) for one in sites.sent)
