import json

import numpy as np
import pytest

from released.record import FILES
from released.runs import RUNS, perform

RECORDED = json.loads((FILES / "runs.json").read_text())


@pytest.mark.parametrize("name", RUNS)
def test_the_papers_algorithms_give_the_released_x(name):
    then, now = RECORDED[name], perform(name).to_dict()
    assert (now["status"], now["support"]) == (then["status"], then["support"])
    for key in "values", "intercept":
        np.testing.assert_allclose(now[key], then[key], rtol=0, atol=1e-8)
