"""`Result.plot`."""

from typing import Any

import numpy as np

from diht.errors import require
from diht.result.record import Record
from diht.result.validation import Validation

MOST_LABELS = 20
INSET = (0.62, 0.12, 0.35, 0.3)  # left, bottom, width and height, as shares of the axes
TWO_PANELS = (8, 7)  # inches
LOWEST_SCORE = -1.0  # one wild K must not flatten the rest


def plot_result(result: Record, ax: Any) -> Any:
    """With a path over K, a figure of its own shows it below x, and given axes get an inset."""
    scored = (one.validation for one in result.columns or [result])
    paths = [validation for validation in scored if validation and len(validation.path) > 1]
    below = None
    if ax is None:
        pyplot = require("matplotlib.pyplot", "plot", "Plotting")
        size = TWO_PANELS if paths else None
        _, axes = pyplot.subplots(
            1 + bool(paths), figsize=size, layout="constrained", squeeze=False
        )
        ax, below = axes[0, 0], axes[-1, 0]
    if paths:
        _plot_paths(paths, below or ax.inset_axes(INSET))
    values = np.abs(result.values) if np.iscomplexobj(result.values) else result.values
    # A name between dollar signs would be typeset as a formula.
    names = [str(name).replace("$", r"\$") for name in result.names or result.support]
    if result.columns:
        lines = ax.plot(values.T)
        ax.set_xlabel("column of b")
        if 0 < result.k <= MOST_LABELS:
            ax.legend(lines, names, fontsize="small", ncols=2)
    else:
        ax.axhline(0, color="0.7", linewidth=0.8)
        ax.vlines(result.support, 0, values)
        ax.plot(result.support, values, "o")
        ax.set(xlim=(-0.02 * result.n, 1.02 * result.n), xlabel="index")
        if result.names and result.k <= MOST_LABELS:
            for name, index, value in zip(names, result.support, values, strict=True):
                ax.annotate(name, (index, value), (4, 4), textcoords="offset points", size="small")
    ax.set_ylabel("|x|" if np.iscomplexobj(result.values) else "x")
    ax.set_title(f"{result.k} of {result.n:,} entries ({result.algorithm}, {result.status})")
    return ax


def _plot_paths(validations: list[Validation], ax: Any) -> None:
    for one in validations:
        ks, explained, errors = np.array([(p.k, p.explained, p.standard_error) for p in one.path]).T
        (line,) = ax.plot(ks, explained, ".-")
        band = ax.fill_between(
            ks, explained - errors, explained + errors, color=line.get_color(), alpha=0.2, lw=0
        )
    (chosen,) = ax.plot(*np.array([(one.k, one.explained) for one in validations]).T, "ko")
    ax.set(xlabel="K", ylabel="held-out score")
    ax.set_ylim(bottom=max(ax.get_ylim()[0], LOWEST_SCORE))
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.legend([band, chosen], ["± one standard error", "chosen"], fontsize="small")
