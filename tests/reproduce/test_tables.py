import pytest

from diht.reproduce.grid import Method, Run, select
from diht.reproduce.outcome import Cost, Outcome
from diht.reproduce.paper import Sheet, published
from diht.reproduce.tables import cells

SHEET = Sheet("sparco902", "static", "values", 1e-2)
REACHED = Outcome("reached", {1e-2: Cost(values=1_000_000)}, error=1e-6)
STALLED = Outcome("stalled", {1e-2: Cost(values=2_000_000)}, error=0.3)
BARELY_STALLED = Outcome("stalled", {1e-2: Cost(values=2_000_000)}, error=1e-3)
CAPPED = Outcome("cap", spent=Cost(values=5_000_000))


@pytest.mark.parametrize(
    ("outcomes", "text"),
    [
        ([REACHED, REACHED], "1.0e6 / 2.3e6"),
        ([CAPPED, CAPPED], ">5.0e6 / 2.3e6"),
        ([REACHED, CAPPED], "≥3.0e6 / 2.3e6"),
        ([STALLED, STALLED], "†2.0e6 / 2.3e6"),
        ([REACHED, STALLED], "1.5e6 †1 / 2.3e6"),
        ([REACHED, BARELY_STALLED], "1.5e6 / 2.3e6"),
        ([REACHED, Outcome("diverged")], "diverged / 2.3e6"),
        ([REACHED], "1.0e6 [1] / 2.3e6"),
    ],
)
def test_a_cell_shows_caps_stalls_and_missing_instances(outcomes, text):
    runs = [Run("sparco902", "static", "ba", Method("diht", 2.01), i) for i in range(2)]
    (cell,) = cells(SHEET, dict(zip(runs, outcomes, strict=False)))
    assert cell.text(most=2) == text


def test_the_grid_has_a_run_for_every_figure_in_the_paper():
    runs = set(select())
    for sheet, figures in published().items():
        for graph, method in figures:
            assert Run(sheet.problem, sheet.links, graph, method, 4) in runs


def test_every_table_has_a_column_for_pursuit_and_for_forwarding():
    columns = {(run.problem, run.links, run.method.algorithm) for run in select()}
    for sheet in published():
        assert {(sheet.problem, sheet.links, extra) for extra in ("pursuit", "forward")} <= columns
