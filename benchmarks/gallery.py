"""Draws the pictures in docs/gallery/."""

import contextlib
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import torch
from matplotlib.figure import Figure
from PIL import Image

from benchmarks.experiments import DIFFUSIONS, SWEEPS, runs
from benchmarks.jobs import KEPT, sweep
from benchmarks.path_errors import draw_work
from rieszflow.applications.drawings.pen_widths import dot_radius, line_width
from rieszflow.applications.samplers.sample_files import write_samples
from rieszflow.runs.results import stored_sampler
from rieszflow.runs.sampling.base import Draw
from rieszflow.runs.sweeps.comparison import compare

GALLERY = Path("docs/gallery")
_INCHES = 8


def publish(source: Path, name: str) -> None:
    """With a palette, which is a third of the size."""
    picture = Image.open(source).convert("RGB").quantize(48, Image.Quantize.FASTOCTREE)
    picture.save(GALLERY / f"{name}.png", optimize=True)


def drawn_large(run: Path, is_line: bool) -> Path:
    points = np.load(run / "particles.npy")
    width, height = np.ptp(points, axis=0)
    figure, to_points = Figure((_INCHES * width / height, _INCHES)), 72 * _INCHES / height
    axes = figure.add_axes((0, 0, 1, 1), aspect="equal", xmargin=0.01, ymargin=0.01)
    if is_line:
        axes.plot(*points.T, color="black", linewidth=to_points * line_width(points))
    else:
        radius = dot_radius(torch.from_numpy(points), (width, height))
        axes.scatter(*points.T, (2 * to_points * radius) ** 2, "black", linewidths=0)
    axes.set_axis_off()
    figure.savefig(run / "large.png", dpi=130)
    return run / "large.png"


def of_samplers(name: str) -> Path:
    """The corner plot is the last figure of the commands in docs/posteriors.md."""
    if name == "mnist_generate":
        return sweep(name, f"experiment={name}")[0] / "samples.png"
    if name == "mnist_inpaint":
        run = sweep(name, f"experiment={name}")[0]
        np.save(given := run / "given.npy", np.load(run / "particles.npy")[:8])
    else:
        example = re.findall(
            r"```python\n(.*?)```", Path("docs/posteriors.md").read_text("utf-8"), re.S
        )[0]
        with contextlib.chdir(KEPT):
            exec(example, {})
        table = "target=file", f"target.path={KEPT}/throws.csv", "target.given=[distance,flight]"
        run, given = sweep(name, *table, "scheme=generative")[0], [21, 1.9]
    given = str(given) if isinstance(given, Path) else given
    write_samples(stored_sampler(run, False), Draw(n=10_000), given, run / "drawn.png", True)
    return run / "drawn.png"


if __name__ == "__main__":
    for made in (GALLERY, KEPT):
        made.mkdir(parents=True, exist_ok=True)
    for name in sys.argv[1:] or [*SWEEPS, "mnist_generate", "mnist_inpaint", "corner", "work"]:
        if name == "work":
            draw_work(KEPT / "work.png")
            publish(KEPT / "work.png", name)
            continue
        if name not in SWEEPS:
            publish(of_samplers(name), name)
            continue
        folder = runs(name)[0].parent
        compare(folder)  # Runs that are used again get today's figures.
        if name == "exponents":
            publish(folder / "errors.png", "errors")
            publish(folder / "scales.png", "scales")
        elif name == "schemes":
            publish(folder / "convergence.png", name)
        elif name in DIFFUSIONS:
            publish(folder / "0" / "density.png", name)
        elif name in ("curve", "stippling"):
            publish(drawn_large(folder / "0", name == "curve"), name)
        else:
            publish(folder / "snapshots.png", name)
        if name == "mnist":
            shutil.copy(folder / "0" / "flow.gif", GALLERY / "mnist.gif")
