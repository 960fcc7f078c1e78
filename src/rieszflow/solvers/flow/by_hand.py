"""The loop of a flow for users who take its steps one by one."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from rieszflow.base.arrays import as_points
from rieszflow.base.errors import InputError
from rieszflow.base.torch_modes import plain_arithmetic
from rieszflow.problem.functionals.energy import Energy
from rieszflow.problem.functionals.internal import is_noise
from rieszflow.problem.starts import Start
from rieszflow.solvers.flow.controller import Controller
from rieszflow.solvers.flow.stepping import Stepping
from rieszflow.solvers.schedules import Schedule
from rieszflow.solvers.schemes.base import Scheme
from rieszflow.solvers.schemes.names import named_scheme
from rieszflow.solvers.task import problem_at
from rieszflow.solvers.trainer_settings import TrainerSettings, check_one_device, trainer_keys


class StepResult(NamedTuple):
    """What a `for` loop gets after each step. `module` is None where no network was trained."""

    step: int
    time: float
    tau: float
    particles: Tensor
    energy: float
    module: Any


class StepController(Controller):
    """Chains the steps of a scheme: each starts from the particles that the last one resampled.

    A `for` loop over it takes one step at a time. It gets the `step`'s number, its `time` and
    `tau`, the new `particles`, their `energy`, and the trained `module`. `flow` runs the same loop.

    Args:
        energy: F.
        x: The starting particles, shape (N, d). The flow runs on their device.
        scheme: "backward", "forward", "particle", or a scheme such as `Backward(step=Mine)`.
            By default as in `flow`.
        tau: The size of the steps, or without `t_end` that of the first. By default each step is
            sized by its error.
        t_end: The time at which the flow ends. By default it ends once it has converged.
        schedule: Another rule for the steps' sizes.
        seed: The same seed gives the same bits on the same machine and threads.
        trainer: As in `flow`.
        save_at: Times on which steps end.

    >>> import rieszflow as rf
    >>> for state in StepController(rf.Energy(target=[5.0]), [0.0], tau=1, t_end=1.5):
    ...     print(state.step, state.time, round(state.particles.item(), 2))
    1 1.0 1.0
    2 1.5 1.5
    """

    def __init__(
        self,
        energy: Energy,
        x: Tensor | ArrayLike,
        scheme: str | Scheme | None = None,
        *,
        tau: float | None = None,
        t_end: float | None = None,
        schedule: Schedule | None = None,
        seed: int = 0,
        trainer: Mapping[str, Any] | Callable[..., Any] | None = None,
        save_at: Tensor | ArrayLike | None = None,
    ) -> None:
        x = as_points(x, "x").detach().double()
        keys = {"accelerator": "gpu" if x.is_cuda else "cpu"} | trainer_keys(trainer)
        check_one_device(hardware := TrainerSettings(**keys))
        times: Any = {"tau": tau, "t_end": t_end, "schedule": schedule, "save_at": save_at}
        is_noisy = isinstance(energy, Energy) and is_noise(energy.functional) and not trainer
        scheme = scheme or ("particle" if is_noisy else "backward")
        given = Stepping(scheme=named_scheme(scheme), seed=seed, trainer=hardware, **times)
        if not given.scheme.moves_points:
            raise InputError(f"{type(scheme).__name__} moves no given particles: use rf.flow.")
        energy, scales = problem_at(energy, x, given.sums_tolerance)
        super().__init__(given.spec(energy, Start.of_points(x.cpu().clone()), scales))

    def __iter__(self) -> Iterator[StepResult]:
        outcomes = self._outcomes(())
        while True:
            with torch.inference_mode(False), plain_arithmetic():  # Not for the user's loop body.
                if (outcome := next(outcomes, None)) is None:
                    return
            now = self.state
            yield StepResult(now.step, now.time, now.tau, now.particles, now.energy, outcome.module)
