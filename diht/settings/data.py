"""Options for reading data, and for dividing it among agents."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from diht.settings.section import Count, Positive, Section, Seed, Several, option


def _as_word(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _as_codes(value: Any) -> tuple[str, ...]:
    """One code or several, as text or numbers, or a mapping from columns to theirs."""
    if isinstance(value, Mapping):
        return tuple(f"{name}={code}" for name, own in value.items() for code in _as_codes(own))
    several = isinstance(value, Iterable) and not isinstance(value, str)
    return tuple(map(str, value if several else () if value is None else [value]))


class Reading(Section):
    """Reading the data"""

    target: str | None = option(None, "The table's column, or the variable, that is b.", "NAME")
    matrix: str | None = option(None, "The variable that is A, in an .npz or .mat file.", "NAME")
    ignore: Several = option((), "Leave this column out. Repeats.", "COLUMN")
    categorical: Several = option(
        (), "This column's numbers or words are codes, each a level. Repeats.", "COLUMN"
    )
    na: Annotated[Literal["fill", "drop", "refuse"], BeforeValidator(_as_word)] = option(
        "fill",
        "For a table's empty cells: fill with the column's mean, drop the row, or refuse.",
        "WAY",
    )
    na_value: Annotated[tuple[str, ...], BeforeValidator(_as_codes)] = option(
        (), "A code for a missing value: -200 in any column, or COLUMN=0 in one. Repeats.", "CODE"
    )
    weights: Any = option(
        None, "Weigh the rows by this column: a weight of 2 counts as the row twice.", "COLUMN"
    )


class Layout(Section):
    """Dividing it among agents"""

    agents: Count | None = option(None, "How many agents: the graph file's size, else 8.", "P")
    by: Any = option(None, "Make one agent of each value in this column.", "COLUMN")
    graph: Any = option(
        "ba", "ba, er:0.25, geo:0.5, line, ring, star, grid, complete or a file.", "GRAPH"
    )
    range: Positive | None = option(None, "Link coordinates that are this near.", "DISTANCE")
    problem_seed: Seed | None = option(None, "For a built-in problem; by default, the seed.", "N")
