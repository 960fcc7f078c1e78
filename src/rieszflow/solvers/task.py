"""What the controller gives a scheme for one step, and what it gets back."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import torch
from torch import Tensor

from rieszflow.base.clouds import Field
from rieszflow.base.errors import InputError, SettingError
from rieszflow.base.streams import stream, stream_seed
from rieszflow.pairsums.choice import FLOW_TOLERANCE
from rieszflow.problem.densities import estimated_log_density, is_sample
from rieszflow.problem.functionals.energy import Energy
from rieszflow.problem.starts import Start
from rieszflow.solvers.diffusion_checks import check_diffusion, check_smooth_start
from rieszflow.solvers.fits import Fits
from rieszflow.solvers.scales import Scales
from rieszflow.solvers.schedules import USUAL_TOLERANCE
from rieszflow.solvers.trainer_settings import TrainerSettings

Memory = dict[str, Any]
"""Tensors and plain types that a scheme carries from step to step. Checkpoints store it."""


@dataclass(frozen=True, eq=False)
class PreviousStep:
    """Its size, each particle's mean velocity in it, and the gradient at its beginning."""

    tau: float
    velocity: Tensor
    gradient: Tensor


@dataclass(frozen=True, eq=False)
class Task:
    """One step to take, from μₖ at time t to μₖ₊₁ at t + τ.

    Args:
        particles: μₖ, shape (N, d), in float64.
        gradient: F's Wasserstein gradient at each of them.
        memory: What the previous step's `Outcome` remembered.
        number: k + 1.
        time: t.
        tau: τ.
        energy: F at the time t. Its method `at` gives the `Field` at other particles.
        scales: The problem's sizes, such as `dim`, and its units `spread`, `time` and `energy`.
        seed: The run's, from which the random streams follow.
        hardware: The `trainer` group.
        heartbeat: To be called after each inner iteration. It raises to stop the step.
        may_adapt: Whether the steps are adaptive or growing, and so need not be Euler's.
        value: F(μₖ).
        previous: The `tau`, `velocity` and starting `gradient` of the step before, if it is kept.
        is_adaptive: Whether the schedule is `Adaptive`, under which the step may raise its order.
        tolerance: The error that the flow may have, relative to the distance that it covers.
        fits: The counters and loggers that the steps' Lightning Trainers share.
        log_density: log ρ at the particles, in a diffusion. `gradient` and `value` leave out the
            internal energy.

    >>> import rieszflow as rf
    >>> class Clock(rf.extend.Scheme):
    ...     def step(self, task: Task) -> Outcome:
    ...         print(task.number, task.time, task.tau)
    ...         return Outcome(task.particles)
    >>> _ = rf.flow(None, Clock(), 3, tau=0.5, t_end=1)
    1 0.0 0.5
    2 0.5 0.5
    """

    particles: Tensor
    gradient: Tensor
    memory: Memory
    number: int
    time: float
    tau: float
    energy: Energy
    scales: Scales
    seed: int = 0
    hardware: TrainerSettings = field(default_factory=TrainerSettings)
    heartbeat: Callable[[], None] = lambda: None
    may_adapt: bool = False
    value: float = math.nan
    previous: PreviousStep | None = None
    is_adaptive: bool = False
    tolerance: float = USUAL_TOLERANCE
    fits: Fits = field(default_factory=Fits)
    log_density: Tensor | None = None

    @property
    def second_order(self) -> PreviousStep | None:
        """The previous step, if this one is to be of second order by extrapolating from it.

        The first step is never used so, as a flow is not smooth where it leaves an atom.
        """
        return self.previous if self.is_adaptive and self.number > 2 else None

    def shared_stream(self, purpose: str) -> torch.Generator:
        """A random stream for this step and purpose, which is the same on every rank."""
        return stream(self.seed, self.number, purpose)

    def own_stream(self, purpose: str) -> torch.Generator:
        """Likewise, but different on each rank."""
        return stream(self.seed, self.number, purpose, self.energy.ranks.rank)

    def energy_at(self, particles: Tensor) -> Field:
        """F and its gradient. Put into the `Outcome`, it spares the controller that sum."""
        return self.energy.at(particles, force_seed(self.seed, self.number))

    def slicing_seed(self, iteration: int) -> int:
        """For the directions of a sliced sum within the step."""
        return stream_seed(self.seed, self.number, "slices", iteration)


@dataclass(frozen=True, eq=False)
class Outcome:
    """μₖ₊₁, and what else a step leaves.

    Args:
        particles: Shape (N, d).
        memory: Tensors and plain types for the next `Task`. Checkpoints store them.
        losses: A neural step's objective at each update.
        network: A neural step's exported network.
        converged: Whether further steps would lower F no more.
        energy: `Task.energy_at` the new particles, if the step has that already.
        residual: A neural step's distance from the exact minimiser of its objective, over its move.
        module: A neural step's trained LightningModule.
        error: The step's RMS distance from one of lower order, if it knows that. The larger of this
            and the scheme's `local_error` sizes adaptive steps.
        next_tau: From a step that has kept its own error within the tolerance: the size of the next
            adaptive one. This step is then accepted.

    >>> Outcome(torch.zeros(5, 2), {"velocity": torch.ones(5, 2)}).losses
    ()
    """

    particles: Tensor
    memory: Memory = field(default_factory=dict)
    losses: tuple[float, ...] = ()
    network: dict[str, Any] | None = None
    converged: bool = False
    energy: Field | None = None
    residual: float = 0.0
    module: Any = None
    error: float = 0.0
    next_tau: float = 0.0


def single_task(energy: Energy, x: Tensor, tau: float, seed: int) -> Task:
    """For a step that a user takes by hand."""
    energy, scales = problem_at(energy, x)
    if isinstance(tau, bool) or not (isinstance(tau, Real) and 0 < tau < math.inf):
        raise SettingError("tau", f"={tau!r} is not allowed: choose a positive number.")
    value, gradient = energy.at(x, force_seed(seed, 0))
    task = Task(x, gradient, {}, 1, 0.0, float(tau), energy, scales, seed, value=float(value))
    if not energy.diffuses:
        return task
    check_diffusion(energy)
    check_smooth_start(Start.of_points(x), x, energy)
    at_atoms = torch.full_like(x[:, 0], torch.inf)
    return replace(task, log_density=estimated_log_density(x) if is_sample(x) else at_atoms)


def problem_at(
    energy: Energy, x: Tensor, tolerance: float = FLOW_TOLERANCE
) -> tuple[Energy, Scales]:
    """A user's energy with the pair sums that suit the particles x, and the problem's sizes."""
    if not isinstance(energy, Energy):
        raise InputError(
            f"energy is a {type(energy).__name__}: give rf.Energy(functional, target, kernel)."
        )
    energy, target = energy.suited_to(x, tolerance), energy.scene.given_target
    return energy, Scales.of(x.cpu(), target.measure if target else None, energy.leading_kernel)


def force_seed(seed: int, step: int) -> int:
    """For the directions of a sliced sum at the particles after that step."""
    return stream_seed(seed, step, "force")
