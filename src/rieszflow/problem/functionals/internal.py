"""Internal energies ∫ U(ρ). They depend on the density ρ, and their flows are diffusions."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Annotated, Any, ClassVar

import torch
from pydantic import BeforeValidator
from pydantic import Field as Bounds
from torch import Tensor

from rieszflow.base.clouds import Cloud, Field
from rieszflow.base.errors import InputError
from rieszflow.base.imports import if_named
from rieszflow.base.kernels import Kernel
from rieszflow.base.settings import Number, plain_numbers
from rieszflow.problem.functionals.base import Functional, Kink, Scene, Sum, Terms
from rieszflow.problem.functionals.custom import Potential, is_potential

_REQUIRED: Any = Bounds()  # To mypy it is a default, which the subclasses need.


class InternalEnergy(Functional):
    """∫ f(ρ) dx, for a convex f with f(0) = 0. Its flow is ∂ₜρ = ∇·(ρ ∇f′(ρ)).

    Args:
        function: f, from a tensor of densities to as many values, or its dotted path.

    >>> import rieszflow as rf
    >>> rf.Energy(InternalEnergy(lambda rho: rho**3))([0.0, 1.0], log_density=[0.0, 0.0]).item()
    1.0
    """

    function: Annotated[Callable[[Tensor], Tensor], BeforeValidator(if_named)] = _REQUIRED
    takes_parts = True

    def per_mass(self, log_density: Tensor) -> Tensor:
        """f(ρ)/ρ at each point. Its derivative in log ρ is the pressure over ρ."""
        density = log_density.double().exp()
        return (self.function(density) / density).masked_fill(density.isinf(), math.inf)

    def field(self, cloud: Cloud, scene: Scene) -> Field:
        """0, as positions alone do not tell this energy."""
        return Field(cloud.weights.new_zeros(()), torch.zeros_like(cloud.points[cloud.rows]))

    def differentiable_field(self, cloud: Cloud, scene: Scene) -> Field:
        return self.field(cloud, scene)

    def interaction_kernels(self, default: Kernel) -> list[Kernel]:
        return []

    def kinks(self, particles: Tensor, scene: Scene) -> list[Kink]:
        return []


class Entropy(InternalEnergy):
    """∫ ρ log ρ. Its flow is the heat equation ∂ₜρ = Δρ, or with a diffusivity ∂ₜρ = ∇·(D∇ρ).

    Args:
        diffusivity: D: a number, one for each coordinate, or a positive semidefinite matrix. The
            last two need the particle scheme, and leave the forces of other terms as they are.

    >>> import rieszflow as rf
    >>> start = rf.measures.Gaussian(mean=[0.0])
    >>> heat = rf.flow(None, init=start, functional=Entropy(), tau=0.05, t_end=0.1)
    >>> round(heat.particles.var().item(), 1)  # 1 + 2t
    1.2
    """

    function: ClassVar[Any] = None  # type: ignore[misc]  # `per_mass` has f in logarithms.
    diffusivity: Annotated[
        Number | list[Number] | list[list[Number]], BeforeValidator(plain_numbers)
    ] = 1.0

    def per_mass(self, log_density: Tensor) -> Tensor:
        return log_density

    def weighted_terms(self) -> Terms:
        if isinstance(self.diffusivity, list) or self.diffusivity == 1:
            return [(1.0, self)]
        return [(self.diffusivity, Entropy())]

    def is_gradient(self) -> bool:
        return not isinstance(self.diffusivity, list)

    def matrix(self, dim: int) -> Tensor:
        rows = self.diffusivity if isinstance(self.diffusivity, list) else [self.diffusivity] * dim
        if len(rows) != dim or any(isinstance(row, list) and len(row) != dim for row in rows):
            raise InputError(f"The flow has {dim} coordinates: give a diffusivity of that size.")
        given = torch.tensor(rows, dtype=torch.float64)
        matrix = given if given.ndim == 2 else given.diag()
        least, most = torch.linalg.eigvalsh(matrix).aminmax()
        if not (torch.allclose(matrix, matrix.T) and most > 0 and least >= -1e-6 * most):
            raise InputError("The diffusivity must be symmetric, positive semidefinite and not 0.")
        return matrix


class PorousMedium(InternalEnergy):
    """∫ ρᵐ / (m − 1). Its flow is the porous medium equation ∂ₜρ = Δρᵐ.

    Args:
        m: The exponent, above 1.

    >>> import rieszflow as rf
    >>> rf.Energy(PorousMedium(m=2))([0.0, 1.0], log_density=[0.0, 0.0]).item()
    1.0
    """

    function: ClassVar[Any] = None  # type: ignore[misc]  # `per_mass` has f in logarithms.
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
