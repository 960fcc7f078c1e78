"""The sizes of a problem, from which every default follows."""

import math
from dataclasses import dataclass

from torch import Tensor

from rieszflow.base.clouds import Measure
from rieszflow.base.distances import Distances, typical
from rieszflow.base.kernels import Kernel, Riesz
from rieszflow.solvers.schedules import Pace

LOW_DIMENSION = 16  # Up to here, Fourier features of x help and neighbours are close.
SPHERE_DIMENSION = 8  # From here on an explosion is a thin sphere, which is soon learnt.
FEW_ATOMS = 8  # A target with no more has no fine detail.

_NOISE_MARGIN = 3  # Standard errors by which a share of those pairs is discounted.
_LINE_LIKE = 0.62  # The distances' deviation over their mean is 0.52 in a plane, 0.76 on a line.
_CLUMP = 0.01  # Of the spread: how close a clump's points are, and how far steps may overshoot it.
_STABLE_STEP = 0.8  # Euler steps oscillate from 1 on.
_STABLE_STEP_ON_LINE = 0.45  # There they do from about ½.
_LONGEST_SETTLING = 200  # Detail that settles later than this is below the sums' noise.
_FIRST_STEP = 0.1  # Small while the cloud travels.
_GROWTH = 1.25  # And large soon after.
_JOURNEYS = 8  # The last of the mass travels far more slowly than the first.
_FARTHEST_JOURNEY = 10  # In spreads.
_PAPERS_TAU = 0.05  # Of its interaction flow, which has no scale of its own.
_PAPERS_END = 0.6


@dataclass(frozen=True)
class Scales:
    """`spread` is a typical distance within the target, and `journey` one from the start to it.

    `atoms` is the target's effective number of distinct points: 1 over the chance that two draws
    coincide, and 0 without a target. `clumped` is the chance that they lie within a hundredth of
    the spread. The target is `thin` if its distances vary far more than those in a plane.
    `r` is the kernel's order at 0. Under it a flow covers the spread in `time`, gaining `energy`.
    A flow without a target is `bounded` if its domain is, which then stands in for the target.
    """

    dim: int
    n_particles: int
    n_target: int
    atoms: float
    r: float
    spread: float
    journey: float
    time: float
    journey_time: float
    energy: float
    thin: bool = False
    clumped: float = 0.0
    bounded: bool = False

    @classmethod
    def of(cls, particles: Tensor, target: Measure | None, kernel: Kernel) -> "Scales":
        distances = Distances.drawn(particles, target, kernel.norm)
        within, spread, journey = distances.within, distances.spread, typical(distances.across)
        kernel = kernel.fitted(spread)

        def chance(of_pairs: Tensor) -> float:
            """At least this much, given the noise of the draw."""
            share = float(of_pairs.double().mean())
            return max(0, share - _NOISE_MARGIN * math.sqrt(share / len(of_pairs)))

        # Draws also find rows that are listed many times.
        coinciding = max(float(target.weights.square().sum()), chance(within == 0)) if target else 0
        return cls(
            dim=particles.shape[1],
            n_particles=len(particles),
            n_target=len(target.points) if target else 0,
            atoms=1 / coinciding if target else 0,
            r=kernel.order,
            spread=spread,
            journey=journey,
            time=kernel.time(spread),
            journey_time=_journey_time(kernel, journey, spread),
            energy=kernel.energy(spread),
            thin=len(apart := within[within > 0]) > 1
            and bool(apart.std() > _LINE_LIKE * apart.mean()),
            clumped=chance(within < _CLUMP * spread) if target else 0.0,
        )

    @property
    def has_goal(self) -> bool:
        """Whether the flow comes to rest, and does not spread for ever."""
        return bool(self.n_target) or self.bounded

    @property
    def detailed(self) -> bool:
        return self.atoms > FEW_ATOMS

    @property
    def can_vanish(self) -> bool:
        """Whether there is a particle for each of the target's many atoms, so that D² can be 0."""
        return bool(self.n_target) and self.detailed and round(self.atoms) <= self.n_particles

    @property
    def settling(self) -> float:
        """The time in which the finest detail settles, in units of `time`.

        Neighbours among N points are N^(−1/d) apart, and push each other with a force of 1/N.
        """
        count = min(self.n_particles, max(self.atoms, FEW_ATOMS))
        return float(min(count ** (1 - 1 / max(2, self.dim)), _LONGEST_SETTLING))

    @property
    def explicit_step(self) -> float:
        """The largest good Euler step, in units of `time`.

        Beyond about 1 the whole cloud oscillates, and a thin one sooner. Particles also overshoot
        each of the target's atoms or clumps by the step times its mass, which this keeps to a
        hundredth of the spread.
        """
        stable = _STABLE_STEP_ON_LINE if self.thin else _STABLE_STEP
        heaviest = max(1 / self.atoms if self.atoms else 0, self.clumped)
        return min(stable, _CLUMP / heaviest) if heaviest else stable

    def pace(self, largest: float, duration: float) -> Pace:
        """Steps that grow up to `largest`, for `duration` settling times and the journey."""
        if not self.has_goal:
            unit = self.spread**2 / self.energy
            return Pace(_PAPERS_TAU * unit, _PAPERS_END * unit, _GROWTH, largest * unit)
        end = duration * self.settling + _JOURNEYS * self.journey_time / self.time
        tau, t_end = (float(f"{t * self.time:.3g}") for t in (min(_FIRST_STEP, largest), end))
        return Pace(tau, t_end, _GROWTH, largest * self.time)


def _journey_time(kernel: Kernel, journey: float, spread: float) -> float:
    """A force that has faded on the way may never bring the start in, so it is not waited for."""
    if isinstance(kernel, Riesz):
        return kernel.time(journey)
    return kernel.time(spread) * min(journey / spread, _FARTHEST_JOURNEY) ** 2
