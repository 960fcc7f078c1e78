"""Draws the pictures in docs/gallery/."""

import shutil
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from benchmarks.experiments import SWEEPS, runs
from rieszflow.figures.line_drawing import line_width
from rieszflow.runs.sweeps import compare

GALLERY = Path("docs/gallery")


def publish(source: Path, name: str) -> None:
    """With a palette, which is a third of the size."""
    picture = Image.open(source).convert("RGB").quantize(48, Image.Quantize.FASTOCTREE)
    picture.save(GALLERY / f"{name}.png", optimize=True)


def drawn_large(run: Path) -> Path:
    line = np.load(run / "particles.npy")
    figure = Figure((8 * np.ptp(line[:, 0]) / np.ptp(line[:, 1]), 8))
    axes = figure.add_axes((0, 0, 1, 1), aspect="equal", xmargin=0.01, ymargin=0.01)
    axes.plot(*line.T, color="black", linewidth=line_width(line) * 72 * 8 / np.ptp(line[:, 1]))
    axes.set_axis_off()
    figure.savefig(run / "line.png", dpi=130)
    return run / "line.png"


if __name__ == "__main__":
    GALLERY.mkdir(exist_ok=True)
    for name in sys.argv[1:] or SWEEPS:
        folder = runs(name)[0].parent
        compare(folder)  # Runs that are used again get today's figures.
        if name == "exponents":
            publish(folder / "errors.png", "errors")
            publish(folder / "scales.png", "scales")
        elif name == "curve":
            publish(drawn_large(folder / "0"), name)
        else:
            publish(folder / "snapshots.png", name)
        if name == "mnist":
            shutil.copy(folder / "0" / "flow.gif", GALLERY / "mnist.gif")
