"""`Result.plot`."""

from typing import Any

import numpy as np

from diht.errors import require
from diht.result.record import Record
from diht.result.validation import PathPoint

MOST_LABELS = 20
INSET = (0.62, 0.12, 0.35, 0.3)  # left, bottom, width and height, as shares of the axes
LOWEST_SCORE = -1.0  # one wild K must not flatten the rest


def plot_result(result: Record, ax: Any) -> Any:
    """With a path over K, a figure of its own shows it below x, and given axes get an inset."""
    path = result.validation.path if result.validation else []
    below = None
    if ax is None:
        pyplot = require("matplotlib.pyplot", "plot", "Plotting")
        _, axes = pyplot.subplots(1 + (len(path) > 1), layout="constrained", squeeze=False)
        ax, below = axes[0, 0], axes[-1, 0]
    if len(path) > 1:
        _plot_path(result, path, below or ax.inset_axes(INSET))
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


def _plot_path(result: Record, path: list[PathPoint], ax: Any) -> None:
    assert result.validation
    ks, explained, errors = np.array([(p.k, p.explained, p.standard_error) for p in path]).T
    ax.fill_between(ks, explained - errors, explained + errors, alpha=0.2, linewidth=0)
    ax.plot(ks, explained, ".-", label="± one standard error")
    ax.plot(result.validation.k, result.validation.explained, "o", label="chosen")
    ax.set(xlabel="K", ylabel="held-out score")
    ax.set_ylim(bottom=max(ax.get_ylim()[0], LOWEST_SCORE))
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.legend(fontsize="small")
