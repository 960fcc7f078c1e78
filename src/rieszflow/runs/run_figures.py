"""What the figures and the report show of a run, whether it has just ended or lies in a sweep."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from rieszflow.data.region import Region
from rieszflow.data.target import Kind, Target
from rieszflow.figures import curves, snapshots
from rieszflow.figures.clocks import Rows, clock
from rieszflow.figures.report.page import ShownRun, write_report
from rieszflow.images.kind import ImageKind
from rieszflow.runs.verdict import sentences
from rieszflow.samplers.figures import write_calibration, write_panels
from rieszflow.samplers.quality import SampleQuality

_SHOWN_SAMPLES = 100


def shown_run(
    label: str, summary: dict[str, Any], config: dict[str, Any], rows: Rows,
    arrays: Mapping[str, np.ndarray], target: Target | None, region: Region | None,
) -> ShownRun:  # fmt: skip
    """`arrays` are those of trajectory.npz."""
    kind = target.kind if target else Kind()
    times, particles = (torch.from_numpy(arrays[key]) for key in ("times", "particles"))
    film = kind.film(times, particles, target, arrays.get("support"))
    film = region.film(film, particles, target) if region else film
    if clock(rows) == "step":
        film = replace(film, times=arrays.get("steps", film.times), clock="step")
    remark = "" if "held_out_mmd2" in summary else kind.remark(summary)
    return ShownRun(label, sentences(summary, rows, remark), summary, config, rows, film)


def write_figures(
    run_dir: Path, subject: str, shown: ShownRun, kind: Kind, quality: SampleQuality
) -> None:
    assert shown.film is not None
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # Letters the font lacks.
        snapshots.write_snapshots(shown.film, run_dir / "flow.png")
        snapshots.write_animation(shown.film, run_dir / "flow.gif")
        curves.write_curves(shown.rows, run_dir / "metrics.png")
        shown = replace(shown, figures=_write_sample_figures(run_dir, kind, quality))
    title = f"rieszflow: {subject}, {shown.label}"
    write_report(title, shown.verdict, [shown], run_dir / "report.html")


def _write_sample_figures(run_dir: Path, kind: Kind, quality: SampleQuality) -> dict[str, Path]:
    """By their captions."""
    figures, calibration = {}, quality.calibration
    if isinstance(kind, ImageKind) and quality.samples is not None and quality.nearest is not None:
        titles = ("new samples", "the nearest training image to each")
        grids = (kind.as_images(x[:_SHOWN_SAMPLES]) for x in (quality.samples, quality.nearest))
        write_panels(dict(zip(titles, grids, strict=True)), run_dir / "samples.png")
        figures["New samples"] = run_dir / "samples.png"
    if calibration and calibration.names:
        write_calibration(calibration.ranks, calibration.names, run_dir / "calibration.png")
        figures["Calibration on held-out rows"] = run_dir / "calibration.png"
    return figures
