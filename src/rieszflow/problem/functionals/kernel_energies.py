"""The energies of a kernel."""

from dataclasses import replace
from functools import partial
from typing import Annotated, Any

from pydantic import BeforeValidator
from torch import Tensor

from rieszflow.base.clouds import Cloud, Field, Measure
from rieszflow.base.errors import InputError
from rieszflow.base.kernels import Kernel, Riesz, chosen_kernel, refuse_singular
from rieszflow.pairsums.base import PairSums
from rieszflow.pairsums.kernel_blocks import Factors, kernel_blocks, kernel_parameters
from rieszflow.problem.functionals.base import Combination, Functional, KernelRepels, Kink, Scene
from rieszflow.problem.functionals.kinks import interaction_kinks, potential_kinks
from rieszflow.problem.target import Target


class KernelEnergy(KernelRepels):
    kernel: Annotated[Kernel | None, BeforeValidator(lambda k: k and chosen_kernel(1, k))] = None

    def is_built_of_kernels(self) -> bool:
        return True

    def interaction_kernels(self, default: Kernel) -> list[Kernel]:
        return [self.kernel or default]

    def captured_tensors(self, x: Tensor, scene: Scene) -> list[Tensor]:
        return kernel_parameters(self.kernel or scene.sums.kernel)

    def _field_of(self, factors: Factors, cloud: Cloud, scene: Scene) -> Field:
        kernel = scene.sums_under(self.kernel, cloud.points).kernel
        nothing = Measure(cloud.points[:0].detach(), cloud.weights[:0])
        target = scene.target.measure if factors[1] else nothing
        y, b = (tensor.to(cloud.points.device) for tensor in (target.points, target.weights))
        blocks: Any = partial(kernel_blocks, kernel, (factors[0] * cloud.pair_factor, *factors[1:]))
        blocks = self._no_blocks if scene.sums.periods else blocks
        return self._known_field(cloud, scene, blocks, (y, cloud.weights, b))

    def _bounded_sums(self, scene: Scene, x: Tensor) -> PairSums:
        """For a term that has the target's points in it."""
        refuse_singular((sums := scene.sums_under(self.kernel, x)).kernel)
        return sums


def flows_kernel(functional: Functional, kernel: Kernel) -> Kernel:
    """If the functional is a single term, its kernel is the flow's."""
    single = functional.kernel if isinstance(functional, KernelEnergy) else None
    if single and kernel not in (Riesz(), single):
        raise InputError(f"The functional has {single}, and the flow {kernel}: drop one kernel.")
    return single or kernel


class Interaction(KernelEnergy):
    """The interaction energy ½ E K(x, x′), which repels. For Riesz's kernel it is −½ E‖x − x′‖ʳ.

    Args:
        kernel: K for this term. By default the flow's.

    >>> import rieszflow as rf
    >>> energy = Interaction()
    >>> result = rf.flow(None, "particle", init=[0.0, 4.0], functional=energy, t_end=0.1)
    >>> round(result.metrics["energy"][0], 4)
    -1.0
    """

    def field(self, cloud: Cloud, scene: Scene) -> Field:
        sums = scene.sums_under(self.kernel, cloud.points)
        return _plus_constant(sums.interaction(cloud), sums.kernel.peak / 2, cloud)

    def differentiable_field(self, cloud: Cloud, scene: Scene) -> Field:
        return self._field_of((1, 0, 0), cloud, scene)

    def kinks(self, particles: Tensor, scene: Scene) -> list[Kink]:
        return interaction_kinks(particles, scene.sums_under(self.kernel, particles))


class Attraction(KernelEnergy):
    """The target's potential energy −E K(x, y), which attracts. For Riesz's kernel, E‖x − y‖ʳ.

    Args:
        kernel: K for this term. By default the flow's.

    >>> import rieszflow as rf
    >>> energy = Attraction()
    >>> result = rf.flow([1.0], "particle", init=[0.0, 4.0], functional=energy, t_end=0.1)
    >>> round(result.metrics["energy"][0], 4)
    2.0
    """

    def field(self, cloud: Cloud, scene: Scene) -> Field:
        sums = self._bounded_sums(scene, cloud.points)
        return _plus_constant(sums.potential(cloud, scene.target.measure), -sums.kernel.peak, cloud)

    def differentiable_field(self, cloud: Cloud, scene: Scene) -> Field:
        return self._field_of((0, 1, 0), cloud, scene)

    def interaction_kernels(self, default: Kernel) -> list[Kernel]:
        return []

    def kinks(self, particles: Tensor, scene: Scene) -> list[Kink]:
        kernel = self._bounded_sums(scene, particles).kernel
        return potential_kinks(particles, scene.target.measure, kernel)


class Discrepancy(KernelEnergy):
    """D² = ½ E K(x, x′) + ½ E K(y, y′) − E K(x, y), the squared MMD to the target.

    Args:
        kernel: K for this term. By default the flow's.

    >>> import rieszflow as rf
    >>> energy = Discrepancy()
    >>> result = rf.flow([1.0], "particle", init=[0.0, 4.0], functional=energy, t_end=0.1)
    >>> round(result.metrics["energy"][0], 4)
    1.0
    """

    is_discrepancy = has_zero = True

    def field(self, cloud: Cloud, scene: Scene) -> Field:
        return self._bounded_sums(scene, cloud.points).discrepancy(cloud, scene.target.measure)

    def differentiable_field(self, cloud: Cloud, scene: Scene) -> Field:
        return self._field_of((1, 1, 1), cloud, scene)

    def kinks(self, particles: Tensor, scene: Scene) -> list[Kink]:
        terms = Interaction(kernel=self.kernel), Attraction(kernel=self.kernel)
        return [kink for term in terms for kink in term.kinks(particles, scene)]


class Barycenter(Combination, KernelEnergy):
    """Σᵢ αᵢ D²(μ, μᵢ) over the measures of a `Mixture`, which is also its minimiser.

    Args:
        kernel: K for this term. By default the flow's.

    >>> import rieszflow as rf
    >>> energy = Barycenter()
    >>> result = rf.flow([1.0], "particle", init=[0.0, 4.0], functional=energy, t_end=0.1)
    >>> round(result.metrics["energy"][0], 4)
    1.0
    """

    is_discrepancy = True

    def summands(self, scene: Scene) -> list[tuple[float, Functional, Scene]]:
        parts = scene.target.parts or ((1.0, scene.target.measure),)
        term = Discrepancy(kernel=self.kernel)
        return [(w, term, replace(scene, given_target=Target(part, ""))) for w, part in parts]


def _plus_constant(field: Field, constant: float, cloud: Cloud) -> Field:
    """The sums are over K − K(0), which loses fewer digits. This adds K(0)'s term again."""
    return Field(field.value + constant / cloud.ranks.size, field.gradient) if constant else field
