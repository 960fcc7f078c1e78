"""Draws the pictures in docs/gallery/."""

import shutil
from pathlib import Path

from PIL import Image

from benchmarks.experiments import SWEEPS, runs

GALLERY = Path("docs/gallery")


def publish(source: Path, name: str) -> None:
    """With a palette, which is a third of the size."""
    picture = Image.open(source).convert("RGB").quantize(48, Image.Quantize.FASTOCTREE)
    picture.save(GALLERY / f"{name}.png", optimize=True)


if __name__ == "__main__":
    GALLERY.mkdir(exist_ok=True)
    for name in SWEEPS:
        first, *_, last = runs(name)
        if name == "exponents":
            publish(first.parent / "errors.png", "errors")
            publish(first.parent / "scales.png", "scales")
        elif name == "stippling":
            publish(last / "flow.png", name)
        else:
            publish(first.parent / "snapshots.png", name)
    shutil.copy(runs("mnist")[0] / "flow.gif", GALLERY / "mnist.gif")
