"""`flow`: the front door from Python."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from rieszflow.core.errors import DivergenceError, InputError, SettingError
from rieszflow.core.hardware import Hardware
from rieszflow.core.kernels import Riesz
from rieszflow.core.schedules import Constant, Growing, Schedule
from rieszflow.core.torch_modes import plain_arithmetic
from rieszflow.engine.chain import Chain, Draw
from rieszflow.engine.controller import Observer, Status, StepController
from rieszflow.engine.problem import Request, Sums
from rieszflow.functionals.base import Functional
from rieszflow.functionals.riesz import Discrepancy, Interaction
from rieszflow.measures.starts import Dirac, Gaussian, StartSource
from rieszflow.measures.tables import Samples, SampleStart
from rieszflow.measures.target import TargetSource
from rieszflow.observers.progress import ProgressBar
from rieszflow.observers.recorder import NetworkKeeper, Recorder
from rieszflow.pairsums.choice import Method
from rieszflow.runs.execution import execute, new_setup
from rieszflow.runs.outputs import summarise, trajectory_of
from rieszflow.schemes.base import Scheme
from rieszflow.schemes.neural import Backward, Forward
from rieszflow.schemes.particle import Particle
from rieszflow.storage.claims import claimed, refuse_old_run

_SCHEMES: dict[str, Scheme] = {"backward": Backward(), "forward": Forward(), "particle": Particle()}


@dataclass(frozen=True, eq=False)
class FlowResult:
    """Tensors are in float64, on the CPU, in the units of the data.

    Attributes:
        particles: The final particles, shape (N, d).
        times: The times of the snapshots, shape (K,).
        trajectory: The snapshots, shape (K, N, d).
        metrics: The columns of metrics.csv, each with a value for the start and for every step.
        summary: The content of summary.json.
    """

    particles: Tensor = field(repr=False)
    times: Tensor = field(repr=False)
    trajectory: Tensor = field(repr=False)
    metrics: dict[str, list[float]] = field(repr=False)
    summary: dict[str, Any]
    _chain: Chain = field(repr=False)

    def sample(self, n: int, time: float | None = None, seed: int = 0) -> Tensor:
        """Push `n` fresh starting points through the networks, to the step nearest to `time`."""
        with plain_arithmetic():
            return torch.cat(list(self._chain.chunks(Draw(n=n, time=time, seed=seed))))


def flow(
    target: Tensor | ArrayLike | TargetSource | None = None,
    scheme: str | Scheme = "backward",
    n_particles: int | None = None,
    *,
    weights: Tensor | ArrayLike | None = None,
    init: Tensor | ArrayLike | StartSource | None = None,
    functional: Functional | None = None,
    r: float | Riesz = 1.0,
    tau: float | None = None,
    t_end: float | None = None,
    schedule: Schedule | None = None,
    seed: int = 0,
    method: Method = "auto",
    keep_networks: bool | None = None,
    output_dir: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> FlowResult:
    """Run a Wasserstein gradient flow. What is left as None follows from the data.

    Args:
        target: Points of shape (M, d), or a target from `rieszflow.measures`. The flow runs on a
            GPU if this or `init` is a tensor there.
        scheme: "backward", "forward", "particle", or a scheme such as `Particle(momentum=0.9)`.
        n_particles: N; 200 for an array, or one for each point of `init`.
        weights: One for each of the target's points.
        init: Points of shape (N, d), or a start from `rieszflow.measures`. By default a Gaussian
            fitted to the target, and without one the origin of the plane.
        functional: By default the MMD to the target, and without one the interaction energy.
        r: The exponent, or a kernel such as `RieszL1(1.0)`.
        tau: The size of the first step.
        t_end: The time at which the flow ends.
        schedule: By default steps grow if there is a target, and are constant otherwise.
        seed: The same seed gives the same bits on the same machine and threads.
        method: How pairs are summed, as in `mmd2`.
        keep_networks: Whether `sample` is possible. By default it is, unless that takes much room.
        output_dir: A folder for the files of a command-line run. Nothing is written without it.
        progress: Whether to show a progress bar.

    Raises:
        InputError: For a setting or an array that cannot be used.
        DivergenceError: With the flow up to its last good state as `result`.

    >>> result = flow([[0.0], [1.0]], scheme="particle", n_particles=2)
    >>> sorted(abs(round(x, 1)) for x in result.particles.flatten().tolist())
    [0.0, 1.0]
    """
    if isinstance(scheme, str) and scheme not in _SCHEMES:
        raise SettingError("scheme", f"={scheme!r} is not allowed: choose {', '.join(_SCHEMES)}.")
    on_gpu = any(isinstance(points, Tensor) and points.is_cuda for points in (target, init))
    if target is not None and not isinstance(target, TargetSource):
        target = Samples(points=target, weights=weights)
    elif weights is not None:
        raise InputError("weights belong to a target that is an array: give one, or drop them.")
    if init is not None and not isinstance(init, StartSource):
        init = SampleStart(points=init)
    request = Request(
        scheme=_SCHEMES[scheme] if isinstance(scheme, str) else scheme,
        kernel=r if isinstance(r, Riesz) else Riesz(r),
        functional=functional or (Discrepancy() if target else Interaction()),
        schedule=schedule or (Growing() if target else Constant()),
        target=target,
        init=init or (Gaussian() if target else Dirac()),
        sums=Sums(method=method),
        trainer=Hardware(accelerator="gpu" if on_gpu else "cpu"),
        tau=tau,
        t_end=t_end,
        n_particles=n_particles,
        seed=seed,
        keep_networks=keep_networks,
    )
    with torch.inference_mode(False), plain_arithmetic():
        return _run(request, None if output_dir is None else Path(output_dir), progress)


def _run(request: Request, run_dir: Path | None, progress: bool) -> FlowResult:
    problem = request.resolve()
    controller, recorder, keeper = StepController(problem), Recorder(problem), NetworkKeeper()
    described = {key: repr(getattr(request, key)) for key in ("scheme", "functional", "schedule")}
    setup = new_setup(controller, described, {}, request.keep_networks)
    observers: list[Observer] = [keeper] if setup.keep_networks else []
    observers += [ProgressBar(recorder.history)] if progress else []

    def result(status: Status) -> FlowResult:
        rows = recorder.history.rows
        times, trajectory = trajectory_of(recorder.history, controller.state, problem.units)
        metrics = {name: [row[name] for row in rows] for name in rows[0]}
        network_of = keeper.networks.__getitem__ if setup.keep_networks else None
        chain = Chain(problem.start, problem.units, metrics["time"][1:], network_of)
        summary = summarise(recorder, controller.state, status)
        return FlowResult(trajectory[-1].clone(), times, trajectory, metrics, summary, chain)

    try:
        if run_dir is None:
            controller.run([recorder, *observers])
        else:
            with claimed(run_dir):
                refuse_old_run(run_dir)
                execute(controller, recorder, setup, run_dir, observers)
    except DivergenceError as error:
        error.result = result("failed")
        raise
    return result("finished")
