"""The energies of a Riesz kernel."""

from torch import Tensor

from rieszflow.core.clouds import Cloud, Field
from rieszflow.data.target import Target
from rieszflow.functionals.base import Combination, Functional, Kink, Scene
from rieszflow.functionals.kinks import interaction_kinks, potential_kinks


class Interaction(Functional):
    """The interaction energy −½ E‖x − x′‖ʳ, which repels.

    >>> import rieszflow as rf
    >>> energy = Interaction()
    >>> result = rf.flow(None, "particle", init=[0.0, 4.0], functional=energy, t_end=0.1)
    >>> round(result.metrics["energy"][0], 4)
    -1.0
    """

    def field(self, cloud: Cloud, scene: Scene) -> Field:
        return scene.sums.interaction(cloud)

    def kinks(self, particles: Tensor, scene: Scene) -> list[Kink]:
        return interaction_kinks(particles, scene.sums)


class Attraction(Functional):
    """The target's potential energy E‖x − y‖ʳ, which pulls every point to one centre.

    >>> import rieszflow as rf
    >>> energy = Attraction()
    >>> result = rf.flow([1.0], "particle", init=[0.0, 4.0], functional=energy, t_end=0.1)
    >>> round(result.metrics["energy"][0], 4)
    2.0
    """

    def field(self, cloud: Cloud, scene: Scene) -> Field:
        return scene.sums.potential(cloud, scene.target.measure)

    def kinks(self, particles: Tensor, scene: Scene) -> list[Kink]:
        return potential_kinks(particles, scene.target.measure, scene.sums.kernel)


class Discrepancy(Functional):
    """D² = E‖x − y‖ʳ − ½ E‖x − x′‖ʳ − ½ E‖y − y′‖ʳ, the squared MMD to the target.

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


class Barycenter(Combination):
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
