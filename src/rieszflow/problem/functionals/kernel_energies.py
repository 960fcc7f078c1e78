"""The energies of a kernel."""

from torch import Tensor

from rieszflow.base.clouds import Cloud, Field
from rieszflow.problem.functionals.base import Combination, Functional, KernelRepels, Kink, Scene
from rieszflow.problem.functionals.kinks import interaction_kinks, potential_kinks
from rieszflow.problem.target import Target


class Interaction(KernelRepels):
    """The interaction energy ½ E K(x, x′), which repels. For Riesz's kernel it is −½ E‖x − x′‖ʳ.

    >>> import rieszflow as rf
    >>> energy = Interaction()
    >>> result = rf.flow(None, "particle", init=[0.0, 4.0], functional=energy, t_end=0.1)
    >>> round(result.metrics["energy"][0], 4)
    -1.0
    """

    def field(self, cloud: Cloud, scene: Scene) -> Field:
        return _plus_constant(scene.sums.interaction(cloud), scene.sums.kernel.peak / 2, cloud)

    def kinks(self, particles: Tensor, scene: Scene) -> list[Kink]:
        return interaction_kinks(particles, scene.sums)


class Attraction(KernelRepels):
    """The target's potential energy −E K(x, y), which attracts. For Riesz's kernel, E‖x − y‖ʳ.

    >>> import rieszflow as rf
    >>> energy = Attraction()
    >>> result = rf.flow([1.0], "particle", init=[0.0, 4.0], functional=energy, t_end=0.1)
    >>> round(result.metrics["energy"][0], 4)
    2.0
    """

    def field(self, cloud: Cloud, scene: Scene) -> Field:
        field = scene.sums.potential(cloud, scene.target.measure)
        return _plus_constant(field, -scene.sums.kernel.peak, cloud)

    def kinks(self, particles: Tensor, scene: Scene) -> list[Kink]:
        return potential_kinks(particles, scene.target.measure, scene.sums.kernel)


class Discrepancy(KernelRepels):
    """D² = ½ E K(x, x′) + ½ E K(y, y′) − E K(x, y), the squared MMD to the target.

    >>> import rieszflow as rf
    >>> energy = Discrepancy()
    >>> result = rf.flow([1.0], "particle", init=[0.0, 4.0], functional=energy, t_end=0.1)
    >>> round(result.metrics["energy"][0], 4)
    1.0
    """

    is_discrepancy = has_zero = True

    def field(self, cloud: Cloud, scene: Scene) -> Field:
        return scene.sums.discrepancy(cloud, scene.target.measure)

    def kinks(self, particles: Tensor, scene: Scene) -> list[Kink]:
        return Interaction().kinks(particles, scene) + Attraction().kinks(particles, scene)


class Barycenter(KernelRepels, Combination):
    """Σᵢ αᵢ D²(μ, μᵢ) over the measures of a `Mixture`, which is also its minimiser.

    >>> import rieszflow as rf
    >>> energy = Barycenter()
    >>> result = rf.flow([1.0], "particle", init=[0.0, 4.0], functional=energy, t_end=0.1)
    >>> round(result.metrics["energy"][0], 4)
    1.0
    """

    is_discrepancy = True

    def summands(self, scene: Scene) -> list[tuple[float, Functional, Scene]]:
        parts = scene.target.parts or ((1.0, scene.target.measure),)
        return [(w, Discrepancy(), Scene(scene.sums, Target(part, ""))) for w, part in parts]


def _plus_constant(field: Field, constant: float, cloud: Cloud) -> Field:
    """The sums are over K − K(0), which loses fewer digits. This adds K(0)'s term again."""
    return Field(field.value + constant / cloud.ranks.size, field.gradient) if constant else field
