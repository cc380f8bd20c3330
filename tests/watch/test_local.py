import asyncio
import json

import numpy as np
import pytest

from diht.launch.scenario import make_scenario
from diht.run.run import Run
from diht.settings import Options
from diht.watch.local import LocalFeed, watchable_pace
from diht.watch.page import render

A = np.random.default_rng(0).normal(size=(60, 20))
B = A[:, [3, 7]] @ [2.0, -1.0]


def make_feed(b=B, live=False, **options):
    options = Options(**{"k": 2, "agents": 4, "graph": "ring", "algorithm": "diht", **options})
    return LocalFeed(Run(make_scenario(A, b, options)), "title", live)


def tree(feed):
    return {feed.picture.links[number] for number in feed.picture.state()["tree"]}


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():
            await asyncio.sleep(0.02)


@pytest.mark.parametrize("runtime", ["tcp", "processes", "sim"])
async def test_the_tree_follows_a_link_that_is_cut_and_restored(runtime):
    # So slow that the run outlasts the test.
    patience = 0.5 if runtime == "sim" else 3
    feed = make_feed(live=True, runtime=runtime, agents=3, pace=100, failure_timeout=patience)
    running = asyncio.create_task(feed.execute())
    try:
        await until(lambda: tree(feed) == {(1, 2), (1, 3)})
        await feed.set_link(1, 2, up=False)
        await until(lambda: tree(feed) == {(1, 3), (2, 3)})
        assert feed.picture.state()["links"] == ["cut", "up", "up"]
        await feed.set_link(1, 2, up=True)
        await until(lambda: feed.picture.state()["links"] == ["up"] * 3)
        assert feed.picture.iteration <= 1  # a repair does not skip the pace
    finally:
        running.cancel()
        await asyncio.wait([running])


@pytest.mark.parametrize("runtime", ["tcp", "sim"])
async def test_the_last_picture_of_a_run_at_full_speed_agrees_with_its_result(runtime):
    feed = make_feed(runtime=runtime, fault=["crash:1@3"], partition_timeout=0.3)
    result = await feed.execute()
    state = feed.picture.state()
    assert (state["status"], state["leader"], state["epoch"]) == ("partial", 2, result.epoch)
    assert [agent["state"] for agent in state["agents"]] == ["lost", *["partial"] * 3]
    assert tree(feed) == {(2, 3), (3, 4)}
    assert state["links"] == ["gone", "gone", "up", "up"]
    assert state["traffic"][-1][1] == result.traffic.bytes
    assert [entry[:2] for entry in state["x"]["entries"]] == [
        [index, value] for index, value in zip(result.support, result.values, strict=True)
    ]
    assert "agent 1 is lost" in [text for _, text in state["events"]]


@pytest.mark.parametrize(
    ("b", "options", "status"),
    [
        (B, {"algorithm": "iht"}, "converged"),
        (B, {"algorithm": "cb-diht", "links": "cycle:2", "max_iterations": 2}, "limit"),
        (B, {"algorithm": "subgradient", "max_iterations": 5}, "limit"),
        (B, {"lipschitz": 1e-3}, "diverged"),
        (B + 5, {"intercept": True}, "converged"),
        (B * 1j, {}, "converged"),
        (np.stack([B, -B], 1), {}, "converged"),
    ],
)
async def test_every_kind_of_run_has_a_report(b, options, status):
    feed = make_feed(b, runtime="sim", **options)
    await feed.execute()
    recorded = render(feed.picture).decode().split('type="application/json">')[1]
    assert json.loads(recorded.partition("</script>")[0])["state"]["status"] == status


def test_a_pace_is_chosen_only_where_the_user_gave_none():
    assert watchable_pace(Options())["pace"] > watchable_pace(Options(algorithm="diht"))["pace"]
    assert list(watchable_pace(Options(links="cycle:10"))) == ["round_pace"]
    assert watchable_pace(Options(pace=0)) == watchable_pace(Options(round_pace=1)) == {}
