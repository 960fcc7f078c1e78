"""A flow's description, with every default resolved."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from torch import Tensor

from rieszflow.base.clouds import deviation, rms
from rieszflow.base.coincidence import has_atoms
from rieszflow.base.errors import InputError
from rieszflow.base.ranks import Ranks
from rieszflow.base.settings import notices
from rieszflow.base.streams import stream
from rieszflow.base.units import AnyUnits
from rieszflow.problem.functionals.base import Functional
from rieszflow.problem.functionals.energy import Energy
from rieszflow.problem.functionals.internal import internal_terms
from rieszflow.problem.starts import Start
from rieszflow.problem.target import Kind, Target
from rieszflow.solvers.diffusion_checks import check_diffusion
from rieszflow.solvers.scales import Scales
from rieszflow.solvers.schedules import USUAL_TOLERANCE, Adaptive, Constant, Growing, Pace, Schedule
from rieszflow.solvers.schemes.base import Scheme
from rieszflow.solvers.schemes.trained import TrainedScheme
from rieszflow.solvers.task import Outcome, Task
from rieszflow.solvers.trainer_settings import TrainerSettings

_ROUNDINGS = 1e-6  # About ten of float32.


class Stage(NamedTuple):
    """Training that makes a scheme's start before its flow begins. It is saved after each round."""

    name: str
    rounds: int
    train: Callable[[Task], Outcome]


@dataclass(frozen=True, eq=False)
class FlowSpec:
    """What to solve and how. Nothing in it changes while the flow runs."""

    scheme: Scheme
    schedule: Schedule
    energy: Energy
    start: Start
    scales: Scales
    pace: Pace
    seed: int
    hardware: TrainerSettings
    may_adapt: bool  # Whether the user left the step sizes to the defaults.
    has_given_end: bool  # Whether the user set `t_end`.
    descends: bool  # Whether F at the particles must fall. A sampler's are only samples.
    stages: Sequence[Stage]
    save_at: frozenset[float]  # Times on which steps end, and whose snapshots are kept.

    @classmethod
    def of(
        cls, scheme: Scheme, schedule: Schedule, energy: Energy, start: Start, scales: Scales,
        pace: Pace, tau: float | None, t_end: float | None, seed: int, hardware: TrainerSettings,
        save_at: Sequence[float] | None = None,
    ) -> "FlowSpec":  # fmt: skip
        """`tau` and `t_end` are None unless the user set them. `pace` has their defaults."""
        scheme.check_trainer(hardware)
        if isinstance(schedule, Adaptive):
            scheme.check_adaptive()
        if energy.functional.depends_on_time() and not scheme.has_time:
            raise InputError(
                f"{type(scheme).__name__} has no time for the potential: use another scheme."
            )
        if energy.diffuses:
            check_diffusion(energy)
        last = max(save_at or [0])
        if save_at and not (scheme.has_time and scheme.purpose == "flow"):
            raise InputError(
                f"{type(scheme).__name__} follows no flow in time: drop save_at, or the scheme."
            )
        if t_end and last > t_end * (1 + 1e-6):
            notices.warning(f"The flow ends at t_end={t_end:g}, before save_at's time {last:g}.")
        if tau and not scheme.has_time:
            notices.warning(f"{type(scheme).__name__} finds its own steps, so it ignores tau.")
        if isinstance(scheme, TrainedScheme):
            target = energy.scene.given_target
            network = scheme.network.suited_to(target.kind if target else Kind())
            scheme = scheme.model_copy(update={"network": network})
        first = tau if tau and scheme.has_time else pace.tau
        if (
            isinstance(schedule, Growing)
            and scheme.has_time
            and first > (schedule.largest or first)
        ):
            if tau:
                notices.warning(
                    f"schedule.largest={schedule.largest:g} lowers tau={tau:g} to that."
                )
            first = schedule.largest or first
        return cls(
            scheme=scheme,
            schedule=schedule if scheme.has_time else Constant(),
            energy=energy,
            start=start,
            scales=scales,
            pace=replace(pace, tau=first, t_end=t_end or max(pace.t_end, last)),
            seed=seed,
            hardware=hardware,
            may_adapt=tau is None and schedule == Growing(),
            has_given_end=t_end is not None,
            descends=True,
            stages=[Stage("preparation", pace.preparation, scheme.step)],
            save_at=frozenset(save_at or ()),
        )

    @property
    def ends_by_itself(self) -> bool:
        """Whether it stops once it has converged."""
        return not (self.has_given_end and self.scheme.has_time)

    def may_end_at(self, time: float) -> bool:
        """Whether it stops there if it has converged."""
        return self.ends_by_itself and time >= max(self.save_at, default=0)

    @property
    def follows_flow(self) -> bool:
        """Whether the particles stand for the gradient flow at each step's time."""
        return self.descends and self.scheme.has_time

    @cached_property
    def diffuses(self) -> bool:
        return self.energy.diffuses

    @cached_property
    def depends_on_time(self) -> bool:
        return self.energy.functional.depends_on_time()

    @property
    def adaptive(self) -> Adaptive | None:
        return self.schedule if isinstance(self.schedule, Adaptive) else None

    @property
    def tolerance(self) -> float:
        return self.adaptive.tolerance if self.adaptive else USUAL_TOLERANCE

    @cached_property
    def target_deviation(self) -> float:
        """The target's standard deviation, or for one point its distance. 0 without a target."""
        return (deviation(self.target.measure) or self.scales.spread) if self.target else 0.0

    @cached_property
    def target_atoms(self) -> tuple[Tensor, Tensor]:
        """The target's distinct points, and their masses."""
        measure = self.energy.scene.target.measure
        atoms, labels = measure.points.unique(dim=0, return_inverse=True)
        return atoms, labels.bincount(measure.weights)

    @property
    def rounds(self) -> list[tuple[Stage, int]]:
        return [(stage, 1 + k) for stage in self.stages for k in range(stage.rounds)]

    @property
    def target(self) -> Target | None:
        return self.energy.scene.given_target

    @property
    def units(self) -> AnyUnits | None:
        return self.target.units if self.target else None

    @property
    def kind(self) -> Kind:
        return self.target.kind if self.target else Kind()

    def first_particles(self) -> Tensor:
        return first_particles(self.start, self.scales.n_particles, self.seed)

    @cached_property
    def starts_at_atoms(self) -> bool:
        return has_atoms(self.origin)

    @cached_property
    def origin(self) -> Tensor:
        """The `first_particles`, drawn only once."""
        return self.first_particles()

    def travel(self, particles: Tensor) -> float:
        """Their RMS distance from where they started."""
        return rms(particles - self.origin.to(particles.device))

    def resolution(self, energy: float) -> float:
        """Near that value, smaller changes of F may be rounding."""
        return _ROUNDINGS * (abs(energy) + self.scales.energy)

    def on_ranks(self, ranks: Ranks) -> "FlowSpec":
        region = self.start.region.on(self.hardware.device) if self.start.region else None
        return replace(self, energy=self.energy.replaced(ranks=ranks, region=region))


def default_schedule(functional: Functional | None, has_goal: bool, tau: float | None) -> Schedule:
    if has_goal:
        return Growing()
    diffuses = isinstance(functional, Functional) and internal_terms(functional)
    return Adaptive() if diffuses and tau is None else Constant()


def first_particles(start: Start, count: int, seed: int) -> Tensor:
    return start.sample(count, stream(seed, "start"))
