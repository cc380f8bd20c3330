"""Each option gives what it gives on one machine, wherever the agents are placed."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import diht
import diht.dask
from diht.deploy.provision import provision
from diht.settings.section import flag

SITES = ["east", "north", "west"]
READING = {"na_value": "-200", "categorical": "ward", "ignore": "ticket", "intercept": True}
CHOICES = {
    "constrained": {
        **{"target": "y", "k": 3, "weights": "w", "keep": "age", "nonnegative": True},
        **{"ridge": 0.01, "effort": "thorough", "ignore": ["ticket", "visits"]},
    },
    "counts": {
        "target": "visits",
        "k": 2,
        "loss": "poisson",
        "na": "drop",
        "ignore": ["ticket", "y", "w"],
    },
    "private": {
        "target": "y",
        "k": "cv",
        "folds": 3,
        "private": True,
        "ignore": ["ticket", "visits", "w"],
    },
}


def draw_table():
    """The last site lacks a level, and has measured no `dose`. Rows are sorted by site."""
    rng, rows = np.random.default_rng(0), 180
    table = pd.DataFrame(rng.standard_normal((rows, 4)), columns=["age", "dose", "pulse", "noise"])
    table["colour"] = [*rng.choice(["red", "blue", "green"], 120), *rng.choice(["Red", "blue"], 60)]
    table["ward"], table["ticket"] = rng.integers(1, 4, rows), rng.random(rows)
    signal = table.pulse + 0.5 * table.dose + 2 * (table.colour == "green") + (table.ward == 2)
    table["y"] = signal + 0.05 * rng.standard_normal(rows)
    table["visits"], table["w"] = rng.poisson(np.exp(signal / 2)), rng.integers(1, 4, rows)
    table.loc[::17, "pulse"], table.loc[::23, "colour"] = -200, None
    table.loc[150:, "dose"] = np.nan
    return table


TABLE = draw_table()
PARTS = {site: TABLE[60 * at : 60 * (at + 1)] for at, site in enumerate(SITES)}


def flags(options):
    for name, given in options.items():
        for value in given if isinstance(given, list) else [given]:
            yield flag(name) if value is True else f"{flag(name)}={value}".replace("-k=", "-k")


def finish(rig, places):
    """Start an agent from each folder's network file, and return what the last one saved."""
    for id, folder in enumerate(places, 1):
        rig.agent(id, "--out", rig.folder / f"{id}.json", file=rig.folder / folder / "network.toml")
    rig.results(0)
    return diht.Result.load(rig.folder / "3.json")


def split(rig, options):
    assert rig.diht("split", "sites", "--out", "net", *flags(options)).wait() == 0
    rig.adopt((rig.folder / "net/network.toml").read_text(), "net/network.toml")


def by_split(rig, options):
    split(rig, options)
    return finish(rig, ["net"] * 3)


def by_composes_set_up(rig, options):
    split(rig, options)
    provision(rig.file, rig.folder / "members", {})
    return finish(rig, [f"members/agent-{id}" for id in (1, 2, 3)])


def by_init(rig, options):
    sites = [f"--site={site}={rig.address()}" for site in SITES]
    assert rig.diht("init", "net", *sites, *flags(options)).wait() == 0
    for at, (site, part) in enumerate(PARTS.items()):  # each in an order of its own
        part[np.roll(part.columns, at)].to_csv(rig.folder / f"net/{site}/{site}.csv", index=False)
    return finish(rig, [f"net/{site}" for site in SITES])


def on_dask(rig, options):
    with (
        LocalCluster(
            n_workers=3,
            processes=False,
            protocol="tcp://",
            dashboard_address="127.0.0.1:0",
            host="127.0.0.1",
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        pairs = zip(PARTS.values(), sorted(client.nthreads()), strict=True)
        blocks = [client.scatter(part, workers=[worker]) for part, worker in pairs]
        return diht.dask.recover(client, dd.from_delayed(blocks, meta=TABLE[:0]), **options)


@pytest.mark.filterwarnings("ignore::diht.RecoveryWarning")
@pytest.mark.parametrize("choice", CHOICES)
@pytest.mark.parametrize("place", [by_split, by_composes_set_up, by_init, on_dask])
def test_the_model_and_its_predictions_are_those_of_one_machine(rig, place, choice):
    options = READING | CHOICES[choice]
    (rig.folder / "sites").mkdir()
    for site, part in PARTS.items():
        part.to_csv(rig.folder / f"sites/{site}.csv", index=False)
    expected = diht.recover(rig.folder / "sites", runtime="sim", **options)
    result = place(rig, options)
    assert "colour=green" in expected.names
    model = dict(zip(expected.names, expected.values, strict=True))
    assert dict(zip(result.names, result.values, strict=True)) == pytest.approx(model, rel=1e-6)
    assert (result.ridge, result.loss_name) == (expected.ridge, expected.loss_name)
    if "folds" in options:
        assert result.validation.explained == pytest.approx(expected.validation.explained)
