import contextlib
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest


@pytest.fixture
def names():
    """Text that is markup to a browser, a terminal, a spreadsheet or a template."""
    return ["<script>alert(1)</script>", "[bold]=1+1", "<!-- $data &amp; é"]


@pytest.fixture
def table(tmp_path, names):
    """The arguments for a table whose b needs just the columns `names`, at three such sites."""
    A = np.random.default_rng(0).normal(size=(60, 8))
    b = A[:, [1, 4, 6]] @ [3, -2, 1]
    header = ["z0", names[0], "z2", "z3", names[1], "z5", names[2], "z7", "b", "site"]
    rows = [[*A[row], b[row], names[row % 3]] for row in range(60)]
    path = tmp_path / "<i>table.csv"
    path.write_text("\n".join(",".join(map(str, row)) for row in [header, *rows]), "utf-8")
    return [path, "--target", "b", "--by", "site", "-k", 3]


@pytest.fixture
def start():
    """Starts `diht ...`, and ends it after the test."""
    with contextlib.ExitStack() as stack:

        def start(*arguments):
            command = [sys.executable, "-m", "diht", *map(str, arguments)]
            pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
            process = stack.enter_context(subprocess.Popen(command, text=True, **pipes))
            stack.callback(process.terminate)
            return process

        yield start


@pytest.fixture(scope="module")
def browser():
    webdriver = pytest.importorskip("selenium.webdriver")
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    driver = shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("needs chromium and chromedriver on the PATH")
    os.environ["SE_OFFLINE"] = "true"  # Selenium must never download a driver
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    for argument in (
        *("--headless=new", "--no-sandbox", "--disable-gpu", "--disable-dev-shm-usage"),
        *("--window-size=1360,960", "--disable-background-networking", "--no-proxy-server"),
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    ):
        options.add_argument(argument)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield browser
