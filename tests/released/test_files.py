"""Files that the release wrote open whole."""

import json
import shutil

import numpy as np
import pytest
import scipy.sparse

import diht
from deploy.rig import Rig
from diht.deploy.certs import write_certificates
from diht.deploy.network_file import load_network
from diht.files import load_data
from released.record import FILES, NAMES, RESULTS, SMALL
from support.planted import least_squares


def assert_holds(now, then):
    """All of `then` is in `now`. Keys that were added since are None."""
    if isinstance(then, dict):
        assert all(now[key] is None for key in now.keys() - then.keys())
        for key in then:
            assert_holds(now[key], then[key])
    elif isinstance(then, list):
        for pair in zip(now, then, strict=True):
            assert_holds(*pair)
    else:
        assert now == then


@pytest.mark.parametrize("suffix", ["json", "npz"])
@pytest.mark.parametrize("name", RESULTS)
def test_a_result_loads_with_every_key_and_saves_again(name, suffix, tmp_path):
    stored = json.loads((FILES / f"results/{name}.json").read_text())
    result = diht.Result.load(FILES / f"results/{name}.{suffix}")
    result.save(tmp_path / f"again.{suffix}")
    for one in result, diht.Result.load(tmp_path / f"again.{suffix}"):
        assert_holds(json.loads(json.dumps(one.to_dict())), stored)
        with np.load(FILES / f"results/{name}.npz") as arrays:
            np.testing.assert_array_equal(one.x, arrays["x"])
            np.testing.assert_array_equal(one.signal, arrays["signal"])


@pytest.mark.parametrize("folder", ["table", "sparse"])
def test_shards_hold_their_rows_and_names(folder):
    shards = [load_data(FILES / folder / f"agent-{id}.npz") for id in (1, 2, 3)]
    A = scipy.sparse.vstack([scipy.sparse.csr_array(shard.A) for shard in shards]).toarray()
    np.testing.assert_array_equal(A, SMALL[0])
    np.testing.assert_allclose(np.concatenate([shard.b for shard in shards]), SMALL[1], atol=1e-14)
    assert scipy.sparse.issparse(shards[0].A) == (folder == "sparse")
    assert shards[0].names == (tuple(NAMES) if folder == "table" else None)


def test_a_network_file_says_what_it_said():
    network = load_network(FILES / "table/network.toml")
    assert (network.recovery.k, network.recovery.intercept) == (2, True)
    assert (network.controller.address, network.controller.links) == (
        ("127.0.0.1", 7000),
        "cycle:2",
    )
    assert [(one.name, one.address[1], one.data) for one in network.agents.values()] == [
        ("Brest", 7001, "agent-1.npz"),
        ("Köln", 7002, "agent-2.npz"),
        ("Nice", 7003, "agent-3.npz"),
    ]
    assert network.edges == [(1, 2), (1, 3), (2, 3)]


def test_agents_run_from_the_released_network_file_shards_and_certificates(tmp_path):
    shutil.copytree(FILES / "table", tmp_path, dirs_exist_ok=True)
    shutil.copytree(FILES / "throwaway-keys", tmp_path / "certs")
    rig = Rig(tmp_path)
    try:
        rig.adopt(rig.file.read_text("utf-8").replace("[network]", '[network]\ntls = "certs"'))
        rig.start()
        results = rig.results(0)
    finally:
        rig.close()
    x = least_squares(np.column_stack([SMALL[0], np.ones(36)]), SMALL[1], [3, 17, 20])
    for result in results:
        assert (result["support"], result["names"]) == ([3, 17], [NAMES[3], NAMES[17]])
        np.testing.assert_allclose([*result["values"], result["intercept"]], x[[3, 17, 20]], 1e-6)


def test_the_released_authority_signs_for_one_more_agent(tmp_path):
    shutil.copytree(FILES / "throwaway-keys", tmp_path, dirs_exist_ok=True)
    written = write_certificates(tmp_path, [1, 2, 3, 4])
    assert [path.name for path in written] == ["agent-4.pem", "agent-4.key"]
