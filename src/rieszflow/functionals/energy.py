"""A functional bound to its kernel and target, as the schemes use it."""

from dataclasses import dataclass

from torch import Tensor

from rieszflow.core.clouds import Cloud, Field
from rieszflow.core.kernels import Kernel
from rieszflow.core.precision import cloud_dtype
from rieszflow.core.ranks import ALONE, Ranks
from rieszflow.data.region import Region
from rieszflow.functionals.base import Functional, Kink, Scene


@dataclass(frozen=True, eq=False)
class Energy:
    functional: Functional
    scene: Scene
    ranks: Ranks = ALONE
    region: Region | None = None

    @property
    def kernel(self) -> Kernel:
        return self.scene.sums.kernel

    @property
    def r(self) -> float:
        """Riesz's exponent, or what stands for it in another kernel."""
        return self.kernel.order

    def share(self, cloud: Cloud) -> Field:
        """This rank's share of F and its rows of the gradient, along the domain if there is one."""
        field = self.functional.field(cloud, self.scene)
        if self.region is None:
            return field
        field = field.plus(penalty) if (penalty := self.region.penalty(cloud)) else field
        return Field(field.value, self.tangent(cloud.points[cloud.rows], field.gradient))

    def confined(self, x: Tensor) -> Tensor:
        return self.region.project(x) if self.region else x

    def folded(self, x: Tensor) -> Tensor:
        return self.region.fold(x) if self.region else x

    def tangent(self, x: Tensor, gradient: Tensor) -> Tensor:
        return self.region.tangent(x, gradient) if self.region else gradient

    def latents(self, x: Tensor, z: Tensor) -> Tensor:
        return self.region.latents(x, z.to(x.device)) if self.region else z

    def at(self, particles: Tensor, seed: int = 0) -> Field:
        """F and the whole Wasserstein gradient, in float64, the same on every rank."""
        cloud = Cloud.uniform(particles.to(cloud_dtype(particles)), self.ranks, seed=seed)
        value, gradient = self.share(cloud)
        return Field(self.ranks.sum(value), self.ranks.gather(gradient, len(particles)).double())

    def kinks(self, particles: Tensor) -> list[Kink]:
        return self.functional.kinks(particles, self.scene)
