"""Each option gives what it gives on one machine, wherever the agents are placed."""

import dask.dataframe as dd
import numpy as np
import pytest
from distributed import Client, LocalCluster

import diht
import diht.dask
from deploy.study import CHOICES, PARTS, READING, SITES, TABLE, flags, write_sites
from diht.deploy.provision import provision


def finish(rig, places):
    """Start an agent from each folder's network file, and return what the last one saved."""
    for id, folder in enumerate(places, 1):
        rig.agent(id, "--out", rig.folder / f"{id}.json", file=rig.folder / folder / "network.toml")
    rig.results(0)
    return diht.Result.load(rig.folder / "3.json")


def split(rig, options, *more):
    assert rig.diht("split", "sites", "--out", "net", *flags(options), *more).wait() == 0
    rig.adopt((rig.folder / "net/network.toml").read_text(), "net/network.toml")


def by_split(rig, options):
    split(rig, options)
    return finish(rig, ["net"] * 3)


def by_composes_set_up(rig, options):
    split(rig, options, "--compose")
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
    write_sites(rig.folder / "sites")
    expected = diht.recover(rig.folder / "sites", runtime="sim", **options)
    if choice == "counts":  # a start goes by the columns' names, which are not known at first
        expected.save(start := rig.folder / "start.json")
        options["start"] = start
    result = place(rig, options)
    assert "colour=green" in expected.names
    model = dict(zip(expected.names, expected.values, strict=True))
    assert dict(zip(result.names, result.values, strict=True)) == pytest.approx(model, rel=1e-6)
    np.testing.assert_allclose(result.predict(TABLE), expected.predict(TABLE), rtol=1e-6)
    assert (result.ridge, result.loss_name) == (expected.ridge, expected.loss_name)
    if "folds" in options:
        assert result.validation.explained == pytest.approx(expected.validation.explained)
