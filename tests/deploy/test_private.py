"""`private` between real agents, with the certificates that the release made."""

import shutil

import numpy as np
import pytest

from deploy.rig import LINE
from released.record import FILES


@pytest.fixture
def sites(rig):
    rig.lay_out(LINE, network={"tls": "certs"}, private=True)
    shutil.copytree(FILES / "throwaway-keys", rig.folder / "certs")
    return rig


def test_an_agent_that_restarts_with_the_same_data_goes_on(sites):
    with sites.held():
        sites.kill(3)
        sites.agent(3)
    for id, result in zip(LINE, sites.check(), strict=True):
        assert result["epoch"] > 1 and result["rows"] == {str(id): 30}


def test_an_agent_that_restarts_with_other_data_ends_the_run_with_the_reason(sites):
    sites.document["network"]["partition_timeout"] = 4
    with sites.held():
        sites.kill(3)
        A, b = sites.blocks[3]
        np.savez(sites.folder / "agent-3.npz", A=A[1:], b=b[1:])
        sites.agent(3).says("waiting")
    for result in sites.results(4):
        assert result["status"] == "no-quorum" and "data" in result["cause"]


def test_each_site_gets_only_its_own_score(sites):
    sites.document["recovery"]["folds"] = 3
    sites.write()
    sites.start()
    results = sites.check()
    assert [list(one["validation"]["by_agent"]) for one in results] == [["1"], ["2"], ["3"]]
    assert len({one["validation"]["explained"] for one in results}) == 1


def test_a_site_without_it_is_refused(sites):
    sites.document["recovery"]["private"] = False
    sites.agent(3, file=sites.write("plain.toml"))
    for id in 1, 2:
        sites.agent(id)
    for agent in sites.agents.values():
        assert agent.wait() == 2 and "private is false at agent 3" in agent.err
