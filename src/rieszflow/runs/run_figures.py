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
from rieszflow.figures.curves import MetricCurve
from rieszflow.figures.report.page import ShownRun, write_report
from rieszflow.purposes import PURPOSES
from rieszflow.runs.verdict import sentences
from rieszflow.samplers.base import SampleQuality
from rieszflow.samplers.figures import write_sample_figures
from rieszflow.storage.history import History
from rieszflow.storage.schema import SetupFile


def shown_run(
    label: str, summary: dict[str, Any], setup: SetupFile, history: History,
    arrays: Mapping[str, np.ndarray], target: Target | None, region: Region | None,
) -> ShownRun:  # fmt: skip
    """`arrays` are those of trajectory.npz."""
    kind, purpose, rows = target.kind if target else Kind(), PURPOSES[setup.purpose], history.rows
    times, particles = (torch.from_numpy(arrays[key]) for key in ("times", "particles"))
    film = kind.film(times, particles, target, arrays.get("support"))
    film = region.film(film, particles, target) if region else film
    film = replace(film, exact=arrays.get("exact"))
    if purpose.clock == "step":
        film = replace(film, times=arrays.get("steps", film.times), clock="step")
    names = purpose.curve_names(rows[-1])
    lines = {name: MetricCurve.of(rows[1:], purpose.clock, name) for name in names}
    for stage, own in history.stages.items():
        for name in (name for row in own[:1] for name in row if name != "update"):
            lines[f"{stage}: {name}"] = MetricCurve.of(own, "update", name)
    verdict = " ".join(sentences(summary, purpose, kind, rows[0]["energy"]))
    return ShownRun(label, verdict, summary, setup.config, summary["headline"], rows, lines, film)


def write_figures(
    run_dir: Path, subject: str, shown: ShownRun, kind: Kind, quality: SampleQuality
) -> None:
    assert shown.film is not None
    sizes = MetricCurve.of(shown.rows[1:], "time", "tau")
    taus = {"tau": sizes} if shown.film.clock == "time" else {}
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # Letters the font lacks.
        snapshots.write_snapshots(shown.film, run_dir / "flow.png")
        snapshots.write_animation(shown.film, run_dir / "flow.gif")
        curves.write_curves({**shown.curves, **taus}, run_dir / "metrics.png")
        shown = replace(shown, figures=write_sample_figures(run_dir, kind, quality))
    title = f"rieszflow: {subject}, {shown.label}"
    write_report(title, shown.verdict, [shown], run_dir / "report.html")
