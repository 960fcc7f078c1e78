"""Draws the pictures in docs/gallery/."""

import shutil
from pathlib import Path

from PIL import Image

from benchmarks.experiments import SWEEPS, runs
from rieszflow.runs.sweeps import compare

GALLERY = Path("docs/gallery")


def publish(source: Path, name: str) -> None:
    """With a palette, which is a third of the size."""
    picture = Image.open(source).convert("RGB").quantize(48, Image.Quantize.FASTOCTREE)
    picture.save(GALLERY / f"{name}.png", optimize=True)


if __name__ == "__main__":
    GALLERY.mkdir(exist_ok=True)
    for name in SWEEPS:
        folder = runs(name)[0].parent
        compare(folder)  # Runs that are used again get today's figures.
        if name == "exponents":
            publish(folder / "errors.png", "errors")
            publish(folder / "scales.png", "scales")
        else:
            publish(folder / "snapshots.png", name)
    shutil.copy(runs("mnist")[0] / "flow.gif", GALLERY / "mnist.gif")
