"""A table as people keep one: categories, gaps, dates and remarks, from several sites."""

import numpy as np
import pandas as pd

SITES = ("East", "North", "South", "West")


def clinics(rows=120, seed=0):
    """y depends on `dose`, `age` and `soil=sand`. North has no sand, and South never has `age`."""
    rng = np.random.default_rng(seed)
    site = np.repeat(SITES, rows // len(SITES))
    soil = rng.choice(["clay", "sand", "silt"], rows).astype(object)
    soil[(site == "North") & (soil == "sand")] = "silt"
    frame = pd.DataFrame(rng.standard_normal((rows, 4)), columns=["dose", "age", "pulse", "mass"])
    y = 2 * frame.dose - 3 * frame.age + 5 * (soil == "sand") + 0.1 * rng.standard_normal(rows)
    frame = frame.assign(soil=soil, seen=pd.date_range("2021-03-01", periods=rows), remark="")
    frame.loc[site == "South", "age"] = np.nan
    frame.loc[[3, 40, 100], "soil"] = None
    frame.loc[[5, 70], "remark"] = "the probe was wet", "Mrs Example came late"
    return frame.assign(site=site, y=y)


def write_sites(frame, folder):
    """One CSV for each site."""
    folder.mkdir(exist_ok=True)
    for site, rows in frame.groupby("site"):
        rows.drop(columns="site").to_csv(folder / f"{site}.csv", index=False)
    return folder
