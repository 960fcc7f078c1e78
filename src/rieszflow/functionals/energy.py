"""A functional bound to its kernel and target, as the schemes use it."""

from dataclasses import dataclass

from torch import Tensor

from rieszflow.core.box import Box
from rieszflow.core.clouds import Cloud, Field
from rieszflow.core.precision import cloud_dtype
from rieszflow.core.ranks import ALONE, Ranks
from rieszflow.functionals.base import Functional, Kink, Scene


@dataclass(frozen=True, eq=False)
class Energy:
    functional: Functional
    scene: Scene
    ranks: Ranks = ALONE
    box: Box | None = None

    @property
    def r(self) -> float:
        return self.scene.sums.kernel.r

    def share(self, cloud: Cloud) -> Field:
        """This rank's share of F and its rows of the gradient, along the box where there is one."""
        field = self.functional.field(cloud, self.scene)
        if self.box is None:
            return field
        return Field(field.value, self.box.tangent(cloud.points[cloud.rows], field.gradient))

    def confined(self, x: Tensor) -> Tensor:
        return self.box.project(x) if self.box else x

    def at(self, particles: Tensor, seed: int = 0) -> Field:
        """F and the whole Wasserstein gradient, in float64, the same on every rank."""
        cloud = Cloud.uniform(particles.to(cloud_dtype(particles)), self.ranks, seed=seed)
        value, gradient = self.share(cloud)
        return Field(self.ranks.sum(value), self.ranks.gather(gradient, len(particles)).double())

    def kinks(self, particles: Tensor) -> list[Kink]:
        return self.functional.kinks(particles, self.scene)
