"""Writes the result files and figures of a flow that has ended."""

import platform
import warnings
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import torch

from rieszflow.core.atomic import replacing
from rieszflow.engine.controller import FlowState, Status
from rieszflow.exact.references import Reference
from rieszflow.measures.kinds import ImageKind, Kind
from rieszflow.observers.recorder import Recorder
from rieszflow.runs.judging import judged
from rieszflow.runs.results import FlowResult
from rieszflow.runs.sample_quality import SampleQuality
from rieszflow.storage.results import write_arrays, write_summary

_SHOWN_SAMPLES = 100


def summarise(
    recorder: Recorder, state: FlowState, status: Status, quality: SampleQuality
) -> dict[str, Any]:
    problem = recorder.metrics.problem
    last = recorder.history.rows[-1] if recorder.history.rows else {}
    return {
        "status": status,
        "steps": state.step,
        "time": state.time,
        "iterations": state.iterations,
        "train_seconds": state.seconds,
        **{name: value for name, value in last.items() if name not in ("step", "time", "tau")},
        **judged(problem, state, status, last.get("mmd2"), quality.doubts),
        **quality.summary,
        "scheme": type(problem.scheme).__name__.lower(),
        "r": problem.scales.r,
        "tau": problem.pace.tau,
        "t_end": problem.pace.t_end,
        "n_particles": problem.scales.n_particles,
        "dim": problem.scales.dim,
        "seed": problem.seed,
        "backend": problem.energy.scene.sums.name,
        "device": problem.hardware.device.type,
        "ranks": problem.energy.ranks.size,
        "source": problem.target.source if problem.target else None,
        "versions": {
            "python": platform.python_version(),
            **{name: version(name) for name in ("rieszflow", "torch", "lightning", "numba")},
        },
    }


def write_outputs(
    run_dir: Path,
    result: FlowResult,
    recorder: Recorder,
    state: FlowState,
    config: dict[str, Any],
    quality: SampleQuality,
) -> None:
    if result.summary["status"] != "finished":  # What stopped the flow may also stop the figures.
        write_summary(run_dir, result.summary)
    _write_results(run_dir, result, recorder, state, config, quality)
    write_summary(run_dir, result.summary)


def _write_results(
    run_dir: Path,
    result: FlowResult,
    recorder: Recorder,
    state: FlowState,
    config: dict[str, Any],
    quality: SampleQuality,
) -> None:
    """A flow that was stopped gets its arrays only, so that the process can end promptly."""
    problem, rows, summary = recorder.metrics.problem, recorder.history.rows, result.summary
    target, region = problem.target, problem.energy.region
    earlier = [shot.step for shot in recorder.history.snapshots if shot.step < state.step]
    arrays = {
        "times": result.times.numpy(),
        "steps": np.array([*earlier, state.step]),
        "particles": result.trajectory.numpy(),
    }
    if reference := recorder.metrics.reference:
        arrays["support"] = _support(reference, result.times.tolist())
    # A generative run is to stay small, and its images are the user's own.
    is_bulky = problem.scheme._makes_samples and isinstance(problem.kind, ImageKind)
    write_arrays(run_dir, arrays, None if is_bulky else target)
    hurry = summary["status"] == "interrupted"
    if target:
        target.kind.write_results(run_dir, state.particles.cpu(), target, hurry)
    if hurry:
        return
    if region:
        region.write_results(run_dir, result.particles, target)
    if result.rows is not None:
        with replacing(run_dir / "rows.npy") as file:
            np.save(file, result.rows)
        problem.kind.write_rows(run_dir, torch.from_numpy(result.rows))

    from rieszflow.figures import curves, snapshots
    from rieszflow.figures.report.page import write_report
    from rieszflow.runs.showing import shown_run

    shown = shown_run(f"{summary['scheme']} scheme", summary, config, rows, arrays, target, region)
    assert shown.film is not None
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # Letters the font lacks.
        snapshots.write_snapshots(shown.film, run_dir / "flow.png")
        snapshots.write_animation(shown.film, run_dir / "flow.gif")
        curves.write_curves(rows, run_dir / "metrics.png")
        shown = replace(shown, figures=_write_sample_figures(run_dir, problem.kind, quality))
    subject = target.source if target else type(problem.energy.functional).__name__
    write_report(
        f"rieszflow: {subject}, {shown.label}", shown.verdict, [shown], run_dir / "report.html"
    )


def _write_sample_figures(run_dir: Path, kind: Kind, quality: SampleQuality) -> dict[str, Path]:
    """By their captions."""
    from rieszflow.figures import samples

    figures, calibration = {}, quality.calibration
    if isinstance(kind, ImageKind) and quality.samples is not None and quality.nearest is not None:
        titles = ("new samples", "the nearest training image to each")
        grids = (kind.as_images(x[:_SHOWN_SAMPLES]) for x in (quality.samples, quality.nearest))
        samples.write_panels(dict(zip(titles, grids, strict=True)), run_dir / "samples.png")
        figures["New samples"] = run_dir / "samples.png"
    if calibration and calibration.names:
        samples.write_calibration(calibration.ranks, calibration.names, run_dir / "calibration.png")
        figures["Calibration on held-out rows"] = run_dir / "calibration.png"
    return figures


def _support(reference: Reference, times: list[float]) -> np.ndarray:
    """Shape (K, L, 1 or 2): each snapshot's lines, separated and filled up with NaN."""
    gap = ((0, 1), (0, 0))
    lines = [
        [np.pad(line, gap, constant_values=np.nan) for line in reference.support(t)] for t in times
    ]
    support = np.full((len(times), *np.concatenate(lines[0]).shape), np.nan)
    for index, parts in enumerate(lines):
        if parts:
            support[index] = np.concatenate(parts)
    return support
