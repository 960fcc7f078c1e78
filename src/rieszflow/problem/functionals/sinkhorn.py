"""The Sinkhorn divergence as a flow's functional."""

import math

from rieszflow.base.clouds import Cloud, Field, Measure
from rieszflow.base.errors import InputError
from rieszflow.base.kernels import Kernel, Riesz
from rieszflow.base.settings import Positive
from rieszflow.pairsums.entropic import Entropic, default_blur
from rieszflow.problem.functionals.base import Functional, Scene

_TOLERANCE = 1e-3  # The forces are off by about this fraction.
_SUMS = 10  # One evaluation costs at least as much as so many of D².


class Sinkhorn(Functional):
    """S = OTε(μ, ν) − ½ OTε(μ, μ) − ½ OTε(ν, ν), for the cost ‖x − y‖ʳ and ε = blurʳ.

    D² is its limit for a large blur (Feydy et al., 2019). Unlike D², it sees detail down to the
    blur also in many dimensions. Under `Generative`, a network then flows from noise.

    Args:
        blur: A length in the flow's units, or for images under `Generative` in their code. By
            default a twentieth of the root of the target's total variance.

    >>> import rieszflow as rf
    >>> energy = Sinkhorn(blur=0.01)
    >>> result = rf.flow([1.0, 13.0], "particle", init=[0.0, 10.0], functional=energy, t_end=0.1)
    >>> round(result.metrics["energy"][0], 3)
    2.0
    """

    blur: Positive | None = None
    is_discrepancy = has_zero = takes_parts = True

    def sums_per_field(self) -> float:
        return _SUMS

    def field(self, cloud: Cloud, scene: Scene) -> Field:
        """Each rank solves the whole problem, from the target's potential in the previous call."""
        r, target, x = exponent_of(scene.sums.kernel), scene.target.measure, cloud.points
        if scene.sums.periods:
            raise InputError("Sinkhorn's cost is not periodic: on a torus use functional=mmd.")
        if not x.isfinite().all():  # A flow that has run away reports that itself.
            return Field(cloud.weights.sum() * math.nan, x[cloud.rows] * math.nan)
        mu, nu = Measure(x, cloud.weights), Measure(*target.like(x))
        if (key := (repr(self), r, x.dtype, x.device)) not in target.cache:
            blur = self.blur or default_blur(target)
            of_target = Entropic(nu.points, nu.points, r, blur, _TOLERANCE / 10)
            target.cache[key] = blur, of_target.within(nu).value / 2
        blur, constant = target.cache[key]
        solver = Entropic(x, nu.points, r, blur, _TOLERANCE)
        across, scene.warm[repr(self)] = solver.between(mu, nu, scene.warm.get(repr(self)))
        if not solver.has_converged and not target.cache.get("has warned"):
            target.cache["has warned"] = True
            solver.warn()
        value, _, gradient = across.debiased(solver.within(mu))
        return Field((value - constant) / cloud.ranks.size, gradient[cloud.rows])


def exponent_of(kernel: Kernel) -> float:
    if not isinstance(kernel, Riesz) or kernel.norm != 2:
        raise InputError(
            f"functional=sinkhorn needs kernel=riesz, not {kernel}: change one of them."
        )
    return kernel.r
