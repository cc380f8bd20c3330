"""The cameraman, from a real compressive camera that took one measurement for every ten pixels.

    python examples/camera.py FOLDER --out camera.png

FOLDER holds the four .mat files of ReconNet's real data at a rate of 0.10 (Kulkarni et al. 2016,
MIT licence), from the camera of Kerviche, Zhu and Ashok (2014).

The camera measures each block of 33 × 33 pixels on its own. Four agents hold a strip of blocks
each, and together recover the whole picture as one sparse vector of wavelet coefficients.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pywt
from matplotlib.figure import Figure
from scipy.io import loadmat
from scipy.sparse.linalg import LinearOperator

import diht

BLOCK, SIDE = 33, 264  # pixels
AGENTS = 4
K = 1200  # about a sixth of the measurements
ITERATIONS = 50  # the picture has settled by then, and more would fit the camera's noise
LEVELS, MARGIN = 4, 12  # the margin keeps the periodic transform from joining opposite edges
FADING = 0.7  # each finer level is expected to be this much weaker


def read(folder):
    """The camera's matrix, and for each block in view its measurements and its pixels' places."""
    phi = loadmat(folder / "phi_0_10_1089.mat")["phi"]
    measured = loadmat(folder / "cameraman_cs_meas_0_10.mat")["cs_meas_0_10"]
    x, y = (loadmat(folder / f"{axis}_blk_ind.mat")[f"{axis}_blk_ind"].astype(int) for axis in "xy")
    # The sensor lies on its side, stores a block by columns, and sees more than the picture.
    across, down = np.divmod(np.arange(BLOCK**2), BLOCK)
    rows = BLOCK * (31 - x.reshape(-1, 1)) - 1 - across
    columns = BLOCK * (15 - y.reshape(-1, 1)) + down
    seen = ((rows >= 0) & (rows < SIDE) & (columns >= 0) & (columns < SIDE)).all(axis=1)
    order = np.flatnonzero(seen)[np.argsort(rows[seen, 0], kind="stable")]
    return phi, measured[order], (SIDE * rows + columns)[order]


class Wavelets:
    """An orthogonal wavelet basis, moved by `shift` pixels, with its finer levels scaled down.

    Hard thresholding then keeps a fine detail only on stronger evidence than a coarse one.
    """

    def __init__(self, name, shift):
        self._name, self._shift = name, shift
        zero, self._places = self._transform(np.zeros(SIDE**2))
        self._weights = np.ones_like(zero)
        for level, bands in enumerate(self._places[1:], 1):
            for band in bands.values():
                self._weights[band] = FADING**level
        self.size = zero.size

    def _transform(self, pixels):
        image = np.roll(np.pad(pixels.reshape(SIDE, SIDE), MARGIN), self._shift, (0, 1))
        return pywt.coeffs_to_array(pywt.wavedec2(image, self._name, "periodization", LEVELS))

    def analyze(self, pixels):
        return (self._weights * self._transform(pixels)[0]).ravel()

    def synthesize(self, x):
        array = self._weights * x.reshape(self._weights.shape)
        levels = pywt.array_to_coeffs(array, self._places, "wavedec2")
        image = np.roll(pywt.waverec2(levels, self._name, "periodization"), -self._shift, (0, 1))
        return image[MARGIN:-MARGIN, MARGIN:-MARGIN].ravel()


def back_project(phi, measured, places):
    pixels = np.zeros(SIDE**2)
    pixels[places] = measured.reshape(len(places), -1) @ phi
    return pixels


def strip(phi, places, basis):
    """One agent's rows of A, from coefficients to its blocks' measurements. No matrix is stored."""
    return LinearOperator(
        (len(places) * len(phi), basis.size),
        matvec=lambda x: (basis.synthesize(x)[places] @ phi.T).ravel(),
        rmatvec=lambda residual: basis.analyze(back_project(phi, residual, places)),
        dtype=float,
    )


def recover_picture(phi, measured, places, basis):
    shares = zip(np.split(places, AGENTS), np.split(measured, AGENTS), strict=True)
    blocks = [(strip(phi, own, basis), b.ravel()) for own, b in shares]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "x was still moving", diht.RecoveryWarning)
        result = diht.recover(
            blocks, k=K, algorithm="diht", graph="line", max_iterations=ITERATIONS
        )
    return basis.synthesize(result.x)


def draw(panels, out):
    figure = Figure(figsize=(3.2 * len(panels), 3.9), layout="constrained")
    for ax, (title, pixels) in zip(figure.subplots(1, len(panels)), panels.items(), strict=True):
        dark, light = np.percentile(pixels, [1, 99.5])
        ax.imshow(pixels.reshape(SIDE, SIDE), cmap="gray", vmin=dark, vmax=light)
        ax.set_title(title, size=10)
        ax.set_axis_off()
    for edge in range(SIDE // AGENTS, SIDE, SIDE // AGENTS):
        figure.axes[0].axhline(edge - 0.5, color="white", linewidth=2)
    for number in range(AGENTS):
        place = 4, number * SIDE // AGENTS + 6
        box = {"color": "white", "pad": 1}
        figure.axes[0].text(*place, f"agent {number + 1}", va="top", size=8, bbox=box)
    credit = "Measurements: Kerviche, Zhu and Ashok 2014, published with ReconNet (MIT licence)"
    figure.supxlabel(credit, size=8, color="0.35")
    figure.savefig(out, dpi=100, bbox_inches="tight")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="the folder with the camera's .mat files")
    parser.add_argument("--out", default="camera.png", help="the picture to write")
    parser.add_argument("--runs", type=int, default=6, help="how many bases to average over")
    arguments = parser.parse_args()
    if arguments.runs < 1:
        parser.error("--runs must be at least 1")
    try:
        phi, measured, places = read(arguments.folder)
    except (OSError, KeyError) as error:
        parser.error(f"{arguments.folder} does not hold the camera's four .mat files ({error})")
    print(f"{measured.size:,} measurements of {SIDE**2:,} pixels, held by {AGENTS} agents")
    # Each basis leaves artefacts in places of its own, and they fade in the mean.
    pictures = []
    for run in range(arguments.runs):
        basis = Wavelets(("sym4", "haar", "sym4")[run % 3], shift=3 * run)
        pictures.append(recover_picture(phi, measured, places, basis))
        print(f"run {run + 1} of {arguments.runs}", flush=True)
    plain = back_project(phi, measured, places)  # least squares, as phi's rows are orthonormal
    panels = {
        f"{measured.size:,} measurements of {SIDE**2:,} pixels,\nby least squares": plain,
        f"One run of DIHT:\n{K:,} wavelet coefficients": pictures[0],
    }
    if len(pictures) > 1:
        panels[f"The mean of {len(pictures)} runs,\nin shifted bases"] = np.mean(pictures, axis=0)
    draw(panels, arguments.out)
    print(f"wrote {arguments.out}")


if __name__ == "__main__":
    main()
