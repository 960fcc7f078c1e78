"""Functionals from users' own torch functions."""

import inspect
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Annotated, Any, ClassVar, TypeGuard

import torch
from pydantic import BeforeValidator
from torch import Tensor, nn

from rieszflow.base.closures import captured_tensors
from rieszflow.base.clouds import Cloud, Field
from rieszflow.base.errors import InputError
from rieszflow.base.imports import if_named
from rieszflow.base.kernels import Kernel
from rieszflow.base.precision import in_its_precision
from rieszflow.base.supports import rows_in_support
from rieszflow.base.units import Units
from rieszflow.pairsums.derivatives import Block, Inputs
from rieszflow.problem.functionals.base import Functional, KernelRepels, Scene

_BLOCK_NUMBERS = 2**20
_NUDGE = 1e-4  # Relative. A function with a slope changes over that, also in float32.


class FromFunction(Functional):
    """A term that calls the user's function, on so many tensors of points and perhaps the time."""

    function: Annotated[Callable[..., Tensor], BeforeValidator(if_named)]
    arity: ClassVar[int] = 1

    def __init__(self, function: Callable[..., Tensor] | str | None = None, **rest: Any) -> None:
        super().__init__(**rest | {"function": function})

    def interaction_kernels(self, default: Kernel) -> list[Kernel]:
        return []

    def depends_on_time(self) -> bool:
        return self._required_arguments > self.arity

    @cached_property
    def _required_arguments(self) -> int:
        function = self.function.forward if isinstance(self.function, nn.Module) else self.function
        try:
            parameters = inspect.signature(function).parameters.values()
        except ValueError:  # Built-in functions have no signature.
            return 1
        return sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters)

    def _values(self, scene: Scene, *points: Tensor) -> Tensor:
        """The function sees the user's units."""
        units, inputs = scene.given_target.units if scene.given_target else None, [*points]
        if isinstance(units, Units):
            shift, scale = units.shift.to(points[0].device), units.scale.to(points[0].device)
            inputs = [shift + scale * x for x in inputs]
        if self.depends_on_time():
            inputs.append(torch.as_tensor(scene.time, dtype=inputs[0].dtype).to(inputs[0].device))
        return in_its_precision(self.function, *inputs)

    def captured_tensors(self, x: Tensor, scene: Scene) -> list[Tensor]:
        return captured_tensors(partial(self._values, scene), x)


class _OfRows(FromFunction):
    """Its function gives one value for each row."""

    takes_parts = True

    def evaluated(
        self, scene: Scene, x: Tensor, *others: Tensor, weight: float = 1.0
    ) -> tuple[Tensor, Tensor]:
        """The values, and their gradients in x. A row outside a distribution's support is NaN."""
        with torch.enable_grad():
            try:
                values = self._values(scene, x := x.detach().requires_grad_(), *others)
            except ValueError as error:
                if others or (inside := rows_in_support(error, len(x))) is None:
                    raise
                values, gradient = torch.full_like(x[:, 0], torch.nan), torch.zeros_like(x)
                if inside.any():
                    own, gradient[inside] = self.evaluated(scene, x[inside], weight=weight)
                    values[inside] = own.to(values)
                return values, gradient
            if not isinstance(values, Tensor) or values.shape != x.shape[:1]:
                found = tuple(values.shape) if isinstance(values, Tensor) else type(values).__name__
                raise InputError(
                    f"The {type(self).__name__} function returned {found} for points of shape "
                    f"{tuple(x.shape)}: return a tensor with one value a row."
                )
            if not values.requires_grad:  # It may be constant between its jumps.
                nudge = _NUDGE * (x.abs().amax() or 1) * torch.linspace(1, 2, x.shape[1]).to(x)
                sides = (self._values(scene, y, *others) == values for y in (x + nudge, x - nudge))
                if any(is_same.double().mean() > 0.5 for is_same in sides):
                    return weight * values, torch.zeros_like(x)
                raise InputError(f"Write the {type(self).__name__} function in torch operations.")
            (gradient,) = torch.autograd.grad(values, x, torch.full_like(values, weight))
        return weight * values.detach(), gradient.contiguous()

    def _evaluate(self, scene: Scene, x: Tensor, *others: Tensor) -> tuple[Tensor, Tensor]:
        values, gradient = self.evaluated(scene, x, *others)
        # A norm written with sqrt has the gradient 0/0 at the origin.
        is_origin = gradient.isnan() & values.isfinite()[:, None]
        return values.double(), gradient.masked_fill(is_origin, 0)


class Potential(_OfRows, KernelRepels):
    """E V(x), or E V(x, t).

    Args:
        function: V, from points of shape (n, d) to values of shape (n,), or its dotted path. If
            it has a second argument without a default, that is the time, as a scalar tensor.

    >>> import rieszflow as rf
    >>> energy = Potential(lambda x: x.square().sum(1))
    >>> result = rf.flow(None, "particle", init=[0.0, 4.0], functional=energy, t_end=0.1)
    >>> round(result.metrics["energy"][0], 4)
    8.0
    """

    def field(self, cloud: Cloud, scene: Scene) -> Field:
        values, gradient = self._evaluate(scene, cloud.points[cloud.rows])
        return Field(values @ cloud.weights[cloud.rows], gradient)

    def differentiable_field(self, cloud: Cloud, scene: Scene) -> Field:
        whole = Block(lambda inputs: self._values(scene, inputs[0]).mean(), frozenset([0]))
        return self._known_field(cloud, scene, lambda inputs: [whole], ())


def is_potential(term: Functional) -> TypeGuard[Potential]:
    """A subclass that has its own `field` may do anything in it."""
    return isinstance(term, Potential) and type(term).field is Potential.field


def potentials_at(functional: Functional, x: Tensor, scene: Scene) -> tuple[Tensor, Tensor]:
    """The sum of its potentials at each point, and the gradient of that."""
    terms = [(w, f) for w, f in functional.weighted_terms() if w and is_potential(f)]
    if not terms:
        return x.new_zeros(len(x)), torch.zeros_like(x)
    (values, slope), *others = (term.evaluated(scene, x, weight=w) for w, term in terms)
    return sum((v for v, _ in others), values).to(x), sum((g for _, g in others), slope)


class PairEnergy(_OfRows):
    """½ E W(x, x′). Coincident points exert no force, and add no energy where W is not finite.

    Args:
        function: The symmetric W, from two tensors of shape (n, d) to shape (n,), or its path.

    >>> import rieszflow as rf
    >>> energy = PairEnergy(lambda x, y: (x - y).square().sum(1))
    >>> result = rf.flow(None, "particle", init=[0.0, 4.0], functional=energy, t_end=0.1)
    >>> round(result.metrics["energy"][0], 4)
    4.0
    """

    arity = 2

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

    def differentiable_field(self, cloud: Cloud, scene: Scene) -> Field:
        def value(rows: slice, inputs: Inputs) -> Tensor:
            points, some = inputs[0], inputs[0][rows]
            x, y = some.repeat_interleave(len(points), 0), points.repeat(len(some), 1)
            apart = (x != y).any(1)
            total = self._values(scene, x[apart], y[apart]).sum()
            # Coincident points exert no force, but W there may depend on parameters.
            same = self._values(scene, x[~apart].detach(), y[~apart].detach())
            total = total + same.sum() if same.isfinite().all() else total
            return total * cloud.pair_factor / (2 * len(points) ** 2)

        def blocks(inputs: Inputs) -> Iterator[Block]:
            size = max(1, _BLOCK_NUMBERS // inputs[0].numel())
            for first in range(0, len(inputs[0]), size):
                yield Block(partial(value, slice(first, first + size)), frozenset([0]))

        return self._known_field(cloud, scene, blocks, ())

    def captured_tensors(self, x: Tensor, scene: Scene) -> list[Tensor]:
        return captured_tensors(partial(self._values, scene), x[:2], x[:2].flip(0))
