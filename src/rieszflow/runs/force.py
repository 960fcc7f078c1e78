"""The force that a run's particles exert anywhere."""

import pickle
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from rieszflow.base.clouds import Cloud, Field
from rieszflow.base.errors import InputError
from rieszflow.base.imports import trusting
from rieszflow.base.kernels import Kernel
from rieszflow.base.neighbours import nearest
from rieszflow.pairsums.choice import flow_sums
from rieszflow.pairsums.fast.sums import DEFAULT_TOLERANCE
from rieszflow.problem.domains.region import Region
from rieszflow.problem.functionals.base import Functional, Scene, WeightedSum
from rieszflow.problem.functionals.energy import Energy
from rieszflow.problem.functionals.internal import acts_alone, internal_terms
from rieszflow.problem.target import Target
from rieszflow.runs.config_objects import built
from rieszflow.runs.plain_config import described

_ROUNDING = 1e-12  # In spreads. A point so near a particle is that particle, and gets no push.
_LEAST_PROBES = 2000  # At one time. They are summed with each other too, which is in vain.


class _WithPassengers(Functional):
    """Points after the first `count` have no weight, so they feel the force and exert none."""

    functional: Functional
    count: int

    def only_kernel_repels(self) -> bool:
        return self.functional.only_kernel_repels()

    def is_gradient(self) -> bool:
        return self.functional.is_gradient()

    def depends_on_time(self) -> bool:
        return self.functional.depends_on_time()

    def is_built_of_kernels(self) -> bool:
        return self.functional.is_built_of_kernels()

    def interaction_kernels(self, default: Kernel) -> list[Kernel]:
        return self.functional.interaction_kernels(default)

    def field(self, cloud: Cloud, scene: Scene) -> Field:
        weights = (torch.arange(len(cloud.points)) < self.count).double() / self.count
        value, gradient = self.functional.field(replace(cloud, weights=weights), scene)
        return Field(0 * value, gradient)  # No energy has this gradient.


@dataclass(frozen=True, eq=False)
class Force:
    """The functional and the kernel are objects, or config nodes that are built when needed."""

    functional: Any
    kernel: Any
    spread: float
    trust: bool = True

    def __getstate__(self) -> dict[str, Any]:
        """A result can be pickled even if its potential is a lambda, which is then left out."""
        try:
            pickle.dumps((self.functional, self.kernel))
        except (pickle.PicklingError, AttributeError, TypeError):
            return vars(self) | described({"functional": self.functional, "kernel": self.kernel})
        return vars(self)

    def built(self) -> tuple[Functional, Kernel]:
        with trusting(self.trust):
            return built(self.functional, "functional"), built(self.kernel, "kernel")

    def energy(
        self, x: Tensor, count: int | None, target: Target | None, region: Region | None,
        tolerance: float,
    ) -> Energy:  # fmt: skip
        """For the cloud x. With a `count`, only so many of its first points have a weight."""
        functional, kernel = self.built()
        if count is not None:
            diffuses = bool(internal_terms(functional))  # Noise must see its terms as they are.
            terms = [
                (w, f if diffuses and acts_alone(f) else _WithPassengers(functional=f, count=count))
                for w, f in functional.weighted_terms()
            ]
            functional = WeightedSum.of(terms)
        sums = flow_sums(
            "auto", kernel.fitted(self.spread), n=len(x), dim=x.shape[1],
            m=len(target.measure.points) if target else 0, tolerance=tolerance, may_slice=False,
            periods=region.periods if region else None,
        )  # fmt: skip
        return Energy(functional, Scene(sums, target, spread=self.spread)).replaced(region=region)

    def at(
        self,
        x: Tensor,
        particles: Tensor,
        time: float,
        target: Target | None,
        region: Region | None,
    ) -> Tensor:
        """The points x join the cloud without a weight, so they feel its force and exert none."""
        if region and region.links_particles:
            raise InputError("A curve's springs act only on its own points: it has no velocity.")
        closest = particles[nearest(x, particles, 1)[:, 0]]
        x = closest.where((x - closest).norm(dim=1, keepdim=True) < _ROUNDING * self.spread, x)
        count, forces = len(particles), []
        for probes in x.split(max(count, _LEAST_PROBES)):
            cloud = torch.cat([particles, probes])
            energy = self.energy(cloud, count, target, region, DEFAULT_TOLERANCE).at_time(time)
            forces.append(-energy.local_field(Cloud.uniform(cloud)).gradient[count:])
        return torch.cat(forces)
