"""Three sites' tables with categories and gaps, and options that use every part of the model."""

import numpy as np
import pandas as pd

from diht.settings.section import flag

SITES = ["east", "north", "west"]
READING = {"na_value": "-200", "categorical": "ward", "ignore": "ticket", "intercept": True}
CHOICES = {
    "constrained": {
        **{"target": "y", "k": 3, "weights": "w", "keep": "age", "nonnegative": True},
        **{"ridge": 0.01, "effort": "thorough", "ignore": ["ticket", "visits"]},
    },
    "counts": {
        "target": "visits",
        "k": 2,
        "loss": "poisson",
        "na": "drop",
        "ignore": ["ticket", "y", "w"],
    },
    "private": {
        "target": "y",
        "k": "cv",
        "folds": 3,
        "private": True,
        "ignore": ["ticket", "visits", "w"],
    },
}


def draw_table():
    """The last site lacks a level, and has measured no `dose`. Rows are sorted by site."""
    rng, rows = np.random.default_rng(0), 180
    table = pd.DataFrame(rng.standard_normal((rows, 4)), columns=["age", "dose", "pulse", "noise"])
    table["colour"] = [*rng.choice(["red", "blue", "green"], 120), *rng.choice(["Red", "blue"], 60)]
    table["ward"], table["ticket"] = rng.integers(1, 4, rows), rng.random(rows)
    signal = table.pulse + 0.5 * table.dose + 2 * (table.colour == "green") + (table.ward == 2)
    table["y"] = signal + 0.05 * rng.standard_normal(rows)
    table["visits"], table["w"] = rng.poisson(np.exp(signal / 2)), rng.integers(1, 4, rows)
    table.loc[::17, "pulse"], table.loc[::23, "colour"] = -200, None
    table.loc[150:, "dose"] = np.nan
    return table


TABLE = draw_table()
PARTS = {site: TABLE[60 * at : 60 * (at + 1)] for at, site in enumerate(SITES)}


def flags(options):
    for name, given in options.items():
        for value in given if isinstance(given, list) else [given]:
            yield flag(name) if value is True else f"{flag(name)}={value}".replace("-k=", "-k")


def write_sites(folder):
    folder.mkdir()
    for site, part in PARTS.items():
        part.to_csv(folder / f"{site}.csv", index=False)
