"""Writes the result files and figures of a flow that has ended."""

import functools
import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import torch

from rieszflow.base.files.atomic import replacing
from rieszflow.base.kernels import Riesz
from rieszflow.base.units import to_user
from rieszflow.runs.judgement import judged
from rieszflow.runs.observers.recorder import Recorder
from rieszflow.runs.references.base import Reference
from rieszflow.runs.results import FlowResult
from rieszflow.runs.run_figures import View
from rieszflow.runs.sampling.base import SampleQuality
from rieszflow.runs.storage.results import write_arrays, write_summary
from rieszflow.solvers.flow.state import FlowState, Status
from rieszflow.solvers.schemes.neural import NeuralScheme


def summarise(
    recorder: Recorder, state: FlowState, status: Status, quality: SampleQuality, is_cut_short: bool
) -> dict[str, Any]:
    spec, tracers = recorder.metrics.spec, recorder.history.tracers
    kernel = spec.energy.kernel
    last = recorder.history.rows[-1] if recorder.history.rows else {}
    return {
        "status": status,
        "steps": state.step,
        "time": state.time,
        "iterations": state.iterations,
        "train_seconds": state.seconds,
        "metric_seconds": recorder.seconds,
        **({"path_error": None} if spec.energy.diffuses and spec.scheme.has_time else {}),
        **{name: value for name, value in last.items() if name not in ("step", "time", "tau")},
        **({"path_error_until": tracers.state.time} if tracers and tracers.has_stopped else {}),
        **judged(spec, state, status, last, quality.doubts, is_cut_short),
        **quality.summary,
        "scheme": type(spec.scheme).__name__.lower(),
        **({"network": spec.scheme.network.name} if isinstance(spec.scheme, NeuralScheme) else {}),
        **({"own_step": True} if getattr(spec.scheme, "step_class", None) else {}),
        "clock": recorder.metrics.purpose.clock,
        "headline": recorder.metrics.headline,
        "r": kernel.r if isinstance(kernel, Riesz) else None,
        "kernel": repr(kernel),
        "tau": spec.pace.tau,
        "t_end": spec.pace.t_end,
        "n_particles": spec.scales.n_particles,
        "dim": spec.scales.dim,
        "seed": spec.seed,
        "backend": spec.energy.scene.sums.name,
        "device": spec.hardware.device.type,
        "ranks": spec.energy.ranks.size,
        "source": spec.target.source if spec.target else None,
        "versions": {**versions()},
    }


@functools.cache
def versions() -> dict[str, str]:
    packages = {name: version(name) for name in ("rieszflow", "torch", "lightning", "numba")}
    return {"python": platform.python_version(), **packages}


def exact_arrays(recorder: Recorder, times: list[float]) -> dict[str, np.ndarray]:
    """What trajectory.npz holds of the exact flow, where one is known."""
    if not (reference := recorder.metrics.reference):
        return {}
    arrays = {"support": _support(reference, times)} if reference.support(times[0]) else {}
    units = recorder.metrics.spec.units
    exact = [x for time in times if (x := reference.points(time)) is not None]
    return arrays | ({"exact": to_user(torch.stack(exact), units).numpy()} if exact else {})


def write_outputs(
    run_dir: Path, result: FlowResult, view: View, recorder: Recorder, state: FlowState, name: str
) -> None:
    """A flow that was stopped gets its arrays only, so that the process can end promptly."""
    spec, summary = recorder.metrics.spec, result.summary
    if summary["status"] != "finished":  # What stopped the flow may also stop the figures.
        write_summary(run_dir, summary)
    target, region = spec.target, spec.energy.region
    has_file = recorder.metrics.purpose.writes_target(spec.kind)
    write_arrays(run_dir, view.arrays | view.density, target if has_file else None)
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
        spec.kind.write_rows(run_dir, torch.from_numpy(result.rows))

    view.write(run_dir, name)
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
