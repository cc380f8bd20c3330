"""A month of temperatures in Brittany, where each station keeps a quarter of its readings.

    python examples/weather.py FOLDER --out weather.png

FOLDER holds gsp_molene_data.mat: open data from data.gouv.fr (Licence Ouverte), prepared by
B. Girault.

Each of the 37 stations is an agent, and talks only to those within 40 km. Together they recover
every station's temperature at every hour. The readings that they dropped measure the error.
"""

import argparse
import warnings
from pathlib import Path

import networkx as nx
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from scipy import fft
from scipy.io import loadmat
from scipy.io.matlab import MatReadError
from scipy.sparse.linalg import LinearOperator

import diht

KEPT = 0.25
RANGE = 40  # km
K = 2000
ITERATIONS = 120  # the field has settled by then
CORRELATION_LENGTH = 100  # km
SLOW = 20  # cosines beyond this one, of about three days, are expected to be ever weaker
SHOWN = slice(7 * 24, 14 * 24)  # the second week
CREDIT = "Data: data.gouv.fr, prepared by B. Girault (Licence Ouverte)"


def read(path):
    """Stations' names, their places in km, and °C by station and hour."""
    path = path / "gsp_molene_data.mat" if path.is_dir() else path
    region = loadmat(str(path), simplify_cells=True)["gsp_molene_graphs"][1]
    mercator = region["coordinates"][:, :2] / 1000
    latitude = np.arctan(np.sinh(mercator[:, 1].mean() / 6378))
    places = (mercator - mercator.min(axis=0)) * np.cos(latitude)
    return region["grasp_node_names"], places, region["data"][0] - 273.15


class Waves:
    """Smooth patterns over the map, times cosines in time, each scaled to its likely size.

    They follow from the stations' places alone, so every station can work them out.
    """

    def __init__(self, distances, hours):
        variances, patterns = np.linalg.eigh(np.exp(-distances / CORRELATION_LENGTH))
        self._patterns = patterns * np.sqrt(variances)
        self._weights = 1 / (1 + np.arange(hours) / SLOW)

    def field(self, x, stations=slice(None)):
        spectra = self._patterns[stations] @ x.reshape(len(self._patterns), -1)
        return fft.idct(self._weights * spectra, norm="ortho")

    def rows(self, station, kept):
        """One station's rows of A, from coefficients to the readings that it kept."""

        def adjoint(residual):
            series = np.zeros(kept.size)
            series[kept] = residual
            spectrum = self._weights * fft.dct(series, norm="ortho")
            return np.outer(self._patterns[station], spectrum).ravel()

        shape = np.count_nonzero(kept), len(self._patterns) * kept.size
        return LinearOperator(shape, lambda x: self.field(x, station)[kept], adjoint, dtype=float)


def recover_field(places, readings):
    """`readings` has NaN for each one dropped. Returns the whole field, the graph and the run."""
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    graph = nx.Graph((distances > 0) & (distances <= RANGE))
    waves, kept = Waves(distances, readings.shape[1]), ~np.isnan(readings)
    blocks = [(waves.rows(at, own), readings[at, own]) for at, own in enumerate(kept)]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "x was still moving", diht.RecoveryWarning)
        result = diht.recover(
            blocks, k=K, graph=graph, algorithm="diht", intercept=True, max_iterations=ITERATIONS
        )
    return waves.field(result.x) + result.intercept, graph, result


def drop_readings(truth, seed):
    hours = truth.shape[1]
    kept = np.tile(np.arange(hours) < KEPT * hours, (len(truth), 1))
    return np.where(np.random.default_rng(seed).permuted(kept, axis=1), truth, np.nan)


def interpolate(readings):
    """What each station can do alone."""
    hours, kept = np.arange(readings.shape[1]), ~np.isnan(readings)
    pairs = zip(readings, kept, strict=True)
    return np.array([np.interp(hours, hours[own], series[own]) for series, own in pairs])


def errors(estimate, truth, readings):
    """Each station's root mean square error on the readings that it dropped."""
    return np.sqrt(np.mean((estimate - truth) ** 2, axis=1, where=np.isnan(readings)))


def draw(names, places, graph, truth, readings, field, station, out):
    figure = Figure(figsize=(10, 6.4), layout="constrained")
    axes = figure.subplot_mosaic("mk;mr;mt;ss", width_ratios=[1, 1.5], height_ratios=[1, 1, 1, 2])
    days, colours = 1 + np.arange(truth.shape[1]) / 24, {"cmap": "RdYlBu_r", "vmin": 0, "vmax": 14}

    ax = axes["m"]
    ax.add_collection(LineCollection(places[np.array(graph.edges)], color="0.7", linewidth=0.8))
    ax.scatter(*places.T, c=field.mean(axis=1), s=60, edgecolor="0.2", zorder=2, **colours)
    ax.scatter(*places[station], s=220, facecolor="none", edgecolor="black", zorder=3)
    ax.set(aspect="equal", xlabel="km east", ylabel="km north")
    ax.set_title(f"{len(places)} stations, linked within {RANGE} km", size=10)

    west_to_east = np.argsort(places[:, 0])
    titles = "Kept: a quarter of the readings", "Recovered", "All readings"
    for key, title, values in zip("krt", titles, (readings, field, truth), strict=True):
        style = {"aspect": "auto", "interpolation": "nearest", "extent": (1, 32, 0, 1), **colours}
        image = axes[key].imshow(values[west_to_east], **style)
        axes[key].set(yticks=[], ylabel="stations")
        axes[key].set_title(title, size=10)
        axes[key].tick_params(labelbottom=key == "t")
    figure.colorbar(image, ax=[axes[key] for key in "krt"], label="°C", pad=0.02)

    ax, shown = axes["s"], (station, SHOWN)
    ax.plot(days[SHOWN], truth[shown], color="0.75", linewidth=3.5, label="all readings")
    ax.plot(days[SHOWN], interpolate(readings)[shown], "C1--", linewidth=1, label="station alone")
    ax.plot(days[SHOWN], field[shown], "C0", label="recovered")
    ax.plot(days[SHOWN], readings[shown], "ko", markersize=3, label="kept")
    ax.set(xlabel="day of January 2014", ylabel="°C", xmargin=0.005)
    ax.set_title(f"{names[station].title()} (circled), whose error is the median", size=10)
    ax.legend(fontsize=8, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    figure.supxlabel(CREDIT, size=8, color="0.35")
    figure.savefig(out, dpi=100, bbox_inches="tight")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="gsp_molene_data.mat, or its folder")
    parser.add_argument("--out", default="weather.png", help="the picture to write")
    parser.add_argument("--seed", type=int, default=0, help="for the choice of readings to keep")
    arguments = parser.parse_args()
    try:
        names, places, truth = read(arguments.folder)
    except (OSError, KeyError, ValueError, MatReadError) as error:
        parser.error(f"{arguments.folder} does not hold gsp_molene_data.mat ({error})")
    readings = drop_readings(truth, arguments.seed)
    field, graph, result = recover_field(places, readings)
    together, alone = (errors(one, truth, readings) for one in (field, interpolate(readings)))
    print(f"{len(graph)} stations, {len(graph.edges)} links, {result.traffic.bytes:,} bytes sent")
    print("Root mean square error on the dropped readings:")
    print(f"  recovered together   {np.sqrt(np.mean(together**2)):.2f} °C")
    print(f"  interpolated alone   {np.sqrt(np.mean(alone**2)):.2f} °C")
    print(f"{np.sum(together < alone)} of {len(graph)} stations do better together")
    median = np.argsort(together)[len(together) // 2]
    draw(names, places, graph, truth, readings, field, median, arguments.out)
    print(f"wrote {arguments.out}")


if __name__ == "__main__":
    main()
