"""Writes the result files and figures of a flow that has ended."""

import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import torch

from rieszflow.core.atomic import replacing
from rieszflow.core.kernels import Riesz
from rieszflow.core.units import to_user
from rieszflow.engine.controller import FlowState, Status
from rieszflow.exact.references import Reference
from rieszflow.observers.recorder import Recorder
from rieszflow.runs.judgement import judged
from rieszflow.runs.results import FlowResult
from rieszflow.samplers.base import SampleQuality
from rieszflow.storage.results import write_arrays, write_summary
from rieszflow.storage.schema import SetupFile


def summarise(
    recorder: Recorder, state: FlowState, status: Status, quality: SampleQuality
) -> dict[str, Any]:
    problem, shadow = recorder.metrics.problem, recorder.history.shadow
    kernel = problem.energy.kernel
    last = recorder.history.rows[-1] if recorder.history.rows else {}
    return {
        "status": status,
        "steps": state.step,
        "time": state.time,
        "iterations": state.iterations,
        "train_seconds": state.seconds,
        **{name: value for name, value in last.items() if name not in ("step", "time", "tau")},
        **({"path_error_until": shadow.time} if shadow and shadow.has_stopped else {}),
        **judged(problem, state, status, last, quality.doubts),
        "sample_warning": quality.remark,
        **quality.summary,
        "scheme": type(problem.scheme).__name__.lower(),
        "clock": recorder.metrics.purpose.clock,
        "headline": recorder.metrics.headline,
        "r": kernel.r if isinstance(kernel, Riesz) else None,
        "kernel": repr(kernel),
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
    run_dir: Path, result: FlowResult, recorder: Recorder, state: FlowState, setup: SetupFile,
    quality: SampleQuality,
) -> None:  # fmt: skip
    """A flow that was stopped gets its arrays only, so that the process can end promptly."""
    problem, history, summary = recorder.metrics.problem, recorder.history, result.summary
    if summary["status"] != "finished":  # What stopped the flow may also stop the figures.
        write_summary(run_dir, summary)
    target, region = problem.target, problem.energy.region
    earlier = [shot.step for shot in history.snapshots_before(state.step)]
    arrays = {"times": result.times.numpy(), "steps": np.array([*earlier, state.step])}
    arrays["particles"] = result.trajectory.numpy()
    if reference := recorder.metrics.reference:
        arrays["support"] = _support(reference, result.times.tolist())
        exact = [x for time in result.times.tolist() if (x := reference.points(time)) is not None]
        arrays |= {"exact": to_user(torch.stack(exact), problem.units).numpy()} if exact else {}
    has_file = recorder.metrics.purpose.writes_target(problem.kind)
    write_arrays(run_dir, arrays, target if has_file else None)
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

    from rieszflow.runs.run_figures import shown_run, write_figures

    label = f"{summary['scheme']} scheme"
    shown = shown_run(label, summary, setup, history, arrays, target, region)
    subject = target.source if target else type(problem.energy.functional).__name__
    write_figures(run_dir, subject, shown, problem.kind, quality)
    write_summary(run_dir, summary)


def _support(reference: Reference, times: list[float]) -> np.ndarray:
    """Shape (K, L, 1 or 2): each snapshot's lines, separated and filled up with NaN."""
    gap = ((0, 1), (0, 0))
    lines = [[np.pad(x, gap, constant_values=np.nan) for x in reference.support(t)] for t in times]
    support = np.full((len(times), *np.concatenate(lines[0]).shape), np.nan)
    for index, parts in enumerate(lines):
        if parts:
            support[index] = np.concatenate(parts)
    return support
