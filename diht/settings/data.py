"""Options for reading data, and for dividing it among agents."""

from typing import Any

from diht.settings.section import Count, Positive, Section, Seed, Several, option


class Reading(Section):
    """Reading the data"""

    target: str | None = option(None, "The table's column, or the variable, that is b.", "NAME")
    matrix: str | None = option(None, "The variable that is A, in an .npz or .mat file.", "NAME")
    ignore: Several = option((), "Leave this column out. Repeats.", "COLUMN")


class Layout(Section):
    """Dividing it among agents"""

    agents: Count | None = option(None, "How many agents: the graph file's size, else 8.", "P")
    by: Any = option(None, "Make one agent of each value in this column.", "COLUMN")
    graph: Any = option(
        "ba", "ba, er:0.25, geo:0.5, line, ring, star, grid, complete or a file.", "GRAPH"
    )
    range: Positive | None = option(None, "Link coordinates that are this near.", "DISTANCE")
    problem_seed: Seed | None = option(None, "For a built-in problem; by default, the seed.", "N")
