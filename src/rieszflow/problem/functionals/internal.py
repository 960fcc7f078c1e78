"""Internal energies ∫ U(ρ). They depend on the density ρ, and their flows are diffusions."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Annotated

import torch
from pydantic import BeforeValidator
from pydantic import Field as Bounds
from torch import Tensor

from rieszflow.base.clouds import Cloud, Field
from rieszflow.base.imports import if_named
from rieszflow.base.kernels import Kernel
from rieszflow.base.settings import Number
from rieszflow.problem.functionals.base import Functional, Kink, Scene, Sum, Terms
from rieszflow.problem.functionals.custom import Potential, is_potential


class InternalEnergy(Functional):
    """∫ U(ρ) = E U(ρ)/ρ. Positions alone do not tell it, so its `field` is 0."""

    @abstractmethod
    def per_mass(self, log_density: Tensor) -> Tensor:
        """U(ρ)/ρ at each point. Its derivative in log ρ is the pressure over ρ."""

    def field(self, cloud: Cloud, scene: Scene) -> Field:
        return Field(cloud.weights.new_zeros(()), torch.zeros_like(cloud.points[cloud.rows]))

    def differentiable_field(self, cloud: Cloud, scene: Scene) -> Field:
        return self.field(cloud, scene)

    def interaction_kernels(self, default: Kernel) -> list[Kernel]:
        return []

    def kinks(self, particles: Tensor, scene: Scene) -> list[Kink]:
        return []


class Entropy(InternalEnergy):
    """∫ ρ log ρ. Its flow is the heat equation ∂ₜρ = Δρ.

    >>> import rieszflow as rf
    >>> start = rf.measures.Gaussian(mean=[0.0])
    >>> heat = rf.flow(None, init=start, functional=Entropy(), tau=0.05, t_end=0.1)
    >>> round(heat.particles.var().item(), 1)  # 1 + 2t
    1.2
    """

    def per_mass(self, log_density: Tensor) -> Tensor:
        return log_density


class PorousMedium(InternalEnergy):
    """∫ ρᵐ / (m − 1). Its flow is the porous medium equation ∂ₜρ = Δρᵐ.

    Args:
        m: The exponent, above 1.

    >>> import rieszflow as rf
    >>> rf.Energy(PorousMedium(m=2))([0.0, 1.0], log_density=[0.0, 0.0]).item()
    1.0
    """

    m: Annotated[Number, Bounds(gt=1)] = 2.0

    def per_mass(self, log_density: Tensor) -> Tensor:
        return ((self.m - 1) * log_density).exp() / (self.m - 1)


class KL(Sum):
    """The Kullback–Leibler divergence ∫ ρ log(ρ/π), up to the constant that normalises π.

    Args:
        log_density: log π, from points of shape (n, d) to shape (n,), or its dotted path.

    >>> import rieszflow as rf
    >>> energy = rf.Energy(KL(lambda x: -x.square().sum(1)))
    >>> energy([1.0, -1.0], log_density=[-1.0, -1.0]).item()
    0.0
    """

    log_density: Annotated[Callable[..., Tensor], BeforeValidator(if_named)]

    def weighted_terms(self) -> Terms:
        return [(-1.0, self._potential), (1.0, Entropy())]

    @cached_property
    def _potential(self) -> Potential:
        return Potential(function=self.log_density)


class FreeEnergy(Sum):
    """F + θ `Entropy()`, with the temperature θ as a key that a config can set and sweep.

    Args:
        energy: F.
        temperature: θ.

    >>> import rieszflow as rf
    >>> energy = rf.Energy(FreeEnergy(rf.Interaction(), temperature=2))
    >>> energy([0.0, 4.0], log_density=[1, 1]).item()
    1.0
    """

    energy: Functional
    temperature: Annotated[Number, Bounds(ge=0)] = 1.0

    def weighted_terms(self) -> Terms:
        return [*self.energy.weighted_terms(), (self.temperature, Entropy())]


def internal_terms(functional: Functional) -> list[tuple[float, InternalEnergy]]:
    return [(w, f) for w, f in functional.weighted_terms() if w and isinstance(f, InternalEnergy)]


def acts_alone(term: Functional) -> bool:
    """Whether a noisy particle feels it without the other particles."""
    return is_potential(term) or isinstance(term, InternalEnergy)


def is_noise(functional: Functional) -> bool:
    """Whether it has an entropy, and no other internal energy."""
    return bool(internal_terms(functional)) and not needs_density(functional)


def needs_density(functional: Functional) -> bool:
    """Only the entropy's change under a map is the same whatever the density."""
    return any(type(term) is not Entropy for _, term in internal_terms(functional))
