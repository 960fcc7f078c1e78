"""The sizes of a problem, from which every default follows."""

import math
from dataclasses import dataclass

from torch import Tensor

from rieszflow.base.clouds import Measure
from rieszflow.base.distances import Distances, typical
from rieszflow.base.kernels import Kernel, Riesz
from rieszflow.solvers.schedules import Pace

FEW_ATOMS = 8  # A target with no more has no fine detail.

_NOISE_MARGIN = 3  # Standard errors that are taken off a probability estimated from random pairs.
_LONGEST_SETTLING = 200  # In units of `time`. Slower detail is below the error of the pair sums.
_FIRST_STEP = 0.1  # In units of `time`: small enough to follow the cloud on its way.
_GROWTH = 1.25  # From one step's size to the next.
_DURATION = 14  # Of a flow, in settling times.
_ARRIVAL_DURATION = 40  # Where each particle ends on an atom, as the last ones arrive late.
_JOURNEYS = 8  # A flow allows for so many journey times, as the last particles arrive slowly.
_FARTHEST_JOURNEY = 10  # In spreads.
_PAPERS_TAU = 0.05  # For the interaction energy alone, which has no scale: as in the paper.
_PAPERS_END = 0.6


@dataclass(frozen=True)
class Scales:
    """Without a target, a bounded domain stands in for it, or else the start."""

    dim: int
    n_particles: int
    n_target: int  # 0 without a target.
    atoms: float  # The target's effective number of points: 1 / P(two draws coincide), or 0.
    spread: float  # A typical distance within the target: the unit of length.
    time: float  # In which the flow moves a particle by about one spread: the unit of time.
    journey_time: float  # In which it moves a particle from the start to the target.
    energy: float  # By which F falls within the unit of time: the unit of energy.
    bounded: bool = False  # Whether there is a bounded domain, and no target.

    @classmethod
    def of(cls, particles: Tensor, target: Measure | None, kernel: Kernel) -> "Scales":
        distances = Distances.drawn(particles, target, kernel.norm)
        within, spread, journey = distances.within, distances.spread, typical(distances.across)
        kernel = kernel.fitted(spread)

        # The weights alone would miss a row that is listed many times.
        repeated = float((within == 0).double().mean())
        repeated -= _NOISE_MARGIN * math.sqrt(repeated / len(within))
        coinciding = max(float(target.weights.square().sum()), repeated) if target else 0
        return cls(
            dim=particles.shape[1],
            n_particles=len(particles),
            n_target=len(target.points) if target else 0,
            atoms=1 / coinciding if target else 0,
            spread=spread,
            time=kernel.time(spread),
            journey_time=_journey_time(kernel, journey, spread),
            energy=kernel.energy(spread),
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

    def pace(self, largest: float) -> Pace:
        """Steps that grow up to `largest`, until the cloud has arrived and has settled."""
        if not self.has_goal:
            unit = self.spread**2 / self.energy
            return Pace(_PAPERS_TAU * unit, _PAPERS_END * unit, _GROWTH, largest * unit)
        duration = _ARRIVAL_DURATION if self.can_vanish else _DURATION
        end = duration * self.settling + _JOURNEYS * self.journey_time / self.time
        tau, t_end = (float(f"{t * self.time:.3g}") for t in (min(_FIRST_STEP, largest), end))
        return Pace(tau, t_end, _GROWTH, largest * self.time)


def _journey_time(kernel: Kernel, journey: float, spread: float) -> float:
    """Other kernels' forces fade with distance, so a far start may never arrive: cap the time."""
    if isinstance(kernel, Riesz):
        return kernel.time(journey)
    return kernel.time(spread) * min(journey / spread, _FARTHEST_JOURNEY) ** 2
