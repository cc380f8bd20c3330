"""Standard output and standard error that are closed, full or never read."""

import json

import pytest

from deploy.rig import PAIR, SUPPORT, until

OUTPUT, LOG = 1, 2


@pytest.mark.parametrize("kind", ["closed", "full", "broken", "stuck"])
def test_the_file_is_written_and_the_run_ends_whatever_becomes_of_the_streams(rig, kind):
    rig.lay_out(PAIR)
    mute = rig.agent(1, "--out", "x.json", streams={OUTPUT: kind})
    assert rig.agent(2, streams={LOG: kind}).wait() == 0
    until((rig.folder / "x.json").exists)
    for text in (rig.folder / "x.json").read_text(), rig.agents[2].out:
        assert json.loads(text)["support"] == SUPPORT
    if kind != "stuck":  # otherwise it waits for its reader, as any command does
        assert mute.wait() == 0
        assert ("The result is in x.json" in mute.err) == (kind != "broken")


def test_a_result_that_went_nowhere_is_an_error(rig):
    rig.lay_out({1: []})
    assert rig.agent(1, streams={OUTPUT: "full"}).wait() == 2
    assert "Standard output cannot be written: No space left" in rig.agents[1].err


def test_diht_run_saves_its_result_with_both_streams_full(rig):
    words = ["run", "sparco902", "--agents", "3", "--runtime", "sim", "--out", "x.json"]
    assert rig.diht(*words, streams={OUTPUT: "full", LOG: "full"}).wait() == 0
    assert json.loads((rig.folder / "x.json").read_text())["status"] == "converged"


def test_timeout_ends_an_agent_whose_reader_never_reads(rig):
    rig.lay_out({1: []}, timeout=1)
    assert rig.agent(1, "--out", "x.json", streams={OUTPUT: "stuck"}).wait() == 0
    assert json.loads((rig.folder / "x.json").read_text())["support"] == SUPPORT
