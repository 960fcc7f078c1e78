"""The noisy Kuramoto model, whose sum over pairs has a closed form."""

from rieszflow.base.clouds import Cloud, Field
from rieszflow.base.kernels import Kernel
from rieszflow.base.settings import Number
from rieszflow.problem.functionals.base import KernelRepels, Scene, Sum, Terms
from rieszflow.problem.functionals.internal import Entropy


class Kuramoto(Sum):
    """`Entropy()` − κ/2 · E cos(x − x′), for phases on a `Torus`. They align for κ > 2.

    Args:
        coupling: κ.

    >>> import rieszflow as rf
    >>> rf.Energy(Kuramoto(coupling=3))([1.0, 1.0], log_density=[0.0, 0.0]).round(decimals=3).item()
    -1.5
    """

    coupling: Number = 3.0

    def weighted_terms(self) -> Terms:
        return [(self.coupling, _Alignment()), (1.0, Entropy())]


class _Alignment(KernelRepels):
    def interaction_kernels(self, default: Kernel) -> list[Kernel]:
        return []

    def field(self, cloud: Cloud, scene: Scene) -> Field:
        cosines, sines = cloud.points.cos(), cloud.points.sin()
        c, s = (cloud.weights.to(own) @ own for own in (cosines, sines))
        value = -(c * c + s * s).sum().double() / (2 * cloud.ranks.size)
        return Field(value, (sines * c - cosines * s)[cloud.rows])
