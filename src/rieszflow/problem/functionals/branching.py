"""The functional of the paper's Example 3, whose flow collapses onto a line and then branches."""

from dataclasses import replace

import torch
from torch import Tensor

from rieszflow.base.clouds import Cloud, Field
from rieszflow.base.coincidence import has_atoms
from rieszflow.base.errors import InputError
from rieszflow.base.kernels import Riesz, RieszL1
from rieszflow.pairsums.sliced import Sliced
from rieszflow.problem.functionals.base import Functional, Kink, Scene


class Branching(Functional):
    """E[1(x < 0) |y| − x] − ½ E[1(x ≥ 0) 1(x′ ≥ 0) |y − y′|] in the plane.

    As in the paper, the jumps of the indicators exert no force.

    >>> import rieszflow as rf
    >>> energy = Branching()
    >>> result = rf.flow(None, "particle", init=[[-1.0, 2.0]], functional=energy, t_end=0.1)
    >>> round(result.metrics["energy"][0], 4)
    3.0
    """

    takes_parts = True

    def field(self, cloud: Cloud, scene: Scene) -> Field:
        if cloud.points.shape[1] != 2 or scene.sums.kernel not in (Riesz(), RieszL1()):
            raise InputError("The branching functional is defined for dim=2 and Riesz's r=1 only.")
        right = cloud.points[:, 0] >= 0
        heights = replace(cloud, points=cloud.points[:, 1:], weights=cloud.weights * right)
        repulsion = Sliced(Riesz(1)).interaction(heights)
        (x, y), right = cloud.points[cloud.rows].T, right[cloud.rows]
        potential = (torch.where(right, 0, y.abs()) - x).double() @ cloud.weights[cloud.rows]
        vertical = torch.where(right, repulsion.gradient[:, 0], y.sign())
        return Field(potential + repulsion.value, torch.stack([-torch.ones_like(x), vertical], 1))

    def kinks(self, particles: Tensor, scene: Scene) -> list[Kink]:
        return super().kinks(particles, scene) if has_atoms(particles[:, 1:]) else []
