"""A flow's description, with every default resolved."""

from dataclasses import dataclass, replace
from functools import cached_property

from torch import Tensor

from rieszflow.base.clouds import Measure, deviation, rms, width
from rieszflow.base.coincidence import has_atoms
from rieszflow.base.ranks import Ranks
from rieszflow.base.streams import stream
from rieszflow.base.units import AnyUnits
from rieszflow.problem.functionals.energy import Energy
from rieszflow.problem.starts import Start
from rieszflow.problem.target import Kind, Target
from rieszflow.solvers.scales import Scales
from rieszflow.solvers.schedules import USUAL_TOLERANCE, Adaptive, Pace, Schedule
from rieszflow.solvers.schemes.base import Scheme
from rieszflow.solvers.schemes.particle import Particle
from rieszflow.solvers.trainer_settings import TrainerSettings

RESOLVED = 1e-12  # Relative, of times and lengths in float64.
PART_OF_THE_WAY = 0.1  # Of the distance or the time covered, where a problem has no scale.
_ROUNDINGS = 1e-6  # Relative: about ten roundings in float32.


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
    save_at: frozenset[float] = frozenset()  # Times on which steps end, whose snapshots are kept.

    @classmethod
    def of_particles(
        cls, x: Tensor, energy: Energy, tolerance: float, scales: Scales, pace: Pace, seed: int
    ) -> "FlowSpec":
        """Further points in a run's problem, with adaptive explicit steps on the CPU."""
        return cls(
            Particle(), Adaptive(tolerance=max(tolerance, 1e-6)), energy, Start.of_points(x),
            replace(scales, n_particles=len(x)), pace, seed, TrainerSettings(accelerator="cpu"),
            may_adapt=True, has_given_end=True,
        )  # fmt: skip

    @property
    def ends_by_itself(self) -> bool:
        """Whether it stops once it has converged."""
        return not (self.has_given_end and self.scheme.has_time)

    def has_ended(self, time: float, converged: bool) -> bool:
        may_stop = self.ends_by_itself and time >= max(self.save_at, default=0)
        return (converged and may_stop) or time >= self.pace.t_end

    @cached_property
    def method(self) -> Scheme:
        """The scheme in the form that takes this energy's steps."""
        if not self.energy.diffuses:
            return self.scheme
        return self.scheme.for_diffusion(self.energy, self.start, self.tolerance)

    @cached_property
    def depends_on_time(self) -> bool:
        return self.energy.functional.depends_on_time()

    @cached_property
    def is_known(self) -> bool:
        """Whether F is made of kernels, and so hides no barrier between two points."""
        return self.energy.functional.is_built_of_kernels()

    @cached_property
    def error_share(self) -> float:
        return min((f.error_share for _, f in self.energy.functional.weighted_terms()), default=1)

    @property
    def adaptive(self) -> Adaptive | None:
        return self.schedule if isinstance(self.schedule, Adaptive) else None

    @property
    def tolerance(self) -> float:
        return self.adaptive.tolerance if self.adaptive else USUAL_TOLERANCE

    @cached_property
    def target_deviation(self) -> float:
        """The target's standard deviation, or for one point its distance. 0 without a target."""
        if not self.target:
            return 0.0
        y, weights = self.target.measure.points, self.target.measure.weights
        return deviation(Measure(self.energy.lifted(y, y[:1]), weights)) or self.scales.spread

    @property
    def target(self) -> Target | None:
        return self.energy.scene.given_target

    @property
    def units(self) -> AnyUnits | None:
        return self.target.units if self.target else None

    @property
    def kind(self) -> Kind:
        return self.energy.scene.kind

    def first_particles(self) -> Tensor:
        return first_particles(self.start, self.scales.n_particles, self.seed)

    @cached_property
    def starts_at_atoms(self) -> bool:
        return has_atoms(self.origin)

    @cached_property
    def origin(self) -> Tensor:
        """The `first_particles`, drawn only once."""
        return self.first_particles()

    @cached_property
    def start_width(self) -> float:
        return width(self.energy.lifted(self.origin, self.origin[:1]) - self.origin[0])

    def size_of(self, particles: Tensor) -> float:
        """Their width, but at least a tenth of the distance that they have travelled."""
        least = max(PART_OF_THE_WAY * self.travel(particles), RESOLVED * self.scales.spread)
        return max(width(particles), least)

    def unit_of(self, particles: Tensor) -> float:
        """The length in which the distance from the true flow is measured."""
        return self.target_deviation or max(self.start_width, self.size_of(particles))

    def travel(self, particles: Tensor) -> float:
        """Their RMS distance from where they started."""
        return rms(particles - self.energy.lifted(self.origin.to(particles.device), particles))

    def resolution(self, energy: float) -> float:
        """Near that value, smaller changes of F may be rounding."""
        return _ROUNDINGS * (abs(energy) + self.scales.energy)

    def on_ranks(self, ranks: Ranks) -> "FlowSpec":
        region = self.start.region.on(self.hardware.device) if self.start.region else None
        return replace(self, energy=self.energy.replaced(ranks=ranks, region=region))


def first_particles(start: Start, count: int, seed: int) -> Tensor:
    return start.sample(count, stream(seed, "start"))
