"""`Result.plot`."""

from typing import Any

import numpy as np

from diht.errors import require
from diht.result.record import Record

MOST_LABELS = 20


def plot_result(result: Record, ax: Any) -> Any:
    if ax is None:
        _, ax = require("matplotlib.pyplot", "plot", "Plotting").subplots(layout="constrained")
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
