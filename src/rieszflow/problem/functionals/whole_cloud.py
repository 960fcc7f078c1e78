"""Users' functions of all particles at once: an energy, or a velocity."""

from typing import Any

import torch
from torch import Tensor

from rieszflow.base.clouds import Cloud, Field
from rieszflow.base.errors import InputError
from rieszflow.base.units import Units
from rieszflow.pairsums.derivatives import Block
from rieszflow.problem.functionals.base import Functional, Kink, Scene
from rieszflow.problem.functionals.custom import FromFunction

_SAME = 1e-4  # Relative, of two velocities in float32.


class CloudEnergy(FromFunction):
    """F(x), or F(x, t), for the whole cloud x. Each particle moves with the velocity −N ∂F/∂xᵢ.

    Args:
        function: From points of shape (N, d) to a scalar tensor, or its dotted path. If it has a
            second argument without a default, that is the time.

    >>> import rieszflow as rf
    >>> rf.Energy(CloudEnergy(lambda x: x.mean() ** 2)).velocity([1.0, 2.0]).tolist()
    [[-3.0], [-3.0]]
    """

    error_share = 0.15  # At the kinks of sort and relu, steps lose their second order.

    def field(self, cloud: Cloud, scene: Scene) -> Field:
        _refuse_batch(self, cloud)
        if not cloud.weights.all():
            raise _no_passengers(self)
        with torch.enable_grad():
            value = self._values(scene, x := cloud.points.detach().double().requires_grad_())
            if not (isinstance(value, Tensor) and value.numel() == 1 and value.requires_grad):
                raise InputError(
                    "A function of the cloud must return one number, by torch operations on its "
                    "points. For one value a point use rf.Potential, and for a velocity rf.Drift."
                )
            (gradient,) = torch.autograd.grad(value.sum() * len(x), x, materialize_grads=True)
        value = value.detach().sum().double() / cloud.ranks.size
        return Field(value, gradient[cloud.rows].to(cloud.points))

    def differentiable_field(self, cloud: Cloud, scene: Scene) -> Field:
        whole = Block(lambda inputs: self._values(scene, inputs[0]).sum(), frozenset([0]))
        return self._known_field(cloud, scene, lambda inputs: [whole], ())


class Drift(FromFunction):
    """A velocity b(x), or b(x, t), that need be no gradient. It adds to the flow, and 0 to F.

    Args:
        function: From the whole cloud, shape (N, d), to a velocity for each point, or its dotted
            path. If it has a second argument without a default, that is the time.

    >>> import rieszflow as rf
    >>> turn = Drift(lambda x: torch.stack([-x[:, 1], x[:, 0]], 1))
    >>> x = rf.flow(None, "particle", init=[[1.0, 0.0]], functional=turn, t_end=3.1416).particles
    >>> round(x[0, 0].item(), 2)
    -1.0
    """

    def is_gradient(self) -> bool:
        return False

    def field(self, cloud: Cloud, scene: Scene) -> Field:
        _refuse_batch(self, cloud)
        with torch.enable_grad():  # The function may take a gradient itself, as SVGD's does.
            value, gradient = self.differentiable_field(cloud, scene)
            if not (has_mass := cloud.weights > 0).all():
                alone = self.differentiable_field(Cloud.uniform(cloud.points[has_mass]), scene)
                if (gradient[has_mass] - alone.gradient).norm() > _SAME * alone.gradient.norm():
                    raise _no_passengers(self)
        return Field(value, gradient.detach()[cloud.rows])

    def differentiable_field(self, cloud: Cloud, scene: Scene) -> Field:
        velocity = self._values(scene, (x := cloud.points).clone())  # It may write into its input.
        if not isinstance(velocity, Tensor) or velocity.shape != x.shape:
            raise InputError(f"A Drift must return a tensor shaped like x, {tuple(x.shape)}.")
        if scene.given_target and isinstance(units := scene.given_target.units, Units):
            velocity = velocity * units.lengths(torch.ones_like(units.scale)).to(x)
        return Field(cloud.weights.new_zeros(()), -velocity.to(x))

    def captured_tensors(self, x: Tensor, scene: Scene) -> list[Tensor]:
        return []  # Autograd sees them itself.

    def kinks(self, particles: Tensor, scene: Scene) -> list[Kink]:
        return []


def as_functional(value: Any) -> Functional | None:
    """A plain function is one of the whole cloud."""
    if isinstance(value, Functional | None):
        return value
    if not callable(value) or isinstance(value, type):
        raise InputError(
            f"functional is a {type(value).__name__}: give one such as rf.Interaction(), or a "
            "function of the cloud, and points as target=…."
        )
    return CloudEnergy(function=value)


def _refuse_batch(term: Functional, cloud: Cloud) -> None:
    if cloud.pair_factor != 1:
        raise InputError(f"A {type(term).__name__} needs all particles: drop training.batch_size.")


def _no_passengers(term: Functional) -> InputError:
    return InputError(
        f"This {type(term).__name__} depends on the whole cloud, so it gives no force at other "
        "points: start a flow that has them, or use rf.Potential and rf.PairEnergy."
    )
