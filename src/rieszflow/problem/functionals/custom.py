"""Functionals from users' own torch functions."""

from collections.abc import Callable
from typing import Annotated, Any

import torch
from pydantic import BeforeValidator
from torch import Tensor

from rieszflow.base.clouds import Cloud, Field
from rieszflow.base.errors import InputError
from rieszflow.base.imports import if_named
from rieszflow.base.kernels import Kernel
from rieszflow.base.precision import in_its_precision
from rieszflow.base.units import Units
from rieszflow.problem.functionals.base import Functional, KernelRepels, Scene

_BLOCK_NUMBERS = 2**20


class _FromFunction(Functional):
    function: Annotated[Callable[..., Tensor], BeforeValidator(if_named)]

    def __init__(self, function: Callable[..., Tensor] | str | None = None, **rest: Any) -> None:
        super().__init__(**rest | {"function": function})

    def interaction_kernels(self, default: Kernel) -> list[Kernel]:
        return []

    def _evaluate(self, scene: Scene, x: Tensor, *others: Tensor) -> tuple[Tensor, Tensor]:
        """The function's values, one a row, and their gradients in x. It sees the user's units."""
        units = scene.given_target.units if scene.given_target else None
        with torch.enable_grad():
            x = x.detach().requires_grad_()
            inputs = [x, *others]
            if isinstance(units, Units):
                shift, scale = units.shift.to(x.device), units.scale.to(x.device)
                inputs = [shift + scale * points for points in inputs]
            values = in_its_precision(self.function, *inputs)
            if not isinstance(values, Tensor) or values.shape != x.shape[:1]:
                found = tuple(values.shape) if isinstance(values, Tensor) else type(values).__name__
                raise InputError(
                    f"The {type(self).__name__} function returned {found} for points of shape "
                    f"{tuple(x.shape)}: return a tensor with one value a row."
                )
            if not values.requires_grad:
                raise InputError(f"Write the {type(self).__name__} function in torch operations.")
            (gradient,) = torch.autograd.grad(values.sum(), x)
        # A norm written with sqrt has the gradient 0/0 at the origin.
        is_origin = gradient.isnan() & values.isfinite()[:, None]
        return values.detach().double(), gradient.masked_fill(is_origin, 0)


class Potential(_FromFunction, KernelRepels):
    """E V(x).

    Args:
        function: V, from points of shape (n, d) to values of shape (n,), or its dotted path.

    >>> import rieszflow as rf
    >>> energy = Potential(lambda x: x.square().sum(1))
    >>> result = rf.flow(None, "particle", init=[0.0, 4.0], functional=energy, t_end=0.1)
    >>> round(result.metrics["energy"][0], 4)
    8.0
    """

    def field(self, cloud: Cloud, scene: Scene) -> Field:
        values, gradient = self._evaluate(scene, cloud.points[cloud.rows])
        return Field(values @ cloud.weights[cloud.rows], gradient)


class PairEnergy(_FromFunction):
    """½ E W(x, x′). Coincident points exert no force, and add no energy where W is not finite.

    Args:
        function: The symmetric W, from two tensors of shape (n, d) to shape (n,), or its path.

    >>> import rieszflow as rf
    >>> energy = PairEnergy(lambda x, y: (x - y).square().sum(1))
    >>> result = rf.flow(None, "particle", init=[0.0, 4.0], functional=energy, t_end=0.1)
    >>> round(result.metrics["energy"][0], 4)
    4.0
    """

    def field(self, cloud: Cloud, scene: Scene) -> Field:
        points, weights = cloud.points, cloud.weights
        energies, gradients = [], []
        for rows in points[cloud.rows].split(max(1, _BLOCK_NUMBERS // points.numel())):
            x, y = rows.repeat_interleave(len(points), 0), points.repeat(len(rows), 1)
            values, gradient = self._evaluate(scene, x, y)
            same = (x == y).all(1)
            values = values.masked_fill(same & ~values.isfinite(), 0)
            gradient = gradient.masked_fill(same[:, None], 0).view(len(rows), *points.shape)
            energies.append(values.view(len(rows), len(points)) @ weights)
            gradients.append(weights.to(points.dtype) @ gradient)
        value = torch.cat(energies) @ weights[cloud.rows] / 2
        return Field(value, torch.cat(gradients)).scaled(cloud.pair_factor)
