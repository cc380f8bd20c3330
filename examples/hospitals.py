"""Draw the tables of docs/tutorial.md: made-up patients of four hospitals, and their days of stay.

usage: python examples/hospitals.py FOLDER
"""

import argparse
import csv
from pathlib import Path

import numpy as np

# Each hospital's patients, their mean age, and days that it adds by habit, which no column shows.
HOSPITALS = {
    "east": (300, 58, 0),
    "north": (260, 64, 0),
    "south": (120, 71, 1.5),
    "west": (200, 55, 0),
}
NEW_PATIENTS = 100
UNRELATED = {  # to the stay: mean and spread
    "pulse": (78, 12),
    "pressure": (132, 18),
    "temperature": (37.1, 0.5),
    "sodium": (139, 3),
    "glucose": (6.5, 1.2),
    "platelets": (250, 55),
    "weight": (78, 13),
}
EMPTY = 0.1  # of the albumin cells


def draw(random, count, mean_age, habit):
    """One dict for each patient. The stay depends on age, admission, diabetes and albumin."""
    age = random.normal(mean_age, 11, count).clip(18, 99).round()
    admission = random.choice(["emergency", "planned", "transfer"], count, p=[0.4, 0.45, 0.15])
    diabetes = random.random_sample(count) < 0.25
    albumin = random.normal(38, 5, count).round()
    days = 8 + 0.08 * (age - 60) + 3 * (admission == "emergency") + 1.5 * diabetes
    days += habit - 0.25 * (albumin - 38) + random.normal(0, 2, count)
    columns = {
        "age": age.astype(int),
        "sex": random.choice(["female", "male"], count),
        "admission": admission,
        "diabetes": diabetes.astype(int),
        "albumin": np.where(
            random.random_sample(count) < EMPTY, "", albumin.astype(int).astype(str)
        ),
        **{name: random.normal(*spread, count).round(1) for name, spread in UNRELATED.items()},
        "days": days.clip(min=1).round().astype(int),
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def write(path, rows):
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)
    print(f"{path}: {len(rows)} patients")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="a new or empty folder for the tables")
    folder = parser.parse_args().folder
    try:
        if folder.exists() and any(folder.iterdir()):
            parser.error(f"{folder} is not empty.")
        (folder / "sites").mkdir(parents=True)
    except OSError as error:
        parser.error(f"{folder} cannot be written: {error.strerror}.")
    random = np.random.RandomState(0)  # numpy keeps this one's numbers the same in every version
    sites = {name: draw(random, *hospital) for name, hospital in HOSPITALS.items()}
    pooled = [{"hospital": name} | row for name, rows in sites.items() for row in rows]
    write(folder / "patients.csv", pooled)
    write(folder / "new.csv", draw(random, NEW_PATIENTS, 60, 0))
    for name, rows in sites.items():
        write(folder / "sites" / f"{name}.csv", rows)


if __name__ == "__main__":
    main()
