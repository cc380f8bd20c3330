"""Read a table, and keep what was said about it."""

import warnings

import diht
from diht.files import load_data


def told(call, *arguments, **options):
    """What the call returns, and its warnings as one text."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        return call(*arguments, **options), "\n".join(str(one.message) for one in said)


def read(folder, table, **options):
    """`table` is a pandas frame or CSV text, with the target y."""
    text = table if isinstance(table, str) else table.to_csv(index=False)
    (folder / "table.csv").write_text(text, "utf-8")
    return told(load_data, folder / "table.csv", **{"target": "y"} | options)


def fit(*data, **options):
    return told(diht.recover, *data, **{"k": 2, "runtime": "sim", "intercept": True} | options)


def terms(result):
    return {name: round(value, 6) for name, value in zip(result.names, result.values, strict=True)}
