"""The page in real Chromium, fed by the real commands."""

import contextlib
import json
import os

import networkx as nx
import pytest

from support.ports import claimed_port

pytest.importorskip("aiohttp")
webdriver = pytest.importorskip("selenium.webdriver")
support = pytest.importorskip("selenium.webdriver.support.wait")

PATIENCE = 90
GATED = "--graph", "ring", "--algorithm", "gated:DIHT", "--pace", 0.03


@pytest.fixture
def gate(tmp_path, monkeypatch):
    """A run with the options GATED converges only once this file exists."""
    monkeypatch.setenv("GATE", str(tmp_path / "gate"))
    monkeypatch.setenv("PYTHONPATH", os.path.dirname(__file__), prepend=os.pathsep)
    return tmp_path / "gate"


@pytest.fixture
def ports():
    with contextlib.ExitStack() as stack:
        yield [stack.enter_context(claimed_port()) for _ in range(3)]


def open_page(browser, process):
    line = next(line for line in process.stderr if line.startswith("live page: "))
    browser.get(line.split()[-1])


def wait(browser, condition):
    return support.WebDriverWait(browser, PATIENCE, 0.05).until(lambda _: condition())


def read(browser, selector, what="textContent"):
    script = "return [...document.querySelectorAll(arguments[0])].map((one) => one[arguments[1]])"
    return browser.execute_script(script, selector, what)


def links(browser, kind):
    return {tuple(map(int, id.split("-")[1:])) for id in read(browser, f".link.{kind}", "id")}


def spans(tree, agents):
    return len(tree) == agents - 1 and nx.is_tree(nx.Graph(list(tree)))


def click(browser, a, b):
    """With the mouse, at the link's middle."""
    x, y = browser.execute_script(
        """const wire = document.querySelector(arguments[0]);
        const at = wire.getPointAtLength(wire.getTotalLength() / 2);
        const { x, y } = at.matrixTransform(wire.getScreenCTM());
        return [x, y];""",
        f"#link-{a}-{b} .wire",
    )
    mouse = webdriver.ActionChains(browser, duration=0)
    mouse.w3c_actions.pointer_action.move_to_location(round(x), round(y)).click()
    mouse.perform()


def assert_shown_as_typed(browser, names):
    assert read(browser, "#entries span", "innerText") == names
    assert sorted(read(browser, ".agent .name")) == sorted(names)
    assert read(browser, "#leader", "innerText") == [min(names)]
    assert f"agent 1 ({min(names)}) leads epoch 1" in read(browser, "#events span")
    assert len(read(browser, "script")) == 2


def test_a_click_on_a_tree_link_cuts_it_and_the_tree_repairs_itself(browser, start, gate):
    process = start("run", "sparco902", "--agents", 6, *GATED, "--watch", "--json")
    open_page(browser, process)
    wait(browser, lambda: spans(links(browser, "tree"), 6))
    assert (1, 2) in links(browser, "tree")
    assert read(browser, ".agent.leads", "id") == ["agent-1"]

    click(browser, 1, 2)
    repaired = {(2, 3), (3, 4), (4, 5), (5, 6), (1, 6)}
    wait(browser, lambda: links(browser, "tree") == repaired)
    assert links(browser, "cut") == {(1, 2)}

    click(browser, 1, 2)
    wait(browser, lambda: (1, 2) in links(browser, "up"))
    click(browser, 1, 6)
    repaired = {(1, 2), (2, 3), (3, 4), (4, 5), (5, 6)}
    wait(browser, lambda: links(browser, "tree") == repaired)

    gate.touch()
    result = json.loads(process.communicate(timeout=PATIENCE)[0])
    assert (process.returncode, result["status"]) == (0, "converged")
    assert result["epoch"] > 1 and result["error"] < 1e-6
    # The server has gone, and the last picture stays.
    wait(browser, lambda: read(browser, "#status") == ["converged"])
    assert links(browser, "tree") == repaired
    assert read(browser, "#iteration") == [str(result["iterations"])]
    assert set(read(browser, "#entries span")) == {f"x[{index}]" for index in result["support"]}
    assert browser.get_log("browser") == []


def test_a_report_shows_names_as_typed_and_loads_nothing(browser, start, table, names, tmp_path):
    report = tmp_path / "report.html"
    assert start("run", *table, "--report", report).wait(PATIENCE) == 0
    browser.get(report.as_uri())
    assert read(browser, "#status") == ["converged"]
    assert read(browser, "#title", "innerText") == ["<i>table.csv"]
    assert_shown_as_typed(browser, names)
    assert spans(links(browser, "tree"), 3)
    assert browser.execute_script("return performance.getEntriesByType('resource')") == []
    assert browser.get_log("browser") == []


def test_watch_follows_agents_that_start_after_it_and_end_before_it(
    browser, start, table, names, gate, ports, tmp_path
):
    assert start("split", *table, *GATED, "--port", 7000, "--out", tmp_path).wait(PATIENCE) == 0
    file = tmp_path / "network.toml"
    text = file.read_text("utf-8")
    for id, port in enumerate(ports, 1):
        text = text.replace(f':{7000 + id}"', f':{port}"')
    file.write_text(text, "utf-8")
    page = start("watch", file)
    open_page(browser, page)
    wait(browser, lambda: read(browser, "#agents") == ["0 of 3"])

    agents = [start("agent", file, "--id", id) for id in (1, 2, 3)]
    wait(browser, lambda: links(browser, "tree") == {(1, 2), (1, 3)})
    click(browser, 1, 2)
    wait(browser, lambda: links(browser, "tree") == {(1, 3), (2, 3)})
    assert links(browser, "cut") == {(1, 2)}

    gate.touch()
    assert [agent.wait(PATIENCE) for agent in agents] == [0, 0, 0]
    wait(browser, lambda: read(browser, "#status") == ["converged"])
    assert_shown_as_typed(browser, names)
    assert read(browser, "#entries b") == ["3", "−2", "1"]
    assert page.poll() is None
    browser.get("about:blank")
